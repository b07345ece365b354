"""Parses JSON into plain values."""

import json

from topologies.errors import InputError


def parse_json(text: str | bytes) -> object:
    """Return the document's value. A key given twice is an error, since one value would be lost."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("nested too deeply") from None
    except ValueError as error:
        raise InputError(f"not JSON: {error}") from None


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    values: dict[str, object] = {}
    for key, value in pairs:
        if key in values:
            raise InputError(f"field {key!r} is given twice in one object")
        values[key] = value
    return values
