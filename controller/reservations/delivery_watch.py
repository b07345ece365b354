"""Believes packets: works out from a flow's counters what was delivered, and where the rest went missing."""

from collections import Counter, deque
from collections.abc import Collection, Container
from typing import NamedTuple

from controller.network.topology import Topology
from controller.ports import PortId
from controller.reservations.carriage import Carriage
from controller.reservations.forms import LiveFlowForm, TrafficReport
from controller.switches.counters import Count, Counters
from solvers.placement import Hop

_SAMPLE_S = 0.9
_MISSING_S = 4.4  # With the second in which the loss began, that makes five.
_TOLERATED_LOSS = 0.02
_SAMPLES_KEPT = 60
_SHARE_OF_SHORT_SAMPLES = 0.6
_CLEAN_SAMPLES = 2


class Loss(NamedTuple):
    hop: Hop
    text: str
    share: float


class _Sample(NamedTuple):
    """Totals in packets: ``delivered`` by the receiver's name, and ``arrived`` by the port."""

    at: float
    offered: int
    admitted: int
    delivered: dict[str, int]
    arrived: dict[PortId, int]


class DeliveryWatch:
    """``loss`` is set once admitted packets have gone missing for 5 s, and cleared when they arrive again.

    Switches' counters lag by up to a sample, each by its own amount. So no shortfall counts that is smaller
    than one sample's traffic.
    """

    def __init__(self, topology: Topology, form: LiveFlowForm, *, has_run_before: bool) -> None:
        self.counters = Counters()
        self.loss: Loss | None = None
        self._topology = topology
        self._is_baseline_due = has_run_before
        self._delivered = {name: [0, 0] for name in form.destinations}
        self._ports: dict[str, PortId] = {}
        self._sent_before: dict[PortId, Count] = {}
        self._admitted_before = 0, 0
        self._samples: deque[_Sample] = deque(maxlen=_SAMPLES_KEPT)
        self._clean = 0

    @property
    def is_radio_lossy(self) -> bool:
        """Such a loss is weighed against that of other radio links, and is no fault to repair."""
        link = self.loss and self._topology.network.link.get(self.loss.hop.link)
        return bool(link and link.channel is not None)

    def report(self) -> TrafficReport:
        offered, policed = (
            (Count(), Count()) if self._is_baseline_due else (self.counters.offered, self.counters.policed)
        )
        packets, octets = min(self._delivered.values())
        return TrafficReport(
            offered_packets=offered.packets,
            offered_bytes=offered.octets,
            policed_packets=policed.packets,
            policed_bytes=policed.octets,
            delivered_packets=max(0, packets),
            delivered_bytes=max(0, octets),
        )

    def expect(self, destinations: Collection[str]) -> None:
        """What was sent before a receiver joined does not count against it."""
        least = min(self._delivered.values())
        self._delivered = {name: self._delivered.get(name, least) for name in destinations}
        self._ports = {name: port for name, port in self._ports.items() if name in destinations}

    def route_changed(self) -> None:
        self.loss = None
        self._samples.clear()

    def take_counts(self, carriage: Carriage, answered: Container[int], now: float) -> None:
        """Call after each reading of the counters. The switches that have ``answered`` are up to date."""
        source, receivers = carriage.ends
        is_complete = all(end.port.dpid in answered for end in (source, *receivers))
        if self._is_baseline_due:
            self._is_baseline_due = not is_complete
            self.counters.start_from_here()
            return
        self._add_up(carriage)
        if not is_complete:
            self._samples.clear()
        elif not self._samples or now - self._samples[-1].at >= _SAMPLE_S:
            self._judge(carriage, answered, now)

    def _add_up(self, carriage: Carriage) -> None:
        """A receiver on the source's switch gets what is admitted."""
        counters, (source, receivers) = self.counters, carriage.ends
        admitted = (
            counters.offered.packets - counters.policed.packets,
            counters.offered.octets - counters.policed.octets,
        )
        self._ports.update((end.name, end.port) for end in receivers)
        local = {end.name for end in receivers if end.node == source.node}
        for name, port in self._ports.items():
            now, before = (
                (admitted, self._admitted_before)
                if name in local
                else (counters.sent[port], self._sent_before.get(port, Count()))
            )
            self._delivered[name] = [
                t + a - b for t, a, b in zip(self._delivered[name], now, before, strict=True)
            ]
        self._admitted_before, self._sent_before = admitted, dict(counters.sent)

    def _judge(self, carriage: Carriage, answered: Container[int], now: float) -> None:
        samples, offered = self._samples, self.counters.offered.packets
        if samples and offered == samples[-1].offered and len(samples) > 1:
            return
        delivered = {end.name: self._delivered[end.name][0] for end in carriage.ends.receivers}
        arrived = {port: count.packets for port, count in self.counters.arrived.items()}
        samples.append(last := _Sample(now, offered, self._admitted_before[0], delivered, arrived))
        if len(samples) < 2:
            return
        if not _is_short(samples[-2], last):
            self._clean += last.admitted > samples[-2].admitted
            if self.loss and self._clean >= _CLEAN_SAMPLES:
                self.route_changed()
                return
        else:
            self._clean = 0
        while len(samples) > 1 and not (_is_short(samples[0], samples[1]) and _is_short(samples[0], last)):
            samples.popleft()
        if self.loss is None and carriage.route.hops and self._has_lasted():
            hop = self._leak(carriage, answered)
            share = min(1, _missing(samples[0], last) / (last.admitted - samples[0].admitted))
            where = f"on link {hop.link}, from {hop.source} to {hop.target}"
            self.loss = Loss(hop, f"{share:.0%} of its packets vanish {where}", share)

    def _has_lasted(self) -> bool:
        samples = list(self._samples)
        first, last = samples[0], samples[-1]
        short = sum(map(_is_short, samples, samples[1:]))
        return (
            last.at - first.at >= _MISSING_S
            and short >= _SHARE_OF_SHORT_SAMPLES * (len(samples) - 1)
            and _missing(first, last) > max(2, last.offered - samples[-2].offered)
        )

    def _leak(self, carriage: Carriage, answered: Container[int]) -> Hop:
        """Return the hop on which the most was lost.

        One that ends at a silent switch is taken to lose all.
        """
        first, last, topology, hops = self._samples[0], self._samples[-1], self._topology, carriage.route.hops

        def arrived(hop: Hop) -> int:
            port = PortId(topology.dpid(hop.target), topology.port(hop.link, hop.target))
            return last.arrived.get(port, 0) - first.arrived.get(port, 0) if port.dpid in answered else 0

        inflow = Counter({carriage.ends.source.node: last.admitted - first.admitted})
        for hop in {(hop.link, hop.target): hop for hop in hops}.values():
            inflow[hop.target] += arrived(hop)
        whole = carriage.size.mbps
        return max(
            hops, key=lambda h: inflow[h.source] * (h.bandwidth_mbps / whole if whole else 1) - arrived(h)
        )


def _missing(first: _Sample, last: _Sample) -> int:
    """Count the packets that the worst served receiver did not get."""
    got = min(
        (n - first.delivered[name] for name, n in last.delivered.items() if name in first.delivered),
        default=None,
    )
    return 0 if got is None else last.admitted - first.admitted - got


def _is_short(first: _Sample, last: _Sample) -> bool:
    admitted = last.admitted - first.admitted
    return admitted > 0 and _missing(first, last) > _TOLERATED_LOSS * admitted
