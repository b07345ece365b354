"""GML, as the Topology Zoo, NetworkX, igraph, yEd and Gephi write it.

NetworkX's reader refuses most of the Zoo, for its repeated labels and undeclared parallel edges.
"""

import html
import re
import sys
from collections.abc import Iterator

from topologies.errors import InputError
from topologies.fields import Choices
from topologies.limits import MAX_VALUES, require_shallow, require_within
from topologies.readers.draft import Draft, Way
from topologies.readers.elements import Element
from topologies.readers.sizes import require_small_gml
from topologies.readers.zoo import Part, zoo_draft

_TOKEN = re.compile(r'\n|#.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[A-Za-z_][\w.-]*")
_ENTITY = re.compile(r"&#?\w{1,10};")
_GRAPH = re.compile(r"^[ \t]*graph\s*\[", re.IGNORECASE | re.MULTILINE)


def read_gml(text: str, choices: Choices) -> Draft:
    require_small_gml(text)
    graphs = _parse(text).find_all("graph")
    if len(graphs) != 1:
        raise InputError(f"holds {len(graphs)} GML graphs, where one is needed")
    graph, edges = _record(graphs[0]), graphs[0].find_all("edge")
    usual = Way.FORWARD if graph.get("directed") == "1" else Way.BOTH
    # yEd calls every graph directed, and shows what is meant by its arrows.
    is_drawn = "yFiles" in text[:200] or any(_arrows(edge) for edge in edges)
    ways = [_drawn_way(edge) if is_drawn and usual is Way.FORWARD else _way(edge, usual) for edge in edges]
    nodes = [_record(node) for node in graphs[0].find_all("node")]
    ends = {record.get(end) for record in map(_record, edges) for end in ("source", "target")}
    nodes = [node for node in nodes if node.get("isgroup") != "1" or node.get("id") in ends]
    # Gephi writes an edge's weight as its value.
    return zoo_draft(graph, nodes, list(map(_record, edges)), ways, choices, weights=("value",))


def _record(element: Element) -> Part:
    """igraph writes NaN for a missing number."""
    fields = {
        child.spelt: child.text or "[...]"
        for child in element.children
        if (child.text or child.children)
        and child.tag not in ("node", "edge")
        and child.text.lower() != "nan"
    }
    return Part.of(element.line, fields)


def _way(edge: Element, usual: Way) -> Way:
    stated = [flag.text for flag in edge.find_all("directed")]
    return {"0": Way.BOTH, "1": Way.FORWARD}.get(stated[0], usual) if stated else usual


def _arrows(edge: Element) -> dict[str, str]:
    kinds = ("sourcearrow", "targetarrow", "arrow")
    return {kind: arrow.text for kind in kinds for arrow in edge.find_all("graphics", kind)}


def _drawn_way(edge: Element) -> Way:
    arrows = _arrows(edge)
    at_source = arrows.get("sourcearrow", "none") != "none" or arrows.get("arrow") in ("first", "both")
    at_target = arrows.get("targetarrow", "none") != "none" or arrows.get("arrow") in ("last", "both")
    return Way.shown_by(at_source, at_target)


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
        element = Element(sys.intern(key.lower()), line, spelt=sys.intern(key))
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
