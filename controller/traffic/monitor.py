"""Answers what the network carries. Rates are in Mbit/s, and count whole frames."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from operator import attrgetter, methodcaller
from typing import NamedTuple

from controller.network.discovery import Discovery
from controller.ports import PortId
from controller.routing.context import Context
from controller.standing.tables import ROUTES
from controller.switches.messages import PacketIn
from controller.switches.owner import Owner
from controller.switches.switch import Switch
from controller.traffic.pairs import Key, Pairs, Share
from controller.traffic.port_counts import MISSING, Figure, PortCounts
from controller.traffic.rule_counts import RuleCounts
from controller.traffic.steady import FRAME_BYTES
from controller.traffic.tally import Tally
from topologies.model import Arc

WINDOW_S = 10.0
_MBPS = 8e-6  # Of a byte a second.
_NEGLIGIBLE_COPIES = 0.002  # Of a link's capacity.
BRIEF_WINDOW_S = 2.0

Pair = tuple[str, str]  # The ingress and the egress node.


@dataclass(frozen=True)
class Matrix:
    """What was offered at the ingress, by pair. Pairs without traffic are left out.

    ``unreserved`` is unicast. A stream to a group counts towards each switch with receivers, as ``reserved``
    or else as ``multicast``.
    """

    unreserved: dict[Pair, float] = field(default_factory=dict)
    reserved: dict[Pair, float] = field(default_factory=dict)
    multicast: dict[Pair, float] = field(default_factory=dict)

    def total(self, pair: Pair) -> float:
        return self.unreserved.get(pair, 0) + self.reserved.get(pair, 0) + self.multicast.get(pair, 0)


class LinkTraffic(NamedTuple):
    """One direction of a link. ``mbps`` is what it sent, and ``load`` that as a share of its capacity.

    ``loss`` is the share of what was meant for it that did not reach its far end, queue drops included.
    """

    link: str
    source: str
    target: str
    mbps: float
    load: float
    loss: float
    delay_ms: float


class FlowTraffic(NamedTuple):
    """An unreserved unicast flow with rules of its own, which is their owner."""

    flow: Owner
    mbps: float


class TrafficMonitor:
    """A window ends at each switch's last reading, and is cut short where less has been measured."""

    def __init__(self, context: Context, discovery: Discovery) -> None:
        self.began_at = context.timeline.now
        self._context = context
        self._topology = context.topology
        self._discovery = discovery
        self._ports = PortCounts(context, discovery)
        self._rules = RuleCounts(context, Pairs(context, discovery), self._may_drop)

    def start(self) -> None:
        self._context.counters.subscribe(self._ports)
        self._context.counters.subscribe(self._rules)

    @property
    def period_s(self) -> float:
        """How often the matrix is renewed. It grows with the number of rules."""
        return self._rules.period_s

    def matrix(self, window_s: float = WINDOW_S) -> Matrix:
        """Return the present rates from the connected switches."""
        return self._matrix(self._topology.nodes, methodcaller("recent", window_s))

    def row(self, source: str, window_s: float) -> Matrix:
        """Return the present rates from one switch. It takes longer, and is more exact for steady senders."""
        return self._matrix([self._topology.dpid(source)], methodcaller("steady", window_s))

    def matrix_between(self, start: float, end: float) -> Matrix:
        """Return the mean rates between two times of the last hour."""
        return self._matrix(self._rules.at, methodcaller("mean", start, end))

    def matrices(self, count: int, step_s: float) -> list[Matrix]:
        """Return the means of the last steps, oldest first. A young controller has fewer."""
        now = self._context.timeline.now
        ends = (now - steps * step_s for steps in reversed(range(count)))
        return [self.matrix_between(end - step_s, end) for end in ends if end - step_s >= self.began_at]

    def links(self, window_s: float = WINDOW_S) -> list[LinkTraffic]:
        """Return both directions of every link that is up."""
        return list(self.each_link(window_s))

    def each_link(self, window_s: float) -> Iterator[LinkTraffic]:
        """As ``links``, for a caller that lets the controller work in between."""

        @cache
        def rates(node: str) -> Mapping[tuple[Figure, str], float]:
            return self._ports.tallies[node].recent(window_s)

        @cache
        def drops(node: str) -> Mapping[int, float]:
            now, ingress = self._context.timeline.now, self._rules.at[self._topology.dpid(node)]
            return ingress.drops.by_port(window_s + self.period_s, now, rates(node).get(MISSING, 0))

        def traffic(arc: Arc) -> LinkTraffic:
            link, source, target = arc
            sent = rates(source).get((Figure.SENT, link.id), 0)
            offered = sent + drops(source).get(self._topology.port(link.id, source), 0)
            if self._is_point_to_point(arc) and rates(target):
                arrived = rates(target).get((Figure.RECEIVED, link.id), 0)
            else:
                arrived = sent * (1 - link.loss_percent / 100)
            # The two ends are not read at one moment, so one frame may be on its way.
            loss = 1 - arrived / offered if (offered - arrived) * window_s > FRAME_BYTES else 0.0
            delay_ms = max(link.delay_ms, rates(source).get((Figure.DELAY, link.id), 0))
            load = _MBPS * sent / link.capacity_mbps if link.capacity_mbps else 0.0
            return LinkTraffic(link.id, source, target, _MBPS * sent, load, loss, delay_ms)

        return map(traffic, self._topology.network.arcs)

    def link_mbps(self, window_s: float = BRIEF_WINDOW_S) -> dict[tuple[str, str], float]:
        """Return only the rates, by link and sender, which is less work than ``links``."""
        rates = {
            node.id: self._ports.tallies[node.id].recent(window_s) for node in self._topology.network.nodes
        }
        return {
            (link.id, sender): _MBPS * rates[sender].get((Figure.SENT, link.id), 0)
            for link, sender, _ in self._topology.network.arcs
        }

    def sent_between(self, link: str, sender: str, start: float, end: float) -> float | None:
        """Return a link's mean rate between two times of the last hour, if its sender was read then."""
        rates = self._ports.tallies[sender].mean(start, end)
        return _MBPS * rates.get((Figure.SENT, link), 0) if rates else None

    def heavy_flows(self, least_mbps: float, window_s: float = 3.0) -> list[FlowTraffic]:
        """Return the flows that send at least so much, heaviest first. A window is at most 10 readings."""
        flows = (flow for dpid in self._topology.nodes for flow in self._flows_at(dpid, window_s))
        heavy = (each for each in flows if each.mbps >= least_mbps and each.flow in self._context.bookings)
        return sorted(heavy, key=attrgetter("mbps"), reverse=True)

    def note_packet_in(self, switch: Switch, packet: PacketIn) -> None:
        """No rule has counted a packet that comes to us in place of being forwarded, as a new flow's may."""
        host = self._context.hosts.by_mac.get(packet.data[:6].hex(":")) if packet.table < ROUTES else None
        if host and packet.port in self._discovery.edge_ports[switch.dpid]:
            self._rules.note_unmatched(switch.dpid, host.port.dpid, len(packet.data))

    def _matrix(self, dpids: Iterable[int], rates: Callable[[Tally[Key]], Mapping[Key, float]]) -> Matrix:
        matrix, name = Matrix(), cache(self._topology.node_name)
        parts = {
            Share.UNRESERVED: matrix.unreserved,
            Share.RESERVED: matrix.reserved,
            Share.MULTICAST: matrix.multicast,
        }
        for dpid in dpids:
            entered = rates(self._rules.at[dpid].pairs)
            for tally in self._rules.at[dpid].in_transit.values():
                passing = rates(tally)
                entered = {key: rate - passing.get(key, 0) for key, rate in entered.items()}
            for (share, egress), rate in entered.items():
                if rate > 0 and egress != dpid:
                    parts[share][name(dpid), name(egress)] = _MBPS * rate
        return matrix

    def _flows_at(self, dpid: int, window_s: float) -> Iterator[FlowTraffic]:
        """A flow may have begun at any time in its first interval, so that counts only if it has no other."""
        intervals = self._rules.at[dpid].flows
        first: dict[Owner, tuple[float, float]] = {}  # When that interval ended, and the rate in it.
        later: Counter[Owner] = Counter()
        for start, end, by_flow in intervals:
            for flow, octets in by_flow.items() if end > max(start, intervals[-1][1] - window_s) else ():
                if flow in first:
                    later[flow] += octets
                else:
                    first[flow] = end, octets / (end - start)
        for flow, (since, first_rate) in first.items():
            seconds = intervals[-1][1] - since
            yield FlowTraffic(flow, _MBPS * (later[flow] / seconds if seconds else first_rate))

    def _may_drop(self, switch: Switch) -> bool:
        """Whether its ports' counters do not add up.

        Copies for a group may hide drops, so they count, unless they are as few as our own probes.
        """
        missing = self._ports.tallies[switch.node].recent(BRIEF_WINDOW_S).get(MISSING, 0)
        if missing >= -FRAME_BYTES:
            return missing > FRAME_BYTES
        arcs = self._topology.network.arcs_from.get(switch.node, ())
        return any(-missing * _MBPS > _NEGLIGIBLE_COPIES * arc.link.capacity_mbps for arc in arcs)

    def _is_point_to_point(self, arc: Arc) -> bool:
        """On a radio, a hub or a bridge, what one port sends is not what another receives."""
        topology, link = self._topology, arc.link
        ends = (PortId(topology.dpid(end), topology.port(link.id, end)) for end in (arc.source, arc.target))
        awake = filter(self._discovery.role, ends)
        return link.channel is None and all(len(self._discovery.heard_at(port)) == 1 for port in awake)
