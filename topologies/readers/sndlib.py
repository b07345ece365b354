"""What an SNDlib instance means, in either of its syntaxes.

SNDlib poses design problems: most links have no capacity yet, only modules that could be bought.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from topologies.errors import InputError, unknown
from topologies.geography import Position
from topologies.readers.draft import Demand, Draft

_MBPS_PER_UNIT = {"BITPERSEC": 1e-6, "KBITPERSEC": 1e-3, "MBITPERSEC": 1.0, "GBITPERSEC": 1e3}


class Site(NamedTuple):
    line: int
    id: str
    position: Position | None


class Span(NamedTuple):
    """A link: the capacity that it has, and those of the modules that it could be given."""

    line: int
    id: str
    source: str
    target: str
    installed: float
    modules: list[float]
    routing_cost: float


@dataclass
class Instance:
    sites: list[Site] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    demands: list[Demand] = field(default_factory=list)
    unit: str = "MBITPERSEC"
    pixels: bool = False
    limits_paths: bool = False

    def draft(self) -> Draft:
        if self.unit.upper() not in _MBPS_PER_UNIT:
            raise InputError(unknown("unit", self.unit, _MBPS_PER_UNIT))
        mbps_per_unit = _MBPS_PER_UNIT[self.unit.upper()]
        draft = Draft()
        for site in self.sites:
            draft.add_node(site.line, id=site.id, pos=site.position)
        self._add_links(draft, mbps_per_unit)
        if self.pixels or not draft.has_map_positions():
            draft.drop_positions()
        draft.derive_delays()
        self._add_demands(draft, mbps_per_unit)
        return draft

    def _add_links(self, draft: Draft, mbps_per_unit: float) -> None:
        priced = any(span.routing_cost for span in self.spans)
        for span in self.spans:
            capacity = span.installed or max(span.modules, default=0)
            draft.add_link(
                span.line,
                id=span.id,
                source=span.source,
                target=span.target,
                capacity_mbps=capacity * mbps_per_unit or None,
                cost=span.routing_cost if priced else 1,
            )
        if count := sum(bool(span.modules) and not span.installed for span in self.spans):
            draft.notes.append(
                f"{count} of {len(self.spans)} links have no capacity, so get their largest module's"
            )
        ends = Counter((span.source, span.target) for span in self.spans if span.source != span.target)
        if ends and all(ends[target, source] == count for (source, target), count in ends.items()):
            draft.directed = True
            draft.notes.append("every link is listed in both directions, so each is read as one-way")
        if not self.spans:
            draft.notes.append("has no links; a demand matrix is meant to be given as the requests")

    def _add_demands(self, draft: Draft, mbps_per_unit: float) -> None:
        by_pair: dict[tuple[str, ...], Demand] = {}
        real = [d for d in self.demands if d.bandwidth_mbps and d.source not in d.destinations]
        for demand in real:
            if demand.bandwidth_mbps < 0:
                raise InputError(f"line {demand.line}: demand {demand.id!r} is negative")
            pair = (demand.source, *demand.destinations)
            first = by_pair.get(pair, demand._replace(bandwidth_mbps=0.0))
            total = first.bandwidth_mbps + demand.bandwidth_mbps * mbps_per_unit
            by_pair[pair] = first._replace(bandwidth_mbps=total)
        draft.demands = list(by_pair.values())
        if count := len(self.demands) - len(real):
            draft.demand_notes.append(f"demands dropped for being zero or from a node to itself: {count}")
        if count := len(real) - len(by_pair):
            draft.demand_notes.append(f"demands added to an earlier one between the same nodes: {count}")
        if self.limits_paths:
            draft.demand_notes.append("limits on path length and lists of admissible paths are ignored")
