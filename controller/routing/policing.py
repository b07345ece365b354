"""Makes booked bandwidth hold for packets, with meters and queues.

A guaranteed flow is policed at its ingress. Where a port has a priority queue, such flows take it, and best
effort may use whatever they leave idle. Elsewhere, the best-effort rules that send into a link with bookings
share a meter that leaves those bookings free.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple, cast

from controller.journal import Journal
from controller.network.topology import Topology
from controller.ports import PortId
from controller.routing.queues import PriorityQueues
from controller.routing.tags import goes_first
from controller.switches.capabilities import Feature
from controller.switches.owner import Owner
from controller.switches.rules import Meter, Priority, Rule
from controller.switches.switch import Switch
from solvers.ledger import Kind, Resource
from solvers.placement import Route
from solvers.request import Flow
from topologies.model import Link

# Meters count whole frames, and users count payload.
TOLERANCE = 1.1
# Of a link's time: what a burst that is not booked may always take in the queue, and what it never may.
_LEAST_QUEUE_MS, _MOST_QUEUE_MS = 10, 100
_LEAST_BURST_KBIT = 160
_USABLE_SHARE, _LEAST_SHARE = 0.98, 0.01
_SQUEEZED_SHARE = 0.7
_MAX_KBIT = 2**32 - 1
_LINK = Kind.LINK
_YIELDS = attrgetter("yields")


def _meter(key: Hashable, kbps: float, burst_kbit: float) -> Meter:
    return Meter(
        key, min(_MAX_KBIT, max(1, round(kbps))), min(_MAX_KBIT, max(_LEAST_BURST_KBIT, round(burst_kbit)))
    )


def policer(key: Hashable, mbps: float, burst_ms: float) -> Meter:
    """TCP runs into a policer until it times out, and is then silent for 200 ms.

    The burst must save that up.
    """
    return _meter(key, 1000 * mbps * TOLERANCE, mbps * burst_ms)


def raised(meter: Meter, kbps: float, burst_kbit: float) -> Meter:
    return _meter(meter.key, meter.rate + kbps, meter.burst + burst_kbit)


class Share(NamedTuple):
    """One direction of a wired link with bookings. Rates are in kbit/s."""

    direction: Resource
    port: PortId
    capacity: float
    booked: float

    @property
    def unbooked(self) -> float:
        return max(0.0, self.capacity - self.booked)

    @property
    def spare(self) -> float:
        """What is left when all bookings use their policers' tolerance."""
        return _USABLE_SHARE * self.capacity - TOLERANCE * self.booked


class LinkShares:
    """Keeps best-effort traffic out of the way of each link's bookings, and of what is ``lent`` to borrowers.

    A direction lends its idle bookings if its port has a priority queue that works, and all the booked
    packets there have a tag that ``goes_first``, since the queue may be chosen by that.

    Any other direction has a meter. Its burst is a policer's, for TCP's sake. But a burst waits in the link's
    queue before reserved packets, so it is cut to what the flows with a delay bound can spare there. So is a
    loan's.
    """

    def __init__(
        self,
        switches: Mapping[int, Switch],
        topology: Topology,
        queues: PriorityQueues,
        journal: Journal,
        burst_ms: float,
    ) -> None:
        self.queues = queues
        self.lent: defaultdict[Hashable, float] = defaultdict(float)
        # Link directions on which a new booking leaves best-effort traffic less than it has been sending.
        self.squeezed: list[Resource] = []
        self.must_recall_loans = False
        self._burst_ms = burst_ms
        self._spared_by: dict[Hashable, list[tuple[Resource, int]]] = {}
        self._spared_ms: defaultdict[Resource, Counter[int]] = defaultdict(Counter)
        self._untagged_by: dict[Owner, tuple[tuple[int, int], ...]] = {}
        self._untagged: defaultdict[tuple[int, int], dict[Owner, None]] = defaultdict(dict)
        self._switches = switches
        self._topology = topology
        self._journal = journal
        self._changed = topology.ledger.watch()
        self._shares: dict[Hashable, Share] = {}
        self._meters: dict[tuple[int, int], Meter] = {}
        self._explained: dict[Resource, str] = {}

    def of(self, direction: Hashable) -> Share | None:
        return self._shares.get(direction)

    def apply(self, rules: Sequence[Rule]) -> Sequence[Rule]:
        """Meter the rules that yield, and let those of booked traffic take the priority queues."""
        may_queue = rules and not rules[0].yields and self.queues
        if may_queue or (self._meters and any(map(_YIELDS, rules))):
            return self.reapply(rules)
        return rules

    def reapply(self, rules: Sequence[Rule]) -> Sequence[Rule]:
        """As ``apply``, for rules that may have a meter or a queue which they no longer need."""
        return [self._metered(r) if r.yields else self._queued(r) if _is_booked(r) else r for r in rules]

    def note(
        self, owner: Owner, rules: Sequence[Rule] = (), carried: Sequence[tuple[Flow, Route]] = ()
    ) -> None:
        """Call whenever an owner's booking changes."""
        self._note_bounds(owner, carried)
        for port in self._untagged_by.pop(owner, ()):
            del self._untagged[port][owner]
        if untagged := {
            (rule.dpid, output.port)
            for rule in filter(_is_booked, rules)
            for output in rule.outputs
            if not goes_first(output.eth_dst or rule.match.eth_dst or "")
        }:
            self._untagged_by[owner] = tuple(untagged)
            for port in untagged:
                self._untagged[port][owner] = None

    def link_added(self, link: Link) -> None:
        """Its bookings may be older than it is: they outlast a restart, and a switch's absence."""
        for sender in (link.source, link.target):
            self._changed[Resource(_LINK, link.id, sender)] = 0
            port = self._port(link.id, sender)
            if port.number not in self.queues.at(port.dpid).working and port.dpid in self._switches:
                self.queues.look_at(self._switches[port.dpid])

    def follow_ledger(self) -> list[str]:
        """Bring the rates up to date. Return the links whose rules are to gain or lose a meter or a queue."""
        toggled = []
        while self.queues.changed:
            for link, node, neighbour in self._topology.known.arcs_from.get(self.queues.changed.pop(), ()):
                ways = Resource(_LINK, link.id, node), Resource(_LINK, link.id, neighbour)
                self._changed.setdefault(ways[0], 0)
                toggled += [link.id] * any(way in self._shares for way in ways)
        changed = [resource for resource in self._changed if resource.kind is _LINK]
        self._changed.clear()
        return toggled + [direction.name for direction in changed if self._follow(direction)]

    # Lending to best-effort traffic.

    def against_lending(self, link: str, sender: str) -> str | None:
        """Say why best effort may not use what is booked but idle in one direction of a wired link."""
        port, queue = self._port(link, sender), self.queues.id
        listed, working = self.queues.at(port.dpid)
        if not queue:
            return "the option priority_queue is 0"
        if port.number not in listed:
            return f"port {port.number} of {sender} has no queue {queue}"
        if port.number not in working:
            return f"set_queue does not reach queue {queue} on port {port.number} of {sender}"
        if untagged := self._untagged.get(port):
            return f"{next(iter(untagged)).name} crosses it without a reservation's tag"
        return None

    def would_lend_with_a_tag(self, owner: Owner) -> bool:
        ports = self._untagged_by.get(owner, ()) if self.queues else ()
        return any(port in self.queues.at(dpid).working for dpid, port in ports)

    # Lending to borrowers.

    def against_loans(self, direction: Hashable) -> str | None:
        """A loan needs a known capacity, and a queue or a meter that shows what best effort uses."""
        if (share := self.of(direction)) is None:
            link = cast("Resource", direction).name
            return (
                f"link {link} {'has no known capacity' if link in self._topology.guessed else 'is no cable'}"
            )
        switch = self._switches.get(share.port.dpid)
        lacks = (Feature.RATE_METERS, Feature.SPARE_METERS) if share.port in self._meters else ()
        if switch and any(map(switch.table.capabilities.lacks, lacks)):
            return f"switch {switch.node} has no priority queue and no meter for link {share.direction.name}"
        return None

    def lend(self, direction: Hashable, more_kbps: float) -> None:
        self.lent[direction] += more_kbps
        self._changed.setdefault(cast("Resource", direction), 0)

    def burst_for(self, kbps: float, directions: Iterable[Hashable]) -> float:
        """Return the burst in kbit for a rate that is not booked."""
        shares = filter(None, map(self.of, directions))
        return (
            min([kbps * self._burst_ms, *(s.capacity * self._queue_ms(s.direction) for s in shares)]) / 1000
        )

    def _follow(self, direction: Resource) -> bool:
        """Say whether it has gained or lost its meter."""
        topology, before = self._topology, self._shares.pop(direction, None)
        had = self._meters.pop(before.port, None) if before else None
        link = topology.known.link.get(direction.name)
        if not (link and link.id not in topology.guessed and (bits := topology.ledger.used(direction))):
            return had is not None
        port = self._port(link.id, direction.sender)
        share = self._shares[direction] = Share(direction, port, 1000 * link.capacity_mbps, bits / 1000)
        if share.booked > (booked_before := before.booked if before else 0):
            self._note_growth(share, booked_before)
        if obstacle := self.against_lending(link.id, direction.sender):
            self._set_meter(share)
            self._explain(direction, obstacle)
        return (had and had.key) != (port if obstacle else None)

    def _note_growth(self, share: Share, booked_before: float) -> None:
        self.must_recall_loans |= self.lent.get(share.direction, 0) > 0
        measured = self._topology.ledger.used(share.direction._replace(kind=Kind.MEASURED)) / 1000
        # Idle bookings hide best-effort traffic in the measurement, so a full link counts too.
        is_tight = measured - booked_before > _SQUEEZED_SHARE * max(
            _LEAST_SHARE * share.capacity, share.spare
        )
        if is_tight or share.booked >= _SQUEEZED_SHARE * share.capacity:
            self.squeezed.append(share.direction._replace(kind=Kind.ROUTES))

    def _set_meter(self, share: Share) -> None:
        left = max(_LEAST_SHARE * share.capacity, share.spare - self.lent.get(share.direction, 0))
        meter = self._meters[share.port] = _meter(share.port, left, self.burst_for(left, [share.direction]))
        if switch := self._switches.get(share.port.dpid):
            switch.table.meters.retune(meter)

    def _explain(self, direction: Resource, obstacle: str) -> None:
        if self._explained.get(direction) != obstacle:
            self._explained[direction], (_, link, sender) = obstacle, direction
            text = f"what is booked on link {link} from {sender} is not lent: {obstacle}"
            self._journal.info("link.not_lent", text, link=link, node=sender)

    def _note_bounds(self, owner: Owner, carried: Sequence[tuple[Flow, Route]]) -> None:
        """A flow's hops share equally what it can spare."""
        for direction, spare_ms in self._spared_by.pop(owner, ()):
            self._spared_ms[direction] -= Counter([spare_ms])
            self._changed.setdefault(direction, 0)
        for flow, route in carried:
            if flow.max_delay_ms is None or not route.hops:
                continue
            links = self._topology.known.link
            delay_ms = sum(links[hop.link].delay_ms for hop in route.hops if hop.link in links)
            spare_ms = int(max(0, min(_MOST_QUEUE_MS, (flow.max_delay_ms - delay_ms) / len(route.hops))))
            for direction in (Resource(_LINK, hop.link, hop.source) for hop in (*route.hops, *route.backup)):
                self._spared_by.setdefault(owner, []).append((direction, spare_ms))
                self._spared_ms[direction][spare_ms] += 1
                self._changed.setdefault(direction, 0)

    def _queue_ms(self, direction: Resource) -> int:
        return max(_LEAST_QUEUE_MS, min(self._spared_ms[direction], default=_MOST_QUEUE_MS))

    def _port(self, link: str, sender: str) -> PortId:
        return PortId(self._topology.dpid(sender), self._topology.port(link, sender))

    def _metered(self, rule: Rule) -> Rule:
        """A rule has one meter, so one that branches takes the narrowest."""
        next_hops = (
            hop for output in rule.outputs for hop in (output, *(output.others if output.weight else ()))
        )
        meters = [meter for hop in next_hops if (meter := self._meters.get((rule.dpid, hop.port)))]
        narrowest = min(meters, key=lambda meter: meter.rate, default=None)
        return rule if narrowest is rule.meter else rule._replace(meter=narrowest)

    def _queued(self, rule: Rule) -> Rule:
        listed, queue = self.queues.at(rule.dpid).listed, self.queues.id
        if all(output.queue == queue * (output.port in listed) for output in rule.outputs):
            return rule
        return rule._replace(
            outputs=tuple(o._replace(queue=queue * (o.port in listed)) for o in rule.outputs)
        )


def _is_booked(rule: Rule) -> bool:
    """Whether it carries a policed flow or a control path."""
    return not (rule.yields or rule.table) and Priority.BEST_EFFORT <= rule.priority < Priority.CONTROL
