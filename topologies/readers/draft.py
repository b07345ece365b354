"""What a reader has found in a file, before it is validated."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from topologies.errors import FieldError, InputError
from topologies.geography import fibre_delay_ms, is_on_earth
from topologies.limits import MAX_LINKS, MAX_NODES, require_within
from topologies.model import Network
from topologies.node_link import from_node_link


class Demand(NamedTuple):
    """Traffic that a benchmark file lists beside its network."""

    id: str
    source: str
    destinations: tuple[str, ...]
    bandwidth_mbps: float
    line: int | None = None


@dataclass
class Draft:
    """Nodes and links with the fields of the node-link form, and the lines that they came from."""

    name: str | None = None
    directed: bool = False
    nodes: list[dict[str, Any]] = field(default_factory=list)
    links: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    demands: list[Demand] = field(default_factory=list)
    demand_notes: list[str] = field(default_factory=list)
    _lines: dict[tuple[str | int, ...], int | None] = field(default_factory=dict)

    def add_node(self, line: int | None, /, **fields: object) -> None:
        self._lines["nodes", len(self.nodes)] = line
        self.nodes.append(fields)
        require_within(len(self.nodes), MAX_NODES, "nodes", line)

    def add_link(self, line: int | None, /, **fields: object) -> None:
        self._lines["links", len(self.links)] = line
        self.links.append(fields)
        require_within(len(self.links), MAX_LINKS, "links", line)

    def derive_delays(self) -> None:
        """Give each link without a delay that of a straight fibre, where both its ends have a position."""
        positions = {node["id"]: node["pos"] for node in self.nodes if node.get("pos")}
        for link in self.links:
            if "delay_ms" not in link and link["source"] in positions and link["target"] in positions:
                link["delay_ms"] = fibre_delay_ms(positions[link["source"]], positions[link["target"]])
        if positions and (lacking := len(self.nodes) - len(positions)):
            self.notes.append(f"{lacking} of {len(self.nodes)} nodes have no coordinates")

    def has_map_positions(self) -> bool:
        return all(is_on_earth(node["pos"]) for node in self.nodes if node.get("pos"))

    def drop_positions(self) -> None:
        for node in self.nodes:
            node.pop("pos", None)
        self.notes.append("coordinates ignored: they are a drawing's, not longitude and latitude")

    def network(self, name: str) -> Network:
        """Validate the draft. ``name`` serves where the file has none."""
        if not self.nodes:
            raise InputError("has no nodes")
        document = {"directed": self.directed, "nodes": self.nodes, "links": self.links}
        try:
            network = from_node_link(document, (self.name or name)[:256])
        except FieldError as error:
            line = self._lines.get(error.path[:2])
            raise InputError(str(error) if line is None else f"line {line}: {error}") from None
        return replace(network, notes=(*self.notes, *network.notes))


def read_number(text: str, what: str, line: int) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"line {line}: {what} should be a number, not {text[:40]!r}")
    return number
