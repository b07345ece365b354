"""The error for bad input, and the hints that go into it."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, option or request is wrong. The message names the cause and can be shown as it is."""


def nearest(name: str, valid: Iterable[str], cutoff: float = 0.0) -> str | None:
    """Return the valid name most like ``name``, if any is at least ``cutoff`` alike (0 to 1)."""
    by_folded = {candidate.casefold(): candidate for candidate in valid}
    matches = difflib.get_close_matches(name.casefold()[:100], by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def unknown(what: str, name: str, valid: Iterable[str]) -> str:
    """Say that ``name`` is no known ``what``, and suggest the nearest one."""
    guess = nearest(name, valid)
    return f"unknown {what} {name!r}" + ("" if guess is None else f"; did you mean {guess!r}?")
