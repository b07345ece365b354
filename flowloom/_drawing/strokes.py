"""What is drawn between nodes: links by their channel, and routes by their request or their load."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flowloom._report.canvas import COLOURS
from solvers.results import ResultReport
from topologies.model import Network

_DASHES = ("solid", "dashed", "dashdot", "dotted")
_MOST_REQUESTS_APART = 7
_LOAD_STEPS = ("#6baed6", "#3182bd", "#08519c", "#08204b")


class Pen(NamedTuple):
    """``label`` names it in the legend."""

    label: str
    colour: str
    width: float = 1.2
    dashes: str = "solid"
    arrows: bool = False


# For each pen, the pairs of nodes that it joins.
Strokes = dict[Pen, list[tuple[str, str]]]


def link_strokes(network: Network) -> Strokes:
    pens: dict[str | None, Pen] = {None: Pen("wired link", "0.45", arrows=network.directed)}
    for position, channel in enumerate(network.channels):
        colour, dashes = COLOURS[position % 7], _DASHES[position % len(_DASHES)]
        pens[channel] = Pen(f"channel {channel}", colour, 1.4, dashes, network.directed)
    return {
        pen: [(link.source, link.target) for link in network.links if link.channel == channel]
        for channel, pen in pens.items()
    }


def route_strokes(network: Network, results: Sequence[ResultReport]) -> Strokes:
    """A few requests each get a colour. More would hide one another, so their load is drawn instead."""
    accepted = [result for result in results if result.accepted]
    data = {hop.link for result in accepted for route in result.routes or () for hop in route.hops}
    control = {hop.link for result in accepted for path in result.control_paths or () for hop in path.hops}
    idle, controlling = (
        Pen("idle link", "0.65", 0.8, "dotted"),
        Pen("control traffic only", "0.4", 1, "dashed"),
    )
    strokes: Strokes = {idle: [], controlling: []}
    for link in network.links:
        if link.id not in data:
            strokes[controlling if link.id in control else idle].append((link.source, link.target))
    few = len(accepted) <= _MOST_REQUESTS_APART
    return strokes | dict(_by_request(accepted) if few else _by_load(network, accepted))


def _by_request(accepted: Sequence[ResultReport]) -> Iterator[tuple[Pen, list[tuple[str, str]]]]:
    for result, colour in zip(accepted, COLOURS, strict=False):
        hops = [(hop.source, hop.target) for route in result.routes or () for hop in route.hops]
        yield Pen(result.id, colour, 2, arrows=True), hops


def _by_load(
    network: Network, accepted: Sequence[ResultReport]
) -> Iterator[tuple[Pen, list[tuple[str, str]]]]:
    mbps: defaultdict[str, float] = defaultdict(float)
    for hop in (hop for result in accepted for route in result.routes or () for hop in route.hops):
        mbps[hop.link] += hop.bandwidth_mbps
    step, left = max(mbps.values(), default=0) / len(_LOAD_STEPS), [network.link[name] for name in mbps]
    for number, colour in enumerate(_LOAD_STEPS, 1):
        within = [link for link in left if mbps[link.id] <= number * step]
        left = [link for link in left if mbps[link.id] > number * step]
        pen = Pen(f"up to {number * step:.4g} Mbit/s in all", colour, 1.3 * number)
        yield pen, [(link.source, link.target) for link in within]
