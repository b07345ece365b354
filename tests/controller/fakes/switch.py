"""A flow table that behaves as OpenFlow 1.3 says, so that tests can ask where a packet comes out."""

import random
from dataclasses import dataclass

from controller.packets.frames import MalformedError, mac_bytes, parse_frame
from controller.ports import PortId
from controller.switches.cookies import COUNTED, is_our_cookie
from controller.switches.messages import (
    Actions,
    AddFlow,
    DeleteFlow,
    DeleteGroup,
    DeleteMeter,
    FlowList,
    FlowRemoved,
    GroupStat,
    MeterConfig,
    PacketIn,
    PacketOut,
    PortStat,
    Query,
    Refused,
    Reply,
    SetGroup,
    SetMeter,
    SetPort,
)
from controller.switches.rules import CONTROLLER_PORT, GroupType, Match, Rule


@dataclass
class FakeFlow:
    rule: Rule
    cookie: int
    group_id: int | None
    used_at: float
    meter_id: int | None = None
    packets: int = 0
    octets: int = 0

    def listed(self):
        actions = Actions(self.rule.outputs if self.group_id is None else (), self.group_id, self.meter_id)
        rule = Rule(*self.rule.slot, (), idle_timeout_s=self.rule.idle_timeout_s)
        return FlowList([self.cookie], [self.packets], [self.octets], [actions], lambda _: rule)


@dataclass
class Bucket:
    """A meter's state."""

    tokens: float
    at: float
    dropped_packets: int = 0
    dropped_octets: int = 0


class FakeSwitch:
    def __init__(self, network, dpid, size):
        self.network = network
        self.dpid = dpid
        self.size = size
        self.tables = 1
        self.connection = None
        self.flows = {}
        self.groups = {}
        self.meters = {}
        self.buckets = {}
        self.refuses = lambda message: None

    def tell(self, event):
        if self.connection is not None:
            self.network.to_controller.append((self.connection, event))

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
            case AddFlow(rule, cookie, group_id, meter_id):
                old = self.flows.get(rule.slot)
                counts = (old.packets, old.octets) if old else ()
                self.flows[rule.slot] = FakeFlow(rule, cookie, group_id, self.network.now, meter_id, *counts)
            case SetMeter(meter_id, meter, _):
                self.meters[meter_id], self.buckets[meter_id] = meter, Bucket(meter.burst, self.network.now)
            case DeleteMeter(meter_id):
                self.delete(lambda flow: flow.meter_id == meter_id)
                self.meters.pop(meter_id, None)
            case SetPort(number, _, enabled):
                self.network.set_port(PortId(self.dpid, number), enabled)
            case DeleteFlow(cookie):
                self.delete(lambda flow: flow.cookie == cookie)
            case SetGroup(group_id, rule, _):
                self.groups[group_id] = rule
            case DeleteGroup(group_id):
                self.delete(lambda flow: flow.group_id == group_id)
                self.groups.pop(group_id, None)
            case PacketOut(outputs, data):
                self._output(outputs, data, None, 0)

    def delete(self, chosen, expired=False):
        for slot, flow in list(self.flows.items()):
            if chosen(flow):
                del self.flows[slot]
                self.tell(FlowRemoved(flow.cookie, expired, flow.packets, flow.octets))

    def expire(self):
        self.delete(
            lambda flow: 0 < flow.rule.idle_timeout_s <= self.network.now - flow.used_at, expired=True
        )

    def receive(self, port, data, hops=0):
        assert hops <= 3 * len(self.network.switches), "a packet loops"
        try:
            frame = parse_frame(data)
            fields = Match(frame.eth_type, frame.destination, *(frame.ip or ()), eth_src=frame.source)
        except MalformedError:
            fields = Match()
        matching = [
            flow
            for flow in self.flows.values()
            if flow.rule.in_port in (None, port)
            and all(
                wanted is None or wanted == got for wanted, got in zip(flow.rule.match, fields, strict=True)
            )
        ]
        if matching:
            flow = max(matching, key=lambda flow: flow.rule.priority)
            flow.packets, flow.used_at = flow.packets + 1, self.network.now
            flow.octets += len(data)
            if flow.meter_id is not None and not self._passes(flow.meter_id, data):
                return
            if flow.group_id is None:
                self._output(flow.rule.outputs, data, port, hops)
            else:
                for bucket in self._buckets(self.groups[flow.group_id], fields):
                    self._output([bucket], data, port, hops)

    def _passes(self, meter_id, data):
        meter, bucket, now = self.meters[meter_id], self.buckets[meter_id], self.network.now
        bucket.tokens, bucket.at = min(meter.burst, bucket.tokens + meter.rate * (now - bucket.at)), now
        if bucket.tokens >= (cost := 1 if meter.per_packet else 8 * len(data) / 1000):
            bucket.tokens -= cost
            return True
        bucket.dropped_packets += 1
        bucket.dropped_octets += len(data)
        return False

    def _buckets(self, group, fields):
        if group.group is GroupType.SELECT:
            weights = [bucket.weight for bucket in group.outputs]
            return random.Random(f"{self.dpid} {fields[2:7]}").choices(group.outputs, weights)
        if group.group is GroupType.FAST_FAILOVER:
            return [bucket for bucket in group.outputs if self.network.is_up(PortId(self.dpid, bucket.port))][
                :1
            ]
        return group.outputs

    def _output(self, outputs, data, in_port, hops):
        for output in outputs:
            if output.eth_dst:
                data = mac_bytes(output.eth_dst) + data[6:]
            if output.eth_src:
                data = data[:6] + mac_bytes(output.eth_src) + data[12:]
            if output.port == CONTROLLER_PORT:
                self.tell(PacketIn(in_port, data))
            else:
                self.network.transmit(self.dpid, output.port, data, hops + 1)

    def _refusal(self, message):
        match message:
            case AddFlow(rule) if rule.slot not in self.flows and len(self.flows) >= self.size:
                return "TABLE_FULL"
            case AddFlow(_, _, group_id) if group_id is not None and group_id not in self.groups:
                return "BAD_OUT_GROUP"
            case SetGroup(group_id, _, exists) if exists != (group_id in self.groups):
                return "UNKNOWN_GROUP" if exists else "GROUP_EXISTS"
            case AddFlow(_, _, _, meter_id) if meter_id is not None and meter_id not in self.meters:
                return "UNKNOWN_METER"
            case SetMeter(meter_id, _, exists) if exists != (meter_id in self.meters):
                return "UNKNOWN_METER" if exists else "METER_EXISTS"
        return None

    def _answer(self, query):
        network, flows = self.network, self.flows.values()
        match query:
            case Query.TABLE_SIZE:
                return [(table, self.size) for table in range(self.tables)]
            case Query.GROUP_LIMIT | Query.METER_LIMIT:
                return [1000]
            case Query.FLOWS:
                return [flow.listed() for flow in flows]
            case Query.COUNTED_FLOWS:
                return [
                    flow.listed() for flow in flows if is_our_cookie(flow.cookie) and flow.cookie & COUNTED
                ]
            case Query.GROUPS:
                return [GroupStat(number, rule.group, rule.outputs) for number, rule in self.groups.items()]
            case Query.METERS:
                return [MeterConfig(*item) for item in self.meters.items()]
            case Query.METER_DROPS:
                return [
                    (n, self.buckets[n].dropped_packets, self.buckets[n].dropped_octets) for n in self.meters
                ]
            case Query.PORTS:
                ports = [port for port in {*network.sent_bytes, *network.peers} if port.dpid == self.dpid]
                return [PortStat(p.number, network.received_packets[p], network.sent_bytes[p]) for p in ports]
        return []
