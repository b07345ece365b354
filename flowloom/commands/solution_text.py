"""An offline run's results, for people to read."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from flowloom._solution import Solution
from flowloom.commands.failure_text import failure_lines
from solvers.placement import Hop
from solvers.request import Flow, Request, span_of
from topologies.model import Network

_LONG_LISTING, _SHORTENED_TO = 40, 20
_FULLEST_SHOWN = 5


def solution_lines(
    network: Network, requests: Sequence[Request], solution: Solution, shorten: bool = False
) -> Iterator[str]:
    yield from _listing(list(_result_lines(network, requests, solution)), shorten, "requests")
    total_ms = sum(result.solve_ms for result in solution.results)
    yield (
        f"{solution.solver}: {solution.accepted} accepted, {solution.rejected} rejected,"
        f" {solution.active_links} of {len(network.links)} links active, {_load_text(solution)},"
        f" solved in {total_ms:.1f} ms"
    )
    if fullest := list(solution.loads.items())[:_FULLEST_SHOWN]:
        yield f"fullest links: {' | '.join(f'{link} {load:.1%}' for link, load in fullest)}"
    if solution.failures is not None:
        *failures, verdict = failure_lines(solution.failures)
        yield from _listing(failures, shorten, "links")
        yield verdict


def _listing(lines: list[str], shorten: bool, what: str) -> list[str]:
    """An entry starts at the margin, and is shown whole or not at all."""
    later = [place for place, line in enumerate(lines) if place >= _SHORTENED_TO and line[0] != " "]
    if not shorten or len(lines) <= _LONG_LISTING or len(later) < 2:
        return lines
    return [*lines[: later[0]], f"... and {len(later):,} more {what}; --all lists them"]


def _result_lines(network: Network, requests: Sequence[Request], solution: Solution) -> Iterator[str]:
    for request, result in zip(requests, solution.results, strict=True):
        if result.routes is None:
            yield f"{result.id}: rejected: {result.reason}"
            continue
        yield f"{result.id}: accepted{span_of(request).words}{_gap_text(result.gap)}"
        for flow, route in zip(request.flows, result.routes, strict=True):
            yield (
                f"  {flow.source} to {' | '.join(flow.destinations)}: {flow.bandwidth_mbps:.10g} Mbit/s,"
                f" delay {route.delay_ms:.6g} ms, cost {route.cost:.10g}"
            )
            yield from (f"    {_chain_text(network, flow, chain)}" for chain in _chains(route.hops))
            if route.without_groups:
                yield f"    branches without a group entry at {' | '.join(route.without_groups)}"
        if result.control_paths:
            controllers = dict.fromkeys(path.controller for path in result.control_paths)
            yield f"  with {len(result.control_paths)} in-band control paths of {' | '.join(controllers)}"


def _load_text(solution: Solution) -> str:
    least = solution.least_possible_load
    proof = "" if least is None else f" (no routing gets below {least:.2%})"
    return f"the fullest at {solution.highest_load:.2%}{proof}"


def _gap_text(gap: float | None) -> str:
    if gap is None:
        return ""
    return f", within {gap:.2%} of optimal" if gap else ", optimal"


def _chains(hops: Sequence[Hop]) -> Iterator[list[Hop]]:
    """Cut a route into runs of hops that neither fork nor join."""
    leaving: defaultdict[tuple[str, str | None], list[Hop]] = defaultdict(list)
    for hop in hops:
        leaving[hop.source, hop.copy_for].append(hop)
    entering = Counter((hop.target, hop.copy_for) for hop in hops)
    through = {place: out[0] for place, out in leaving.items() if len(out) == entering[place] == 1}
    for hop in hops:
        if (hop.source, hop.copy_for) not in through:
            chain = [hop]
            while following := through.get((chain[-1].target, hop.copy_for)):
                chain.append(following)
            yield chain


def _chain_text(network: Network, flow: Flow, chain: list[Hop]) -> str:
    first = chain[0]
    text = first.source
    for hop in chain:
        channel = network.link[hop.link].channel
        text += f" -> {hop.target}" if channel is None else f" -(channel {channel})-> {hop.target}"
    if first.copy_for is not None:
        return f"{text}  (copy for {first.copy_for})"
    return (
        text
        if first.bandwidth_mbps == flow.bandwidth_mbps
        else f"{text}  ({first.bandwidth_mbps:.10g} Mbit/s)"
    )
