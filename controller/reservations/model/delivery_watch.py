"""Believes packets: works out from a flow's counters what was delivered, and where the rest went missing."""

from collections import defaultdict, deque
from collections.abc import Collection, Container, Mapping
from functools import reduce
from typing import NamedTuple

from controller.network.health import LinkHealth
from controller.network.topology import Topology
from controller.ports import PortId
from controller.reservations.forms import LiveFlowForm, TrafficReport
from controller.reservations.model.installed_path import InstalledPath
from controller.switches.counters import Count, Counters
from solvers.placement import Hop

_SAMPLE_S = 0.9
_MISSING_S = 4.4  # With the second in which the loss began, that makes five.
_TOLERATED_LOSS = 0.02
_SAMPLES_KEPT = 60
_SHARE_OF_SHORT_SAMPLES = 0.6
_CLEAN_SAMPLES = 2
_SHORTEST_HEADERS, _LONGEST_HEADERS = 42, 110  # From Ethernet to UDP or TCP.


class Loss(NamedTuple):
    hop: Hop
    text: str
    share: float


class _Sample(NamedTuple):
    """Totals: ``delivered`` by the receiver's name, and ``arrived`` by the port."""

    at: float
    offered: int
    admitted: Count
    delivered: dict[str, Count]
    arrived: dict[PortId, Count]


class DeliveryWatch:
    """``loss`` is set once admitted packets have gone missing for 5 s, and cleared when they arrive again.

    Switches' counters lag by up to a sample, each by its own amount. So no shortfall counts that is smaller
    than one sample's traffic.
    """

    def __init__(
        self, topology: Topology, health: LinkHealth, form: LiveFlowForm, *, has_run_before: bool
    ) -> None:
        self.counters = Counters()
        self.loss: Loss | None = None
        self._topology = topology
        self._health = health
        self._path: InstalledPath | None = None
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

    def follow(self, path: InstalledPath | None) -> None:
        """The switches have confirmed it. Unless it only extends the last, what was seen no longer counts."""
        last, self._path = self._path, path
        if not (last and path and last.version == path.version and last.links <= path.links):
            self._forget()

    def _forget(self) -> None:
        self.loss = None
        self._samples.clear()

    def take_counts(self, path: InstalledPath, answered: Container[int], now: float) -> None:
        """Call after each reading of the counters. The switches that have ``answered`` are up to date."""
        source, receivers = path.ends[:2]
        is_complete = all(end.port.dpid in answered for end in (source, *receivers))
        if self._is_baseline_due:
            self._is_baseline_due = not is_complete
            self.counters.start_from_here()
            return
        self._add_up(path)
        if not is_complete:
            self._samples.clear()
        elif not self._samples or now - self._samples[-1].at >= _SAMPLE_S:
            self._judge(path, answered, now)

    def _add_up(self, path: InstalledPath) -> None:
        """A receiver on the source's switch gets what is admitted."""
        counters, (source, receivers) = self.counters, path.ends[:2]
        admitted = (
            counters.offered.packets - counters.policed.packets,
            counters.offered.octets - counters.policed.octets,
        )
        self._ports.update((end.name, end.port) for end in receivers)
        if admitted == self._admitted_before and counters.sent == self._sent_before:
            return
        local = {end.name for end in receivers if end.node == source.node}
        for name, port in self._ports.items():
            now, before = (
                (admitted, self._admitted_before)
                if name in local
                else (_sent_by(port, counters.sent), _sent_by(port, self._sent_before))
            )
            self._delivered[name] = [
                t + a - b for t, a, b in zip(self._delivered[name], now, before, strict=True)
            ]
        self._admitted_before, self._sent_before = admitted, dict(counters.sent)

    def _judge(self, path: InstalledPath, answered: Container[int], now: float) -> None:
        samples, offered = self._samples, self.counters.offered.packets
        if samples and offered == samples[-1].offered and len(samples) > 1:
            return
        delivered = {end.name: Count(*self._delivered[end.name]) for end in path.ends.receivers}
        arrived = dict(self.counters.arrived)
        samples.append(last := _Sample(now, offered, Count(*self._admitted_before), delivered, arrived))
        if len(samples) < 2:
            return
        if not _is_short(samples[-2], last):
            self._clean += last.admitted.packets > samples[-2].admitted.packets
            if self.loss and self._clean >= _CLEAN_SAMPLES:
                self._health.delivered(self.loss.hop.link)
                self._forget()
                return
        else:
            self._clean = 0
        while len(samples) > 1 and not (_is_short(samples[0], samples[1]) and _is_short(samples[0], last)):
            samples.popleft()
        if self.loss is None and path.route.hops and self._has_lasted():
            hop = self._leak(path, answered)
            share = min(1, _missing(samples[0], last) / last.admitted.less(samples[0].admitted).packets)
            where = f"on link {hop.link}, from {hop.source} to {hop.target}"
            self.loss = Loss(hop, f"{share:.0%} of its packets vanish {where}", share)
        if self.loss:
            self._health.lost_packets(self.loss.hop.link, self.loss.hop.source, self.loss.share)

    def _has_lasted(self) -> bool:
        samples = list(self._samples)
        first, last = samples[0], samples[-1]
        short = sum(map(_is_short, samples, samples[1:]))
        return (
            last.at - first.at >= _MISSING_S
            and short >= _SHARE_OF_SHORT_SAMPLES * (len(samples) - 1)
            and _missing(first, last) > max(2, last.offered - samples[-2].offered)
        )

    def _leak(self, path: InstalledPath, answered: Container[int]) -> Hop:
        """Return the hop on which the most was lost.

        One that ends at a silent switch is taken to lose all.
        """
        first, last, topology, hops = self._samples[0], self._samples[-1], self._topology, path.route.hops

        admitted = last.admitted.less(first.admitted)

        def volume(count: Count) -> float:
            return admitted.packets - _vanished(admitted, count)

        def arrived(hop: Hop) -> float:
            port = PortId(topology.dpid(hop.target), topology.port(hop.link, hop.target))
            return volume(last.arrived.get(port, Count()).less(first.arrived.get(port, Count()))) * (
                port.dpid in answered
            )

        inflow = defaultdict(float, {path.ends.source.node: volume(admitted)})
        for hop in {(hop.link, hop.target): hop for hop in hops}.values():
            inflow[hop.target] += arrived(hop)
        whole = path.size.mbps
        return max(
            hops, key=lambda h: inflow[h.source] * (h.bandwidth_mbps / whole if whole else 1) - arrived(h)
        )


def _sent_by(port: PortId, sent: Mapping[PortId, Count]) -> Count:
    """That of a wide end, which has the number 0, stands for all the ports of its switch."""
    if port.number:
        return sent.get(port, Count())
    return reduce(Count.plus, (count for other, count in sent.items() if other.dpid == port.dpid), Count())


def _missing(first: _Sample, last: _Sample) -> float:
    """Count the packets that the worst served receiver did not get."""
    admitted = last.admitted.less(first.admitted)
    got = (
        count.less(first.delivered[name]) for name, count in last.delivered.items() if name in first.delivered
    )
    return max((_vanished(admitted, count) for count in got), default=0)


def _vanished(sent: Count, got: Count) -> float:
    """Count the packets that were lost on the way, as they were sent.

    Offloads merge and split large packets, which changes their number and their headers, but not their
    payload. So those are judged by their bytes, less the most that headers could explain.
    """
    fewer, size = sent.packets - got.packets, sent.octets / max(1, sent.packets)
    if size < 2 * _LONGEST_HEADERS:
        return fewer
    headers = _LONGEST_HEADERS if fewer > 0 else _SHORTEST_HEADERS
    return (sent.octets - got.octets - fewer * headers) / (size - headers)


def _is_short(first: _Sample, last: _Sample) -> bool:
    admitted = last.admitted.less(first.admitted).packets
    return admitted > 0 and _missing(first, last) > _TOLERATED_LOSS * admitted
