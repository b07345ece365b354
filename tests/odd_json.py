"""Bodies that are nearly right: a valid one, with odd JSON in place of some names and values."""

import json
from itertools import pairwise

from hypothesis import strategies as st

# A receiver would stumble over these when it stores them or passes them on.
UNWRITABLE = [r'"\ud8001"', r'"\udfff"', r'{"\ud800": 1}', "NaN", "Infinity", "-Infinity", "1e999", "9" * 400]
_ODD = [
    *UNWRITABLE,
    *("null", "true", "0", "-1", "0.5", "1e-320", "1e308", "-0.0", str(2**63), str(2**64), "9" * 5000),
    *(
        '""',
        '" "',
        r'"\u0000"',
        r'"a\nb"',
        '"nan"',
        '"inf"',
        '"1e999"',
        '"a"',
        '"b"',
        '"/"',
        f'"{"x" * 300}"',
    ),
    *("[]", "{}", "[[]]", '{"a": 1, "a": 2}', "[" * 60 + "]" * 60, "[" * 5000 + "]" * 5000),
]
_fragments = st.sampled_from(_ODD) | (st.text() | st.integers() | st.floats()).map(json.dumps)


def _tokens(value):
    """Return JSON text in pieces. Each name and value is a list, so that it can be replaced."""
    if isinstance(value, dict):
        items = [(_tokens(name), ":", _tokens(item), ",") for name, item in value.items()]
        return ["{", *[piece for item in items for piece in item][:-1], "}"]
    if isinstance(value, list):
        return ["[", *[piece for item in value for piece in (_tokens(item), ",")][:-1], "]"]
    return [json.dumps(value)]


def _parts(pieces):
    return [pieces, *(part for piece in pieces if isinstance(piece, list) for part in _parts(piece))]


def _values(pieces):
    inner = [piece for piece, after in pairwise(pieces) if isinstance(piece, list) and after != ":"]
    return [pieces, *(value for piece in inner for value in _values(piece))]


def _text(pieces):
    return "".join(piece if isinstance(piece, str) else _text(piece) for piece in pieces)


@st.composite
def spoiled(draw, valid):
    pieces = _tokens(valid)
    # A wrong name ends the reading early, so values are chosen more often.
    parts = _parts(pieces) + 4 * [part for part in _values(pieces) if len(part) == 1]
    for position in draw(st.lists(st.sampled_from(range(len(parts))), min_size=1, max_size=2)):
        parts[position][:] = [draw(_fragments)]
    body = _text(pieces).encode()
    if draw(st.integers(0, 9)) == 9:
        cut = draw(st.integers(0, len(body)))
        return body[:cut] + draw(st.binary(max_size=4)) + body[cut + draw(st.integers(0, 9)) :]
    return body
