"""Puts what was measured into the planner's terms: what each pair sends, and where its traffic runs now."""

from collections import Counter, defaultdict
from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

from controller.flows.best_effort import BestEffortFlow
from controller.flows.dealing import Hops
from controller.flows.unicast import UnicastFlow
from controller.packets.frames import IP_TCP
from controller.ports import PortId
from controller.routing.context import Context
from controller.traffic.monitor import FlowTraffic
from solvers.ledger import BITS_PER_MBIT, Kind, Resource
from solvers.pair_routes import Pair
from solvers.placement import hops_between
from solvers.service.engineering_protocol import FixedLoad, HeavyFlow, PairTraffic

# As shares of the narrowest link on a path.
_HEAVY, _RECOVERING, _BUNDLE, _NEGLIGIBLE = 0.02, 0.1, 0.1, 0.002
# As shares of a pair's traffic.
_MOST, _NEARLY_ALL = 0.5, 0.8
_DATA_OVER_ACKS = 5

Rates = Mapping[Pair, float]


class Exact(NamedTuple):
    """A flow with rules of its own. It ``is_elastic`` if it takes what it can get.

    One that only ``acknowledges`` another is light, and slows down with that one. So plans leave it out.
    """

    flow: UnicastFlow
    mbps: float
    share: float  # Of the narrowest link on its path.
    is_elastic: bool
    acknowledges: UnicastFlow | None
    slow_hosts: tuple[str | None, str | None]  # Its sender and its receiver, where their ports may limit it.


class Bundle(NamedTuple):
    """Flows of one pair on one path, which the planner moves as one."""

    pair: Pair
    flows: Sequence[UnicastFlow]
    form: HeavyFlow


@dataclass
class Demand:
    """``bundles`` are by id. Where they stand for all that a pair sends, the pair is among ``whole``."""

    traffic: list[PairTraffic] = field(default_factory=list)
    bundles: dict[str, Bundle] = field(default_factory=dict)
    whole: set[Pair] = field(default_factory=set)

    def add(self, pair: Pair, flows: Sequence[Exact], scale: float = 1.0) -> None:
        first, id_ = flows[0], str(len(self.bundles))
        form = HeavyFlow(
            id=id_,
            source=pair[0],
            destination=pair[1],
            links=[hop.link for hop in first.flow.hops],
            mbps=scale * sum(each.mbps for each in flows),
            sender=first.slow_hosts[0] or id_,
            receiver=first.slow_hosts[1] or id_,
            is_elastic=first.is_elastic,
        )
        self.bundles[form.id] = Bundle(pair, [each.flow for each in flows], form)


def exact_flows(context: Context, measured: Iterable[FlowTraffic]) -> list[Exact]:
    """Leave out those whose path is not whole."""
    links = context.topology.network.link
    rates = {
        flow: mbps
        for flow, mbps in measured
        if isinstance(flow, UnicastFlow) and flow.hops and all(hop.link in links for hop in flow.hops)
    }
    tcp = {_ends(flow): flow for flow in rates if flow.match.ip_proto == IP_TCP}
    found, slow_host = [], cache(partial(_name_if_slow, context))
    for flow, mbps in rates.items():
        share = mbps / max(1e-9, min(links[hop.link].capacity_mbps for hop in flow.hops))
        is_tcp = flow.match.ip_proto == IP_TCP
        opposite = tcp.get(_ends(flow)[::-1]) if is_tcp else None
        acknowledges = opposite if opposite and rates[opposite] > _DATA_OVER_ACKS * mbps else None
        is_elastic = is_tcp and share >= _HEAVY and not acknowledges
        slow_hosts = slow_host(flow.origin), next(map(slow_host, flow.receivers()), None)
        found.append(Exact(flow, mbps, share, is_elastic, acknowledges, slow_hosts))
    return found


def held_back(
    flows: Iterable[Exact], full: Collection[tuple[str, str]], before: Collection[UnicastFlow]
) -> set[UnicastFlow]:
    """Return the flows that would fill a link. One that has left a full link takes a while to show that."""
    return {
        each.flow
        for each in flows
        if each.is_elastic and not any(each.slow_hosts)
        if any((hop.link, hop.source) in full for hop in each.flow.hops)
        or (each.flow in before and each.share >= _RECOVERING)
    }


def ways_back(
    flows: Iterable[Exact], full: Collection[tuple[str, str]], elastic: Container[object]
) -> Iterator[tuple[UnicastFlow, Hops]]:
    """Yield the acknowledgements that cross a full link, each with the reverse of its data's path.

    Each such flow takes 2% of the link from the data there. Once the data flows are apart, so are these.
    Their own data need not fill a link, since their wait in a queue may be what holds it back.
    """
    for each in flows:
        data, hops = each.acknowledges, each.flow.hops
        if data and data in elastic and any((hop.link, hop.source) in full for hop in hops):
            back = hops_between(((h.link, h.target, h.source) for h in reversed(data.hops)), 0.0)
            if back and each.flow.pair == (back[0].source, back[-1].target):
                yield each.flow, back


def demand_of(
    matrices: Sequence[Rates],
    flows: Iterable[Exact],
    routed: Collection[Pair],
    held: Collection[UnicastFlow],
    *,
    trusts_hashing: bool,
) -> Demand:
    """The last matrix is the present one.

    A pair's heavy flows are moved one by one if it has several, or TCP. Any other pair moves as a whole. The
    planner takes such a pair to follow its route or the standing routes, unless it is shown its flows.
    """
    by_pair: defaultdict[Pair, list[Exact]] = defaultdict(list)
    for each in flows:
        by_pair[each.flow.hops[0].source, each.flow.hops[-1].target].append(each)
    demand = Demand()
    for pair in sorted({*by_pair, *(pair for matrix in matrices for pair in matrix)}):
        own = [each for each in by_pair[pair] if each.flow.pair and not each.acknowledges]
        exact_mbps, heavy = sum(each.mbps for each in own), [each for each in own if each.share >= _HEAVY]
        others_mbps = sum(each.mbps for each in by_pair[pair]) - exact_mbps
        rates = [matrix.get(pair, 0) for matrix in matrices]
        rates = [rate - others_mbps if others_mbps < _NEARLY_ALL * rate else 0.0 for rate in rates]
        if rates[-1] < _NEARLY_ALL * exact_mbps:  # Its flows are younger than the matrix.
            rates[-1] = exact_mbps
        is_dealt = exact_mbps > _MOST * rates[-1]
        if heavy and (len(heavy) > 1 or heavy[0].is_elastic or heavy[0].mbps < _NEARLY_ALL * rates[-1]):
            if is_dealt if heavy[0].is_elastic else exact_mbps > _NEARLY_ALL * rates[-1]:
                rates = [exact_mbps] * len(rates)  # The rest is an error of measurement.
            for each in heavy:
                scale = 1 / each.share if each.flow in held else 1.0
                demand.add(pair, [each], scale)
                rates = [rate + (scale - 1) * each.mbps for rate in rates]
        elif is_dealt and pair not in routed and sum(each.share for each in own) > _NEGLIGIBLE:
            demand.whole.add(pair)
            rates = [rates[-1]] * len(rates)
            for bundle in [heavy] if heavy else _bundles(own):
                demand.add(pair, bundle, rates[-1] / (heavy[0].mbps if heavy else exact_mbps))
        # A switch may hash all of two hosts' UDP onto one path, but not their TCP connections.
        tcp_mbps = sum(each.mbps for each in own if each.flow.match.ip_proto == IP_TCP)
        is_splittable = not heavy and (is_dealt or (trusts_hashing and tcp_mbps > _MOST * exact_mbps))
        demand.traffic.append(PairTraffic(*pair, rates, is_splittable))
    return demand


def fixed_loads(
    context: Context, flows: Iterable[Exact], trees: Iterable[BestEffortFlow], multicast: Rates
) -> list[FixedLoad]:
    """What is booked, whether it is sent or not, and then unreserved multicast and flows under a policy."""
    ledger = context.topology.ledger
    loads = {
        (link.id, sender): ledger.used(Resource(Kind.LINK, link.id, sender)) / BITS_PER_MBIT
        for link, sender, _ in ledger.network.arcs
    }
    unmoved = [(each.flow.hops, each.mbps) for each in flows if not each.flow.pair]
    for hops, mbps in (*unmoved, *_tree_rates(context, trees, multicast)):
        for hop in hops:
            if not hop.bandwidth_mbps and (hop.link, hop.source) in loads:
                loads[hop.link, hop.source] += mbps
    return [FixedLoad(*arc, mbps) for arc, mbps in loads.items() if mbps]


def _tree_rates(
    context: Context, trees: Iterable[BestEffortFlow], multicast: Rates
) -> Iterator[tuple[Hops, float]]:
    """The matrix does not tell the trees between two switches apart, so they are taken to be alike."""
    name = context.topology.node_name
    reach = {
        tree: {(name(tree.origin.dpid), name(port.dpid)) for port in tree.receivers()} & multicast.keys()
        for tree in trees
    }
    sharing = Counter(pair for pairs in reach.values() for pair in pairs)
    for tree, pairs in reach.items():
        yield tree.hops, min((multicast[pair] / sharing[pair] for pair in pairs), default=0.0)


def _name_if_slow(context: Context, port: PortId) -> str | None:
    """The flows of a host whose port is faster than its switch's links do not hold each other back."""
    switch = context.switches.get(port.dpid)
    if switch is None or port.number not in switch.ports:
        return None
    arcs = context.topology.network.arcs_from.get(switch.node, ())
    is_slow = any(0 < switch.ports[port.number].speed_mbps <= arc.link.capacity_mbps for arc in arcs)
    return f"{port.dpid}:{port.number}" if is_slow else None


def _bundles(flows: Iterable[Exact]) -> list[list[Exact]]:
    """Each is on one path, and small enough for the planner to divide the pair."""
    bundles: list[list[Exact]] = []
    filling: dict[Hops, tuple[list[Exact], float]] = {}
    for each in flows:
        bundle, share = filling.pop(each.flow.hops, ([], 0.0))
        if not bundle:
            bundles.append(bundle)
        bundle.append(each)
        if share + each.share < _BUNDLE:
            filling[each.flow.hops] = bundle, share + each.share
    return bundles


def _ends(flow: UnicastFlow) -> tuple[object, object]:
    match = flow.match
    return (match.ip_src, match.src_port), (match.ip_dst, match.dst_port)
