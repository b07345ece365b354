"""A flow table that behaves as OpenFlow 1.3 says, so that tests can ask where a packet comes out."""

import math
import random
from collections import Counter, defaultdict
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, lru_cache
from ipaddress import ip_address, ip_network
from itertools import zip_longest
from operator import itemgetter

from controller.packets.frames import TAGGED, MalformedError, mac_bytes, parse_frame
from controller.ports import PortId
from controller.standing.tables import FROM_A_HOST, ROUTES
from controller.switches.cookies import COUNTED, IN_TRANSIT, is_our_cookie
from controller.switches.counters import UNAVAILABLE
from controller.switches.listing import FlowList
from controller.switches.messages import (
    AddFlow,
    DeleteFlow,
    DeleteGroup,
    DeleteMeter,
    FlowRemoved,
    MeterConfig,
    MeterFeatures,
    MeterStat,
    PacketIn,
    PacketOut,
    PortStat,
    Query,
    QueueStat,
    Refused,
    Reply,
    SetGroup,
    SetMeter,
    SetPort,
)
from controller.switches.rules import CONTROLLER_PORT, NEXT_TABLE, POP_LABEL, GroupType, Match, Rule
from tests.controller.fakes.listing import listed_group, listed_rule


class Quirk(Enum):
    """What real switches have been seen to do."""

    HIDDEN_RULES = auto()  # Table 0 holds two fewer than it says.
    IGNORES_PORT_MOD = auto()
    NO_SPEED = auto()
    RATE_METERS_ONLY = auto()  # And it does not say so.
    SLOW_REFILL = auto()
    STALE_PORT_STATUS = auto()  # A port that comes up is not reported.
    NO_PACKET_COUNTS = auto()
    NO_COUNTS = auto()
    AUXILIARY_CONNECTION = auto()
    NO_SELECT_GROUPS = auto()
    FEW_METERS = auto()  # Eight, though it says more.


@dataclass
class FakeFlow:
    rule: Rule
    cookie: int
    group_id: int | None
    used_at: float
    meter_id: int | None = None
    packets: int = 0
    octets: int = 0
    shared: tuple = ()

    @property
    def groups(self):
        return {self.group_id, *self.shared} - {None, 0}

    def forget_ways_without_groups(self):
        """Only the connection that sent the rule knows of them."""
        pairs = zip_longest(self.rule.outputs, self.shared)
        outputs = tuple(output if group else output._replace(weight=0, others=()) for output, group in pairs)
        self.rule = self.rule._replace(outputs=outputs) if self.group_id is None else self.rule

    def counts(self, quirks):
        has_no_packets = quirks & {Quirk.NO_PACKET_COUNTS, Quirk.NO_COUNTS}
        return (
            UNAVAILABLE if has_no_packets else self.packets,
            UNAVAILABLE if Quirk.NO_COUNTS in quirks else self.octets,
        )

    def listed(self, quirks):
        rule = listed_rule(self.rule, self.group_id, self.meter_id, self.shared)
        packets, octets = self.counts(quirks)
        rule = rule._replace(cookie=self.cookie, packets=packets, octets=octets)
        return FlowList([self.cookie], [packets], [octets], [rule.instructions], lambda _: rule)


@dataclass
class Bucket:
    """A meter's state."""

    tokens: float
    at: float
    dropped_packets: int = 0
    dropped_octets: int = 0
    octets: int = 0


_LISTED = {
    Query.FLOWS: lambda flow: flow.rule.table == 0,
    Query.ENTERING_FLOWS: lambda flow: flow.rule.table == 0 and not flow.cookie & IN_TRANSIT,
    Query.ALL_FLOWS: lambda flow: True,
    Query.COUNTED_FLOWS: lambda flow: is_our_cookie(flow.cookie) and flow.cookie & COUNTED,
    Query.PAIR_FLOWS: lambda flow: (
        flow.rule.table == ROUTES and (flow.rule.match.metadata or 0) & FROM_A_HOST
    ),
}


class FakeSwitch:
    def __init__(self, network, dpid, size, quirks=()):
        self.quirks = set(quirks)
        self.network = network
        self.dpid = dpid
        self.size = size
        self.tables, self.later_size = 5, 10**6
        self.connection = None
        self.flows = {}
        self._slots, self._tables = [], defaultdict(list)
        self.groups = {}
        self.group_octets = defaultdict(Counter)  # By group, and then by bucket.
        self.meters = {}
        self.buckets = {}
        self.queues = {}  # The bytes that each has sent, by port and queue id.
        self.obeys_set_queue = True
        self.refuses = lambda message: None

    def tell(self, event):
        if self.connection is None:
            return
        is_aside = Quirk.AUXILIARY_CONNECTION in self.quirks and isinstance(event, PacketIn)
        self.network.to_controller.append((-self.connection if is_aside else self.connection, event))

    def handle(self, xid, message):
        if code := self.refuses(message) or self._refusal(message):
            self.network.refusals.append(code)
            self.tell(Refused(xid, "FAILED", code))
        elif isinstance(message, Query):
            items = self._answer(message)
            self.tell(Reply(xid, items[:5], more=len(items) > 5))
            if len(items) > 5:
                self.tell(Reply(xid, items[5:]))
        else:
            self._obey(message)

    def _obey(self, message):
        match message:
            case AddFlow(rule, cookie, group_id, meter_id, shared):
                old = self.flows.get(rule.slot)
                counts = (old.packets, old.octets) if old else ()
                self.flows[rule.slot] = FakeFlow(
                    rule, cookie, group_id, self.network.now, meter_id, *counts, shared=shared
                )
            case SetMeter(meter_id, meter, _):
                self.meters[meter_id], self.buckets[meter_id] = meter, Bucket(meter.burst, self.network.now)
            case DeleteMeter(meter_id):
                self.delete(lambda flow: flow.meter_id == meter_id)
                self.meters.pop(meter_id, None)
            case SetPort(number, _, enabled) if Quirk.IGNORES_PORT_MOD not in self.quirks:
                self.network.set_port(PortId(self.dpid, number), enabled)
            case DeleteFlow(cookie, table):
                self.delete(lambda flow: flow.cookie == cookie and flow.rule.table == table)
            case SetGroup(group_id, rule, _):
                self.groups[group_id] = rule
                self.group_octets.pop(group_id, None)
            case DeleteGroup(group_id):
                self.delete(lambda flow: group_id in flow.groups)
                self.groups.pop(group_id, None)
            case PacketOut(outputs, data):
                self._output(outputs, data, CONTROLLER_PORT, 0, None, 0)

    def delete(self, chosen, expired=False):
        for slot, flow in list(self.flows.items()):
            if chosen(flow):
                del self.flows[slot]
                self.tell(FlowRemoved(flow.cookie, expired, *flow.counts(self.quirks)))

    def expire(self):
        self.delete(
            lambda flow: 0 < flow.rule.idle_timeout_s <= self.network.now - flow.used_at, expired=True
        )

    def receive(self, port, data, hops=0):
        assert hops <= 4 * len(self.network.switches), "a packet loops"
        metadata = 0
        for table in range(self.tables):
            fields = (*_fields(data)[:-1], metadata)
            if (flow := self._look_up(table, port, fields)) is None:
                return
            flow.packets, flow.used_at = flow.packets + 1, self.network.now
            flow.octets += len(data)
            if flow.meter_id is not None and not self._passes(flow.meter_id, data):
                return
            steps = (
                [flow.group_id]
                if flow.group_id
                else [g or o for o, g in zip_longest(flow.rule.outputs, flow.shared)]
            )
            for step in steps:
                if isinstance(step, int):
                    for bucket in self._buckets(self.groups[step], fields):
                        self.group_octets[step][bucket] += len(data)
                        self._output([bucket], data, port, hops, self.groups[step].in_port, table)
                else:
                    data = self._output([step], data, port, hops, flow.rule.in_port, table)
                    metadata |= step.metadata
            if [output.port for output in flow.rule.outputs[-1:]] != [NEXT_TABLE]:
                return

    def _look_up(self, table, port, fields):
        if (slots := list(self.flows)) != self._slots:
            self._slots, self._tables = slots, defaultdict(list)
            for slot in sorted(slots, key=itemgetter(2), reverse=True):
                self._tables[slot[1]].append((slot, _conditions(slot[4])))
        for slot, conditions in self._tables[table]:
            if slot[3] in (None, port):
                for place, wanted, is_masked in conditions:
                    if fields[place] != wanted and not (is_masked and _is_within(fields[place], wanted)):
                        break
                else:
                    return self.flows[slot]
        return None

    def _passes(self, meter_id, data):
        meter, bucket, now = self.meters[meter_id], self.buckets[meter_id], self.network.now
        if Quirk.SLOW_REFILL in self.quirks:
            now = max(bucket.at, int(now))
        bucket.octets += len(data)
        bucket.tokens, bucket.at = min(meter.burst, bucket.tokens + meter.rate * (now - bucket.at)), now
        if bucket.tokens >= (cost := 1 if meter.per_packet else 8 * len(data) / 1000):
            bucket.tokens -= cost
            return True
        bucket.dropped_packets += 1
        bucket.dropped_octets += len(data)
        return False

    def _buckets(self, group, fields):
        if group.group is GroupType.ALL:
            return group.outputs
        live = [bucket for bucket in group.outputs if self.network.is_up(PortId(self.dpid, bucket.port))]
        if group.group is GroupType.SELECT and live:
            slots, first = _slots(group.outputs), random.Random(f"{fields[2:7]}").getrandbits(16)
            return [next(b for n in range(len(slots)) if (b := slots[(first + n) % len(slots)]) in live)]
        return live[:1]

    def _output(self, outputs, data, in_port, hops, named_in_port, table):
        """A frame goes back out of its input port only if the rule names that, and so says IN_PORT."""
        for output in outputs:
            if output.eth_dst:
                data = mac_bytes(output.eth_dst) + data[6:]
            if output.eth_src:
                data = data[:6] + mac_bytes(output.eth_src) + data[12:]
            if output.label == POP_LABEL:
                data = data[:12] + data[16:]
            elif output.label:
                data = data[:12] + b"\x81\0" + (output.label & ~TAGGED).to_bytes(2) + data[12:]
            if output.port == NEXT_TABLE:
                break
            port = in_port if output.port == named_in_port else output.port
            if port == CONTROLLER_PORT:
                self.tell(PacketIn(in_port, data, table))
            elif port != in_port or output.port == named_in_port:
                if (queue := (port, output.queue * self.obeys_set_queue)) in self.queues:
                    self.queues[queue] += len(data)
                self.network.transmit(self.dpid, port, data, hops + 1)
        return data

    def in_table(self, table=0):
        return [flow for flow in self.flows.values() if flow.rule.table == table]

    def _refusal(self, message):
        quirks, room = self.quirks, self.size - 2 * (Quirk.HIDDEN_RULES in self.quirks)
        match message:
            case AddFlow(rule) if (
                not rule.table and rule.slot not in self.flows and len(self.in_table()) >= room
            ):
                return "TABLE_FULL"
            case AddFlow(_, _, group_id, _, shared) if {group_id, *shared} - {None, 0} - self.groups.keys():
                return "BAD_OUT_GROUP"
            case SetGroup(group_id, _, exists) if exists != (group_id in self.groups):
                return "UNKNOWN_GROUP" if exists else "GROUP_EXISTS"
            case AddFlow(_, _, _, meter_id) if meter_id is not None and meter_id not in self.meters:
                return "UNKNOWN_METER"
            case SetMeter(meter_id, _, exists) if exists != (meter_id in self.meters):
                return "UNKNOWN_METER" if exists else "METER_EXISTS"
            case SetMeter(_, meter) if meter.per_packet and Quirk.RATE_METERS_ONLY in quirks:
                return "BAD_FLAGS"
            case SetMeter(_, _, False) if len(self.meters) >= 8 and Quirk.FEW_METERS in quirks:
                return "OUT_OF_METERS"
            case SetGroup(_, rule) if rule.group is GroupType.SELECT and Quirk.NO_SELECT_GROUPS in quirks:
                return "BAD_TYPE"
        return None

    def _answer(self, query):
        network, flows = self.network, self.flows.values()
        match query:
            case Query.TABLE_SIZE:
                return [(table, self.later_size if table else self.size) for table in range(self.tables)]
            case _ if query in _LISTED:
                return [flow.listed(self.quirks) for flow in flows if _LISTED[query](flow)]
            case Query.GROUPS:
                return [listed_group(*item) for item in self.groups.items()]
            case Query.GROUP_COUNTS:
                return [(n, [self.group_octets[n][b] for b in g.outputs]) for n, g in self.groups.items()]
            case Query.METERS:
                return [MeterConfig(*item) for item in self.meters.items()]
            case Query.METER_DROPS:
                return [
                    MeterStat(n, bucket.dropped_packets, bucket.dropped_octets, bucket.octets)
                    for n in self.meters
                    for bucket in [self.buckets[n]]
                ]
            case Query.PORT_STATES:
                return network.ports_of(self.dpid)
            case Query.QUEUES:
                return [QueueStat(*queue, octets) for queue, octets in self.queues.items()]
            case Query.PORTS:
                ports = [port for port in {*network.sent_bytes, *network.peers} if port.dpid == self.dpid]
                counts = (
                    network.received_packets,
                    network.sent_packets,
                    network.received_bytes,
                    network.sent_bytes,
                )
                return [PortStat(port.number, *(count[port] for count in counts)) for port in ports]
        return {Query.GROUP_LIMIT: [1000], Query.METER_LIMIT: [MeterFeatures(1000)]}.get(query, [])


@lru_cache(256)
def _slots(buckets):
    """As in Open vSwitch, all switches hash alike, and deal the slots to the buckets by Webster's method."""
    least = min(bucket.weight for bucket in buckets)
    size = max(16, 1 << (math.ceil(sum(bucket.weight for bucket in buckets) / least) - 1).bit_length())
    assert size <= 64, "Open vSwitch would hash in another way"
    divisors, slots = [1] * len(buckets), []
    for _ in range(size):
        winner = max(range(len(buckets)), key=lambda n: buckets[n].weight / divisors[n])
        divisors[winner] += 2
        slots.append(buckets[winner])
    return slots


@lru_cache(256)
def _fields(data):
    try:
        frame = parse_frame(data)
    except MalformedError:
        return Match(None, data[:6].hex(":"), eth_src=data[6:12].hex(":"))
    above = frame.arp[:1] if frame.arp else frame.ip or ()
    vlan = frame.vlan and frame.vlan | int.from_bytes(data[14:16])
    return Match(frame.eth_type, frame.destination, *above, eth_src=frame.source, vlan=vlan, dscp=frame.dscp)


@cache
def _conditions(match):
    """A VLAN without a priority matches any."""
    return [
        (place, wanted, "/" in str(wanted) or (Match._fields[place] == "vlan" and wanted < 2 * TAGGED))
        for place, wanted in enumerate(match)
        if wanted is not None
    ]


@cache
def _is_within(address, wanted):
    if isinstance(wanted, int):
        return address is not None and address % (2 * TAGGED) == wanted
    value, _, mask = wanted.partition("/")
    if ":" in mask:
        return int.from_bytes(mac_bytes(address)) & int.from_bytes(mac_bytes(mask)) == int.from_bytes(
            mac_bytes(value)
        )
    return address is not None and ip_address(address) in ip_network(wanted)
