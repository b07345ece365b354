"""What users ask of the network."""

from dataclasses import dataclass, fields
from enum import StrEnum
from functools import lru_cache

from solvers.calendar import ALWAYS, Span
from solvers.placement import Hop


class TrafficClass(StrEnum):
    QOS = "qos"
    BEST_EFFORT = "best-effort"


@dataclass(frozen=True, slots=True)
class Flow:
    """One-way traffic from one node to others.

    ``destinations`` are distinct and exclude the source. They are empty for traffic between hosts of one
    switch, which solvers never see. ``bandwidth_mbps`` is 0 for traffic that reserves nothing. ``keep``
    holds the hops of a running tree that the route must contain, so that its receivers lose no packet.
    With ``protect``, the route must have a backup. Neither may use a link of ``avoid_links``, or touch a node
    of ``avoid_nodes``. A ``path`` has the nodes that the route must follow, both ends included.
    """

    source: str
    destinations: tuple[str, ...]
    bandwidth_mbps: float = 0.0
    max_delay_ms: float | None = None
    traffic_class: TrafficClass = TrafficClass.QOS
    keep: tuple[Hop, ...] = ()
    protect: bool = False
    avoid_links: tuple[str, ...] = ()
    avoid_nodes: tuple[str, ...] = ()
    path: tuple[str, ...] = ()

    def __repr__(self) -> str:
        """Studies' journals are keyed by this, so the later fields show only where they are used."""
        is_used = {"avoid_links": self.avoids_any, "avoid_nodes": self.avoids_any, "path": self.path}
        shown = (f.name for f in fields(self) if is_used.get(f.name, True))
        return f"Flow({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @property
    def avoids_any(self) -> bool:
        return bool(self.avoid_links or self.avoid_nodes)


@dataclass(frozen=True, slots=True)
class Request:
    """Flows that are accepted together or not at all."""

    id: str
    flows: tuple[Flow, ...]


@dataclass(frozen=True, slots=True)
class TimedRequest(Request):
    """One that holds its routes only for a ``span``. A solver is shown the ledger for that time."""

    span: Span


def span_of(request: Request) -> Span:
    return request.span if isinstance(request, TimedRequest) else ALWAYS


@lru_cache(maxsize=4096)
def best_effort_request(source: str, target: str) -> Request:
    flow = Flow(source, () if target == source else (target,), traffic_class=TrafficClass.BEST_EFFORT)
    return Request(f"{source} > {target}", (flow,))
