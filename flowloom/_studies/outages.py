"""What the failure of each link costs a set of placed requests, while the idle links sleep."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from solvers.auto import Auto
from solvers.auto.awake import as_routes
from solvers.failures import Placed
from solvers.ledger import Ledger
from solvers.offline import place_all
from solvers.placement import Rejection
from solvers.request import Request
from solvers.usage import placement_usage


class Outage(NamedTuple):
    """Of the traffic that is ``hit``, the ``stranded`` finds no way over the links that are awake.

    Of that, the ``lost`` finds none over sleeping links either. The rest waits for ``links_woken``.
    """

    link: str
    hit_mbps: float
    stranded_mbps: float
    lost_mbps: float
    links_woken: int


def outages(placed: Sequence[Placed], ledger: Ledger, awake: Collection[str]) -> Iterator[Outage]:
    """Fail each link alone. ``ledger`` holds ``placed``, and is left as it was.

    Only the requests that crossed the link move. ``auto`` moves them, whichever solver placed them: it finds
    a path whenever one fits, so a loss is the fault of the placement and not of the repair.
    """
    network = ledger.network
    asleep = [link for link in network.link if link not in awake]
    for link in network.link:
        after, hit = ledger.copy(), []
        after.book(as_routes(network, awake))
        for request, placement in placed:
            if any(hop.link == link for route in placement.routes for hop in route.hops):
                after.release(placement_usage(network, request, placement))
                hit.append(request)
        stranded = _left_over(hit, after, (link, *asleep))
        lost = _left_over(stranded, after, (link,))
        yield Outage(link, mbps_of(hit), mbps_of(stranded), mbps_of(lost), sum(map(after.is_active, asleep)))


def mbps_of(requests: Sequence[Request]) -> float:
    return sum(flow.bandwidth_mbps for request in requests for flow in request.flows)


def _left_over(requests: Sequence[Request], ledger: Ledger, avoided: tuple[str, ...]) -> list[Request]:
    """Book each request that fits without the ``avoided`` links, and return the others."""
    around = [replace(r, flows=tuple(replace(f, avoid_links=avoided) for f in r.flows)) for r in requests]
    decisions = place_all("auto", Auto(energy=True), around, ledger)
    return [r for r, made in zip(requests, decisions, strict=True) if isinstance(made.outcome, Rejection)]
