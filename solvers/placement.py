"""What solvers answer."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Hop:
    """A flow's use of one link, pointing away from the flow's source.

    ``copy_for`` names a destination when the hop carries a private copy for it alone, as unicast delivery
    of a multicast flow does. Otherwise the hop belongs to the flow's shared stream.
    """

    link: str
    source: str
    target: str
    bandwidth_mbps: float
    copy_for: str | None = None


class _Draft:
    """Has the layout of a Hop, and can be written to."""

    __slots__ = Hop.__slots__


def hops_between(ends: Iterable[tuple[str, str, str]], mbps: float) -> tuple[Hop, ...]:
    """Return a shared hop for each link, source and target, in a quarter of the time that ``Hop()`` takes."""
    hops = []
    for end in ends:
        hop: Any = _Draft()
        hop.link, hop.source, hop.target = end
        hop.bandwidth_mbps, hop.copy_for, hop.__class__ = mbps, None, Hop
        hops.append(hop)
    return tuple(hops)


@dataclass(frozen=True, slots=True)
class Route:
    """The hops of one flow.

    The shared stream is a path or tree whose hops carry the whole bandwidth, or a split: a graph without
    cycles whose hops carry parts of it. Each private copy is a path from a node of the shared stream (the
    source always is one) to its destination.

    With ``multicast_advantage``, one radio transmission of a multicast flow serves all the neighbours that
    its shared stream has on that channel.

    ``backup`` is a second wired path that shares no link with the first; both are in the order of travel.
    When a link fails, the switch before it sends packets back to the source, which puts them on the backup.

    A node where the stream branches takes a group entry, unless it is named in ``without_groups``. There the
    flow entry lists the outputs itself. A split needs its groups.
    """

    hops: tuple[Hop, ...]
    multicast_advantage: bool = True
    backup: tuple[Hop, ...] = ()
    without_groups: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class ControlPath:
    """In-band control traffic from a switch to its controller (``upstream``), or back.

    ``hops`` are in the order of travel. A controller's own node has an upstream path without hops.
    """

    controller: str
    switch: str
    upstream: bool
    hops: tuple[Hop, ...]


@dataclass(frozen=True, slots=True)
class Placement:
    """One route for each flow of a request, in the request's order.

    An exact solver gives ``gap``: how far its objective may be from the optimum, as a share. 0 is a proof.

    ``control_paths`` are all those that the routes rely on, whether or not other placements hold them too.
    """

    routes: tuple[Route, ...]
    gap: float | None = None
    control_paths: tuple[ControlPath, ...] = ()


@dataclass(frozen=True, slots=True)
class Rejection:
    """Why a request was not placed. It names the resource that was short, where there is one."""

    reason: str


class _RouteDraft:
    __slots__ = Route.__slots__


class _PlacementDraft:
    __slots__ = Placement.__slots__


def plain_route(hops: tuple[Hop, ...]) -> Route:
    """As ``Route(hops)``, made quick in the way of ``hops_between``."""
    draft: Any = _RouteDraft()
    draft.hops, draft.multicast_advantage, draft.backup, draft.without_groups = hops, True, (), ()
    draft.__class__ = Route
    route: Route = draft
    return route


def plain_placement(routes: tuple[Route, ...]) -> Placement:
    """As ``Placement(routes)``, made quick in the same way."""
    draft: Any = _PlacementDraft()
    draft.routes, draft.gap, draft.control_paths, draft.__class__ = routes, None, (), Placement
    placement: Placement = draft
    return placement
