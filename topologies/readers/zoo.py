"""What the fields of a GML or GraphML graph mean: the Topology Zoo's, and Flowloom's own."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from topologies.errors import InputError, unknown
from topologies.geography import Position
from topologies.readers.draft import Draft, read_number
from topologies.readers.speed_labels import labelled_mbps

_OWN_NODE_FIELDS = ("flow_table", "group_table", "cost")
_OWN_LINK_FIELDS = ("capacity_mbps", "delay_ms", "cost", "channel")
_COORDINATES = (("longitude", "latitude"), ("lon", "lat"))
_SPEED_LABELS = ("linklabel", "linktype", "linknote", "label")
_NOT_READ = ("capacity", "bandwidth", "bw", "delay", "latency", "weight")
FIELDS_READ = {*_OWN_NODE_FIELDS, *_OWN_LINK_FIELDS, *_SPEED_LABELS, "linkspeedraw"}.union(*_COORDINATES)


class Record(NamedTuple):
    """A graph, node or edge. Its fields have lower-case names, and are not empty."""

    line: int
    fields: Mapping[str, str]

    def require(self, what: str, name: str) -> str:
        if name not in self.fields:
            raise InputError(f"line {self.line}: {what} has no {name}")
        return self.fields[name]

    def pick(self, names: Sequence[str]) -> dict[str, object]:
        return {name: self.fields[name] for name in names if name in self.fields}

    def number(self, name: str) -> float:
        return read_number(self.fields[name], name, self.line)


def zoo_draft(graph: Record, nodes: Sequence[Record], edges: Sequence[Record], directed: bool) -> Draft:
    draft = Draft(graph.fields.get("label") or graph.fields.get("name"), directed)
    labels: dict[str, str] = {}
    for node in nodes:
        key = node.require("node", "id")
        if key in labels:
            raise InputError(f"line {node.line}: two nodes have the id {key!r}")
        labels[key] = node.fields.get("label", key)
    ids = node_ids(labels, draft.notes)
    for node in nodes:
        draft.add_node(
            node.line, id=ids[node.fields["id"]], pos=_position(node), **node.pick(_OWN_NODE_FIELDS)
        )
    for edge in edges:
        ends = {end: edge.require("edge", end) for end in ("source", "target")}
        for key in ends.values():
            if key not in ids:
                raise InputError(f"line {edge.line}: {unknown('node', key, ids)}")
        fields = {"capacity_mbps": _speed_mbps(edge)} | edge.pick(_OWN_LINK_FIELDS)
        draft.add_link(edge.line, source=ids[ends["source"]], target=ids[ends["target"]], **fields)
    if not draft.has_map_positions():
        draft.drop_positions()
    draft.derive_delays()
    if ignored := [name for name in _NOT_READ if any(name in edge.fields for edge in edges)]:
        draft.notes.append(f"fields ignored: {', '.join(ignored)}; use capacity_mbps, delay_ms and cost")
    return draft


def node_ids(labels: Mapping[str, str], notes: list[str]) -> dict[str, str]:
    """Map each node's key to its label, or to ``label#key`` where several nodes have that label."""
    uses = Counter(labels.values())
    ids = {key: label if uses[label] == 1 else f"{label}#{key}" for key, label in labels.items()}
    if renamed := [ids[key] for key, label in labels.items() if uses[label] > 1]:
        notes.append(f"{len(renamed)} nodes share a name, so their number is added, as in {renamed[0]!r}")
    return ids


def _position(node: Record) -> Position | None:
    for longitude, latitude in _COORDINATES:
        if longitude in node.fields and latitude in node.fields:
            return node.number(longitude), node.number(latitude)
    return None


def _speed_mbps(edge: Record) -> float | None:
    if "linkspeedraw" in edge.fields:
        return edge.number("linkspeedraw") / 1e6
    speeds = (labelled_mbps(edge.fields[name]) for name in _SPEED_LABELS if name in edge.fields)
    return next(filter(None, speeds), None)
