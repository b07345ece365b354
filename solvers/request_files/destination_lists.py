"""Splits a table's cell into node names, which may themselves hold commas and spaces."""

import re
from collections.abc import Collection

from topologies.errors import InputError, nearest

_LONGEST_NAME = 256
_QUOTED = r"""\s*(?:"([^"]*)"|'([^']*)')\s*"""


def split_names(column: str, cell: str, nodes: Collection[str]) -> list[str]:
    """Return the names in ``cell``. Those that are not in ``nodes`` are left for the caller to report.

    A whole name always wins. Otherwise ``;``, ``|`` and a new line separate names for certain, while commas
    and spaces do so where that gives known nodes, and in only one way.
    """
    if cell in nodes:
        return [cell]
    if cell.startswith("[") and cell.endswith("]"):  # A list, as Python or pandas prints one.
        cell = cell[1:-1]
        if re.fullmatch(f"{_QUOTED}(?:,{_QUOTED})*", cell):
            return [double or single for double, single in re.findall(_QUOTED, cell)]
    parts = filter(None, map(str.strip, re.split(r"[;|\n]", cell)))
    return [name for part in parts for name in _names_in(column, part, nodes)]


def _names_in(column: str, text: str, nodes: Collection[str]) -> list[str]:
    if text in nodes:
        return [text]
    words = [match.span() for match in re.finditer(r"[^,\s]+", text)]
    # For each word, the last words of the known names that start there and leave a readable rest.
    endings: list[list[int]] = [[] for _ in words]
    for first in reversed(range(len(words))):
        for last in range(first, len(words)):
            name = text[words[first][0] : words[last][1]]
            if len(name) > _LONGEST_NAME:
                break
            if name in nodes and (last + 1 == len(words) or endings[last + 1]):
                endings[first].append(last)
    if not words or not endings[0]:
        return _best_guess(text, nodes)
    names, first = [], 0
    while first < len(words):
        options = [text[words[first][0] : words[last][1]] for last in endings[first]]
        if len(options) > 1:
            raise InputError(f"{column}: is {options[0]!r} or {options[1]!r} meant? Separate names with |")
        names.append(options[0])
        first = endings[first][0] + 1
    return names


def _best_guess(text: str, nodes: Collection[str]) -> list[str]:
    """Split a list that has a mistake in it, so that the error is about the wrong name alone."""
    if "," not in text and all(len(node.split()) == 1 for node in nodes):
        return text.split()
    if "," not in text or nearest(text, nodes, cutoff=0.8):
        return [text]
    return [piece.strip() for piece in text.split(",") if piece.strip()]
