"""Parses JSON and YAML into plain values, and finds the line of a value that proves wrong."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import yaml

from topologies.errors import FieldError, FieldPath, InputError, at_field
from topologies.limits import MAX_DEPTH, MAX_LINKS, MAX_VALUES, require_shallow, require_within

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_MAX_LOCATED_CHARACTERS = 4 * 2**20
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_SURROGATE = re.compile("[\ud800-\udfff]")
_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")


def parse_json(text: str | bytes) -> object:
    """Return the document's value. A key given twice is an error, since one value would be lost.

    So is half a surrogate pair, which Python would read but cannot write again.
    """
    value = _decode_json(text)
    if isinstance(text, bytes) or _SURROGATE_ESCAPE.search(text):
        _refuse(_broken_text, value)
    return value


def parse_json_message(body: bytes, allow_nul: bool = False) -> object:
    """Parse what is to be stored and passed on whole, so that all of it must be fit for that.

    Files are spared this, since other tools leave NaN in fields that we never read.
    A FieldError says that the body is JSON, but holds such a value.
    """
    value = _decode_json(body)
    if _may_have_a_flaw(value):
        _refuse(_unwritable if allow_nul else _unwritable_or_nul, value)
    return value


def _may_have_a_flaw(value: object) -> bool:
    """Writing a value out is several times quicker than walking through it."""
    try:
        written = json.dumps(value, ensure_ascii=False, allow_nan=False, check_circular=False).encode()
    except ValueError:
        return True
    return rb"\u0000" in written or b"0" * sys.float_info.max_10_exp in written.translate(_DIGITS_TO_ZERO)


def _decode_json(text: str | bytes) -> object:
    try:
        value = json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        cause = f"not JSON: {error.msg}{_json_hint(error)}"
        raise InputError(f"line {error.lineno}, column {error.colno}: {cause}") from None
    except RecursionError:
        value = None
        require_shallow(MAX_DEPTH + 1)
    except UnicodeError as error:
        raise InputError(f"not JSON: {error}") from None
    except ValueError:
        raise InputError(f"a number has more than {sys.get_int_max_str_digits():,} digits") from None
    require_shallow(_depth(value))
    return value


def _refuse(flaw_of: Callable[[object], str | None], value: object, path: FieldPath = ()) -> None:
    """Raise a FieldError at the first name or scalar that has a flaw."""
    if isinstance(value, dict):
        for name, item in value.items():
            if flaw := flaw_of(name):
                raise FieldError(at_field(path, f"the name {name[:256]!r} {flaw}"), path)
            _refuse(flaw_of, item, (*path, name))
    elif isinstance(value, list):
        for position, item in enumerate(value):
            _refuse(flaw_of, item, (*path, position))
    elif flaw := flaw_of(value):
        raise FieldError(at_field(path, flaw), path)


def _broken_text(value: object) -> str | None:
    if isinstance(value, str) and not value.isascii() and (half := _SURROGATE.search(value)):
        return f"holds {half[0]!a}, which is half of a surrogate pair and no character"
    return None


def _unwritable_or_nul(value: object) -> str | None:
    return "holds the character NUL" if isinstance(value, str) and "\0" in value else _unwritable(value)


def _unwritable(value: object) -> str | None:
    if isinstance(value, str):
        return _broken_text(value)
    if isinstance(value, int | float) and not abs(value) <= sys.float_info.max:  # NaN compares as false.
        return "should be a finite number, below 1.8e308"
    return None


def _json_hint(error: json.JSONDecodeError) -> str:
    rest = error.doc[error.pos :]
    if rest.startswith(("//", "/*", "#")):
        return "; JSON has no comments, but YAML has"
    if rest.startswith(("]", "}")) and error.doc[: error.pos].rstrip().endswith(","):
        return "; remove the comma before the bracket"
    return '; use straight double quotes (")' if re.match("['\u2018-\u201e]", rest) else ""


def _depth(value: object) -> int:
    depth, level = 0, [value]
    while inner := [v.values() if isinstance(v, dict) else v for v in level if isinstance(v, dict | list)]:
        depth, level = depth + 1, [item for items in inner for item in items]
    return depth


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    values: dict[str, object] = {}
    for key, value in pairs:
        if key in values:
            raise InputError(f"field {key!r} is given twice in one object")
        values[key] = value
    return values


def parse_yaml(text: str) -> object:
    """Return the document's value, with every scalar but null as text, for a form to convert.

    YAML's own typing would turn the node NO (Norway) into false, and the node 010 into 8.
    """
    builder = _YamlBuilder()
    try:
        for event in yaml.parse(text, _LOADER):
            builder.take(event)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        tabs = "; indent with spaces, not tabs" if mark and "\t" in text[mark.index : mark.index + 1] else ""
        raise InputError(f"{place}not YAML: {error.problem}{tabs}") from None
    except yaml.YAMLError as error:
        raise InputError(f"not YAML: {str(error).splitlines()[0]}") from None
    documents = [document for document in builder.open[0].items if document is not None]
    if len(documents) != 1:
        raise InputError(f"holds {len(documents)} YAML documents, where one is needed")
    return documents[0]


@dataclass
class _Collection:
    anchor: str | None = None
    values_before: int = 0
    items: list[Any] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


class _YamlBuilder:
    """Builds values from parser events without recursion. An alias counts as all that it stands for."""

    def __init__(self) -> None:
        self.open = [_Collection()]
        self._anchors: dict[str | None, tuple[object, int]] = {}
        self._values = 0

    def take(self, event: Any) -> None:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.CollectionStartEvent):
            self.open.append(_Collection(event.anchor, self._values))
            require_shallow(len(self.open) - 1, line)
        elif isinstance(event, yaml.CollectionEndEvent):
            done = self.open.pop()
            value = _mapping(done) if isinstance(event, yaml.MappingEndEvent) else done.items
            size, self._values = self._values - done.values_before + 1, done.values_before
            self._add(value, size, line, done.anchor)
        elif isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in _NULLS
            self._add(None if is_null else event.value, 1 + len(event.value) // 64, line, event.anchor)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"line {line}: *{event.anchor} names no finished anchor above it")
            self._add(*self._anchors[event.anchor], line)

    def _add(self, value: object, size: int, line: int, anchor: str | None = None) -> None:
        self._values += size
        require_within(self._values, MAX_VALUES, "values, with aliases expanded", line)
        require_within(len(self.open[-1].items) + 1, MAX_LINKS, "items in one list", line)
        self.open[-1].items.append(value)
        self.open[-1].lines.append(line)
        if anchor is not None:
            self._anchors[anchor] = value, size


def _mapping(collection: _Collection) -> dict[str, object]:
    items, values = collection.items, {}
    for key, value, line in zip(items[::2], items[1::2], collection.lines[::2], strict=True):
        if not isinstance(key, str):
            raise InputError(f"line {line}: a field's name must be text")
        if key in values:
            raise InputError(f"line {line}: field {key!r} is given twice in one object")
        values[key] = value
    merged = values.pop("<<", [])
    for defaults in merged if isinstance(merged, list) else [merged]:
        if not isinstance(defaults, dict):
            raise InputError(f"line {collection.lines[0]}: only an object can be merged with <<")
        values = defaults | values
    return values


@contextmanager
def lines_from(text: str) -> Iterator[None]:
    """Add the line to a FieldError about the JSON or YAML document in ``text``, where it can be found."""
    try:
        yield
    except FieldError as error:
        line = _line_of(text, error.path) if error.path and len(text) <= _MAX_LOCATED_CHARACTERS else None
        raise InputError(str(error) if line is None else f"line {line}: {error}") from None


def _line_of(text: str, path: FieldPath) -> int | None:
    try:  # Nearly all JSON is YAML too, and only the YAML parser keeps positions.
        node = yaml.compose(text, _LOADER)
    except yaml.YAMLError:
        return None
    for step in path:
        inner: dict[Any, Any] = {}
        if isinstance(node, yaml.MappingNode):
            inner = {"links" if key.value == "edges" else key.value: value for key, value in node.value}
        elif isinstance(node, yaml.SequenceNode):
            inner = dict(enumerate(node.value))
        if step not in inner:
            break
        node = inner[step]
    return None if node is None else int(node.start_mark.line) + 1
