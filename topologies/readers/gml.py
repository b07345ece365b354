"""GML, as the Topology Zoo writes it.

NetworkX's reader refuses most of the Zoo, for its repeated labels and undeclared parallel edges.
"""

import html
import re
from collections.abc import Iterator

from topologies.errors import InputError
from topologies.limits import MAX_VALUES, require_shallow, require_within
from topologies.readers.draft import Draft
from topologies.readers.elements import Element
from topologies.readers.zoo import Record, zoo_draft

_TOKEN = re.compile(r'\n|#.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[A-Za-z_][\w.-]*")
_ENTITY = re.compile(r"&#?\w{1,10};")
_GRAPH = re.compile(r"^[ \t]*graph\s*\[", re.IGNORECASE | re.MULTILINE)


def read_gml(text: str) -> Draft:
    graphs = _parse(text).find_all("graph")
    if len(graphs) != 1:
        raise InputError(f"holds {len(graphs)} GML graphs, where one is needed")
    graph = _record(graphs[0])
    nodes, edges = ([_record(element) for element in graphs[0].find_all(tag)] for tag in ("node", "edge"))
    return zoo_draft(graph, nodes, edges, directed=graph.fields.get("directed") == "1")


def _record(element: Element) -> Record:
    return Record(element.line, {child.tag: child.text for child in element.children if child.text})


def _parse(text: str) -> Element:
    start = match.start() if (match := _GRAPH.search(text)) else 0  # What is above names the writer.
    open_lists = [Element("", 1)]
    tokens = _tokens(text, start)
    for count, (key, line) in enumerate(tokens):
        if key == "]" and len(open_lists) > 1:
            open_lists.pop()
            continue
        if not _KEY.fullmatch(key):
            raise InputError(f"line {line}: not GML: expected a key, found {key[:40]!r}")
        value, _ = next(tokens, ("]", line))
        if value == "]":
            raise InputError(f"line {line}: not GML: {key[:40]} has no value")
        require_within(count, MAX_VALUES, "values", line)
        element = Element(key.lower(), line)
        open_lists[-1].children.append(element)
        if value == "[":
            require_shallow(len(open_lists), line)
            open_lists.append(element)
        else:
            element.text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), value.strip('"')).strip()
    if len(open_lists) > 1:
        raise InputError(f"line {open_lists[-1].line}: not GML: {open_lists[-1].tag} [ is never closed")
    return open_lists[0]


def _tokens(text: str, start: int) -> Iterator[tuple[str, int]]:
    line = text.count("\n", 0, start) + 1
    for match in _TOKEN.finditer(text, start):
        token = match[0]
        if token[0] == '"' and token.count('"') == 1:
            raise InputError(f"line {line}: not GML: a quotation mark is never closed")
        if token[0] not in "\n#":
            yield token, line
        line += token.count("\n")
