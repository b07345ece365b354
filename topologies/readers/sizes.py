"""Refuses a file that is past a limit by counting marks in its text, before parsing costs time and memory.

The counts are close enough only for files of millions of values. The readers count exactly.
"""

import re
from itertools import islice

from topologies.fields import SOURCE
from topologies.limits import MAX_FLOWS, MAX_LINKS, MAX_NODES, MAX_VALUES, require_within

MOST_LINES = MAX_NODES + MAX_LINKS + MAX_FLOWS
_CHUNK = 2**20


def require_small_xml(text: str) -> None:
    require_within(
        text.count("<") - text.count("</") - text.count("<?") - text.count("<!"), MAX_VALUES, "values"
    )
    _require_few(text, r"<node\s", MAX_NODES, "nodes")
    _require_few(text, r"<(?:edge|link)\s", MAX_LINKS, "links")
    _require_few(text, r"<(?:demand|dst)\s", MAX_FLOWS, "flows")


def require_small_gml(text: str) -> None:
    _require_few(text, r"node\s*\[", MAX_NODES, "nodes")
    _require_few(text, r"edge\s*\[", MAX_LINKS, "links")
    require_within((_words(text) - text.count("]")) // 2, MAX_VALUES, "values")


def require_small_document(text: str) -> None:
    """JSON or YAML."""
    values = max(text.count(",") + 1, text.count("[") + text.count("{"), text.count("- "), text.count(": "))
    require_within(values, MAX_VALUES, "values")
    if text.count(":") > MAX_LINKS:
        starts = (f"{name}{end}" for name in (SOURCE.own, *SOURCE.usual) for end in ('":', ": "))
        require_within(max(map(text.count, starts)), MAX_LINKS, "links or flows")
    require_within(text.count("{"), 2 * (MAX_NODES + MAX_LINKS + 1), "objects")
    require_within(text.count('"id"') + text.count(" id:") + text.count("{id:"), MAX_NODES + MAX_LINKS, "ids")


def require_few_lines(text: str, most: int, what: str) -> None:
    """Count those with a word that are no comment, after the first, which may be a header."""
    if text.count("\n") >= most:
        _require_few(text, r"\n[^\w\n#]{0,99}\w", most, what)
    require_within(sum(map(text.count, ",;\t|")), 2 * MAX_VALUES, "cells")
    require_within(_words(text), 2 * MAX_VALUES, "words")


def _words(text: str) -> int:
    return sum(len(text[start : start + _CHUNK].split()) for start in range(0, len(text), _CHUNK))


def _require_few(text: str, pattern: str, most: int, what: str) -> None:
    require_within(sum(1 for _ in islice(re.finditer(pattern, text), most + 1)), most, what)
