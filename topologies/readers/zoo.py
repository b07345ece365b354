"""What the fields of a GML or GraphML graph mean: the Topology Zoo's, the usual ones, and our own."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from topologies.errors import InputError, listed, unknown
from topologies.fields import COST, OF_LINKS, Choices, Fields, Record
from topologies.geography import Position
from topologies.readers.attributes import OF_NODES, PORTS
from topologies.readers.draft import Draft, Way, read_number
from topologies.readers.speed_labels import labelled_mbps

_COORDINATES = (("longitude", "latitude"), ("lon", "lat"))
_SPEED_LABELS = ("linklabel", "linktype", "linknote", "label", "edge label")
# What holds the graph together, or only draws it.
_FRAME = (
    "id",
    "source",
    "target",
    "key",
    "directed",
    "graphics",
    "labelgraphics",
    "multigraph",
    "edgedefault",
)


class Part(NamedTuple):
    """A graph, node or edge. Its fields are not empty, and ``folded`` has them by lower-case names."""

    line: int
    fields: Mapping[str, str]
    folded: Mapping[str, str]

    @classmethod
    def of(cls, line: int, fields: Mapping[str, str]) -> Self:
        filled = {name: text for name, text in fields.items() if text}
        return cls(line, filled, {name.lower(): text for name, text in filled.items()})

    def get(self, name: str) -> str | None:
        return self.folded.get(name)

    def require(self, what: str, name: str) -> str:
        if name not in self.folded:
            raise InputError(f"line {self.line}: {what} has no {name}")
        return self.folded[name]

    def number(self, name: str) -> float:
        return read_number(self.folded[name], name, self.line)


def zoo_draft(
    graph: Part,
    nodes: Sequence[Part],
    edges: Sequence[Part],
    ways: Sequence[Way],
    choices: Choices,
    weights: Sequence[str] = (),
) -> Draft:
    """``weights`` are further names for a link's cost."""
    draft = Draft(graph.get("label") or graph.get("name"))
    ids = _add_nodes(draft, nodes)
    meanings = [m._replace(usual=(*m.usual, *weights)) if m is COST else m for m in (*OF_LINKS, *PORTS)]
    found = Fields([_with_raw_speed(edge) for edge in edges], meanings, choices)
    read = {*_FRAME, "linkspeedraw"}
    for edge, fields, way in zip(edges, found.values, ways, strict=True):
        ends = {end: edge.require("edge", end) for end in ("source", "target")}
        for key in ends.values():
            if key not in ids:
                raise InputError(f"line {edge.line}: {unknown('node', key, ids)}")
        for name in _SPEED_LABELS:
            if "capacity_mbps" not in fields and (mbps := labelled_mbps(edge.get(name) or "")):
                fields["capacity_mbps"] = mbps
                read.add(name)
        draft.add_link(edge.line, source=ids[ends["source"]], target=ids[ends["target"]], way=way, **fields)
    draft.settle_ways()
    if not draft.has_map_positions():
        draft.drop_positions()
    draft.derive_delays()
    draft.notes += found.notes + found.dropped("link", read)
    if ignored := [name for name in graph.fields if name.lower() not in (*_FRAME, "label", "name")]:
        draft.notes.append(f"graph fields ignored: {listed(ignored)}")
    return draft


def _add_nodes(draft: Draft, nodes: Sequence[Part]) -> dict[str, str]:
    """Return each node's id by its key. igraph calls the label ``name``."""
    naming = "label" if any(node.get("label") for node in nodes) else "name"
    labels: dict[str, str] = {}
    for node in nodes:
        key = node.require("node", "id")
        if key in labels:
            raise InputError(f"line {node.line}: two nodes have the id {key!r}")
        labels[key] = node.get(naming) or key
    ids = node_ids(labels, draft.notes)
    found = Fields([Record(node.line, node.fields) for node in nodes], OF_NODES, {})
    for node, fields in zip(nodes, found.values, strict=True):
        draft.add_node(node.line, id=ids[node.folded["id"]], pos=_position(node), **fields)
    draft.notes += found.notes + found.dropped("node", [*_FRAME, naming, *sum(_COORDINATES, ())])
    return ids


def node_ids(labels: Mapping[str, str], notes: list[str]) -> dict[str, str]:
    """Map each node's key to its label, or to ``label#key`` where several nodes have that label."""
    uses = Counter(labels.values())
    ids = {key: label if uses[label] == 1 else f"{label}#{key}" for key, label in labels.items()}
    if renamed := [ids[key] for key, label in labels.items() if uses[label] > 1]:
        notes.append(f"{len(renamed)} nodes share a name, so their number is added, as in {renamed[0]!r}")
    return ids


def _position(node: Part) -> Position | None:
    for longitude, latitude in _COORDINATES:
        if longitude in node.folded and latitude in node.folded:
            return node.number(longitude), node.number(latitude)
    return None


def _with_raw_speed(edge: Part) -> Record:
    """The Zoo's LinkSpeedRaw counts bits a second."""
    if "linkspeedraw" not in edge.folded or "capacity_mbps" in edge.folded:
        return Record(edge.line, edge.fields)
    return Record(edge.line, {**edge.fields, "capacity_mbps": edge.number("linkspeedraw") / 1e6})
