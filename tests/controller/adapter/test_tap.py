"""What the core, and what Ryu, get from the bytes that a switch sends."""

import struct
from dataclasses import replace
from types import SimpleNamespace

import pytest
from eventlet.green import socket as green_socket
from hypothesis import given, settings
from hypothesis import strategies as st
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from benchmarks.scripted.table import Rule as KeptRule
from controller.adapter.encode import GROUP_TYPES, PROTOCOL, encode
from controller.adapter.listed import read_meter_drops, read_meters
from controller.adapter.pump import Pump
from controller.adapter.tap import Tap
from controller.switches.listing import Action, Instructions
from controller.switches.messages import Connected, FlowRemoved, PacketIn, Refused, Reply
from controller.switches.rules import GroupType, Meter, Output
from tests.controller.adapter.strategies import added_flows, ports, rules, unsigned
from tests.controller.fakes.listing import described


def message(kind, body=b"", xid=0):
    return struct.pack("!BBHI", of.OFP_VERSION, kind, 8 + len(body), xid) + body


def statistics(kind, body, more=False):
    return message(of.OFPT_MULTIPART_REPLY, struct.pack("!HH4x", kind, more) + body, xid=9)


def packet_in(port, frame, before=b"", after=b""):
    fields = before + struct.pack("!II", of.OXM_OF_IN_PORT, port) + after
    match = struct.pack("!HH", of.OFPMT_OXM, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)
    return message(of.OFPT_PACKET_IN, struct.pack("!iH10x", -1, len(frame)) + match + bytes(2) + frame)


def ryu_reads(data):
    return parser.msg_parser(PROTOCOL, *struct.unpack_from("!BBHI", data), data)


METADATA = struct.pack("!IQ", of.OXM_OF_METADATA, 5)
BARRIER, ECHO_REQUEST = message(of.OFPT_BARRIER_REPLY, xid=7), message(of.OFPT_ECHO_REQUEST, b"hello")
ERROR = message(of.OFPT_ERROR, struct.pack("!HH", of.OFPET_FLOW_MOD_FAILED, of.OFPFMFC_TABLE_FULL), xid=6)


class Connection:
    """A datapath whose socket gives ``data`` in pieces, and then ends."""

    def __init__(self, data, piece=1000, observed=(), state=MAIN_DISPATCHER):
        pieces = (data[at : at + piece] for at in range(0, len(data), piece))
        self.socket = SimpleNamespace(recv=lambda _: next(pieces, b""))
        self.ofp_brick = SimpleNamespace(observers={event: {"other app": set()} for event in observed})
        self.id, self.xid, self.address, self.ports = 1, 0, ("127.0.0.1", 1), {}
        self.state, self.unreplied_echo_requests = state, []
        self.heard = []
        self.listener = SimpleNamespace(
            connect=lambda _: None, handle=lambda _, events: self.heard.extend(events)
        )
        self.tap = Tap(self, self.listener)

    def drain(self):
        """Return the core's events after the first, and Ryu's bytes."""
        for_ryu = b"".join(iter(lambda: self.tap.recv(8), b""))
        assert isinstance(self.heard[0], Connected)
        return self.heard[1:], for_ryu


@pytest.mark.parametrize("piece", [1, 7, 50, 1000])
def test_events_keep_their_order_and_ryu_gets_only_what_it_needs(piece):
    data = packet_in(3, b"frame") + ECHO_REQUEST + ERROR + BARRIER
    events = [PacketIn(3, b"frame"), Refused(6, "FLOW_MOD_FAILED", "TABLE_FULL"), Reply(7)]
    assert Connection(data, piece).drain() == (events, ECHO_REQUEST + ERROR)


def test_another_app_gets_whole_messages_of_the_kinds_that_it_listens_for():
    connection = Connection(BARRIER + packet_in(3, b"frame"), observed=[ofp_event.EventOFPPacketIn])
    assert connection.drain() == ([Reply(7), PacketIn(3, b"frame")], packet_in(3, b"frame"))


def test_ryu_gets_the_replies_to_its_own_echoes():
    reply = message(of.OFPT_ECHO_REPLY, xid=4)
    assert Connection(reply).drain()[1] == b""
    connection = Connection(reply)
    connection.unreplied_echo_requests.append(4)
    assert connection.drain()[1] == reply


def test_the_core_hears_nothing_of_the_handshake_and_everything_after():
    connection = Connection(BARRIER + packet_in(3, b"frame"), state=CONFIG_DISPATCHER)
    assert (connection.tap.recv(8), connection.heard) == (BARRIER, [])
    connection.state = MAIN_DISPATCHER
    assert connection.drain() == ([PacketIn(3, b"frame")], b"")


@pytest.mark.parametrize(
    "malformed",
    [
        message(of.OFPT_PACKET_IN, bytes(5)),
        message(of.OFPT_PORT_STATUS),
        statistics(of.OFPMP_FLOW, bytes(56)),
        statistics(of.OFPMP_PORT_STATS, bytes(100)),
        statistics(of.OFPMP_GROUP_DESC, struct.pack("!HBxI16x", 24, of.OFPGT_ALL, 1)),
        statistics(of.OFPMP_GROUP_DESC, struct.pack("!HBxI", 24, of.OFPGT_ALL, 1)),
        struct.pack("!BBHI", of.OFP_VERSION, of.OFPT_FLOW_REMOVED, 0, 0),
    ],
)
def test_a_malformed_message_is_named_and_skipped(malformed, caplog):
    assert Connection(malformed + BARRIER).drain()[0] == [Reply(7)]
    assert f"malformed message of type {malformed[1]} from switch 0000000000000001" in caplog.text


@settings(deadline=None)
@given(ports, st.binary(max_size=80), st.sampled_from([b"", METADATA]), st.booleans())
def test_a_packet_in_is_read_as_ryu_reads_it(port, frame, other_field, port_is_first):
    data = packet_in(port, frame, **{"after" if port_is_first else "before": other_field})
    parsed = ryu_reads(data)
    assert Connection(data).drain()[0] == [PacketIn(parsed.match["in_port"], parsed.data)]


@settings(deadline=None)
@given(st.binary(min_size=40, max_size=40), st.integers(0, 3))
def test_a_removal_is_read_as_ryu_reads_it(body, reason):
    data = message(of.OFPT_FLOW_REMOVED, body[:10] + bytes([reason]) + body[11:] + struct.pack("!HH4x", 1, 4))
    parsed = ryu_reads(data)
    expired = parsed.reason == of.OFPRR_IDLE_TIMEOUT
    assert Connection(data).drain()[0] == [
        FlowRemoved(parsed.cookie, expired, parsed.packet_count, parsed.byte_count)
    ]


@settings(deadline=None)
@given(st.lists(st.binary(min_size=112, max_size=112), max_size=3), st.booleans())
def test_port_counters_are_read_as_ryu_reads_them(entries, more):
    data = statistics(of.OFPMP_PORT_STATS, b"".join(entries), more)
    counters = [(p.port_no, p.rx_packets, p.tx_packets, p.rx_bytes, p.tx_bytes) for p in ryu_reads(data).body]
    assert Connection(data).drain()[0] == [Reply(9, counters, more)]


@settings(max_examples=40, deadline=None)
@given(st.lists(st.tuples(added_flows, unsigned(64)), max_size=4))
def test_flow_statistics_give_back_the_rules_that_were_sent(flows):
    kept = [KeptRule(encode([(1, added)])) for added, _ in flows]
    for rule, (_, packets) in zip(kept, flows, strict=True):
        rule.packets_seen = packets
    data = statistics(of.OFPMP_FLOW, b"".join(rule.statistics() for rule in kept))
    (reply,), _ = Connection(data).drain()
    (listed,) = reply.items
    assert [*zip(*listed[:2], strict=True)] == [(f.cookie, f.packet_count) for f in ryu_reads(data).body]
    for position, (added, packets) in enumerate(flows):
        rule, instructions = listed.rule(position), listed.instructions[position]
        groups = [step for step in instructions.outputs if isinstance(step, int)]
        found = rule.as_rule(1)._replace(outputs=instructions.outputs)
        assert (rule.cookie, rule.packets, instructions.meter) == (added.cookie, packets, added.meter_id)
        assert groups == ([] if added.group_id is None else [added.group_id])
        # An output is read back with the rewrites of those before it, so only the first can be compared.
        compared = int(added.group_id is None)
        sent, read = (rule._replace(outputs=rule.outputs[:compared]) for rule in (added.rule, found))
        assert encode([(1, replace(added, rule=read))]) == encode([(1, replace(added, rule=sent))])


@settings(max_examples=40, deadline=None)
@given(st.lists(st.tuples(unsigned(32), rules(GroupType)), max_size=4))
def test_groups_are_read_as_ryu_reads_them(groups):
    def as_output(bucket):
        *rewrites, output = bucket.actions
        fields = (("queue", a.queue_id) if hasattr(a, "queue_id") else (a.key, a.value) for a in rewrites)
        return Output(output.port, weight=bucket.weight, **dict(fields))

    data = statistics(of.OFPMP_GROUP_DESC, b"".join(described(*group) for group in groups))
    (reply,), _ = Connection(data).drain()
    assert [(group.id, GROUP_TYPES[group.type], group.outputs) for group in reply.items] == [
        (group.group_id, group.type, tuple(map(as_output, group.buckets))) for group in ryu_reads(data).body
    ]


@pytest.mark.parametrize(("action", "kind"), [(of.OFPAT_POP_VLAN, "pop_vlan"), (999, "an unreadable bucket")])
def test_another_apps_group_is_of_no_type_of_ours_and_hides_no_other(action, kind):
    foreign = struct.pack("!HBxIHHII4xHH4x", 32, of.OFPGT_ALL, 1, 24, 0, 0, 0, action, 8)
    data = statistics(of.OFPMP_GROUP_DESC, foreign + struct.pack("!HBxI", 8, of.OFPGT_ALL, 2))
    (reply,), _ = Connection(data).drain()
    assert [(g.id, g.type, g.outputs) for g in reply.items] == [(1, None, ()), (2, GroupType.ALL, ())]
    assert reply.items[0].buckets[0].actions[0].kind == kind


def test_another_apps_rule_is_read_in_full_and_is_none_of_ours():
    applied = [parser.OFPActionSetField(ipv4_dst="10.0.0.9"), parser.OFPActionPopVlan()]
    applied += [parser.OFPActionSetQueue(2), parser.NXActionResubmit(1)]
    instructions = [
        parser.OFPInstructionMeter(5),
        parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, applied),
        parser.OFPInstructionActions(of.OFPIT_CLEAR_ACTIONS, []),
        parser.OFPInstructionActions(of.OFPIT_WRITE_ACTIONS, [parser.OFPActionGroup(7)]),
        parser.OFPInstructionWriteMetadata(3, 0xF),
        parser.OFPInstructionGotoTable(9),
    ]
    match = parser.OFPMatch(metadata=(1, 3))
    sent = parser.OFPFlowMod(PROTOCOL, table_id=4, priority=8, match=match, instructions=instructions)
    sent.serialize()
    (reply,), _ = Connection(statistics(of.OFPMP_FLOW, KeptRule(bytes(sent.buf)).statistics())).drain()
    rule = reply.items[0].rule(0)
    actions = Action("set_field", "10.0.0.9", "ipv4_dst"), Action("pop_vlan"), Action("set_queue", 2)
    actions += (Action("the extension NXActionResubmit"),)
    assert rule.instructions == Instructions(4, 5, actions, True, (Action("group", 7),), (3, 0xF), 9)
    assert (rule.priority, rule.match) == (8, (("metadata", (1, 3)),))
    assert (rule.as_rule(1), rule.instructions.outputs) == (None, None)


def test_a_write_never_waits_and_a_slow_switch_gets_all_in_order():
    ours, theirs = green_socket.socketpair()
    with ours, theirs:
        tap = Tap(SimpleNamespace(socket=ours), None)
        parts = [bytes([number]) * 100_000 for number in range(20)]
        for part in parts:
            tap.write(part)
        from_ryu = hub.spawn(tap.sendall, b"last")
        with theirs.makefile("rb") as stream:
            assert stream.read(20 * 100_000 + 4) == b"".join([*parts, b"last"])
        from_ryu.wait()


def test_the_pump_reads_for_the_core_and_wakes_ryu_for_its_messages_timeouts_and_the_end():
    connection = Connection(b"")
    connection.socket, theirs = green_socket.socketpair()
    connection.socket.settimeout(0.05)
    tap = Tap(connection, connection.listener, Pump(lambda work: work()))
    with connection.socket, theirs:
        theirs.sendall(BARRIER)
        with pytest.raises(TimeoutError):
            tap.recv(100)
        connection.socket.settimeout(10)
        theirs.sendall(packet_in(3, b"frame") + ECHO_REQUEST + BARRIER)
        assert tap.recv(100) == ECHO_REQUEST
        theirs.close()
        assert tap.recv(100) == b""
    assert connection.heard[1:] == [Reply(7), PacketIn(3, b"frame"), Reply(7)]


def test_meters_are_read_as_ryu_reads_them():
    bands = struct.pack("!QQ", 3, 300) + struct.pack("!QQ", 4, 400)
    stats = struct.pack("!IH6xIQQII", 7, 72, 1, 10, 1000, 5, 6) + bands
    theirs = parser.OFPMeterStats.parser(stats, 0)
    dropped = [
        sum(getattr(band, f"{unit}_band_count") for band in theirs.band_stats) for unit in ("packet", "byte")
    ]
    assert read_meter_drops(2 * stats, 0) == 2 * [(theirs.meter_id, *dropped, theirs.byte_in_count)]
    for band, found in [
        (parser.OFPMeterBandDrop, Meter(7, 100, 20, True)),
        (parser.OFPMeterBandDscpRemark, None),
    ]:
        config = bytearray(struct.pack("!HHI", 24, of.OFPMF_PKTPS, 7))
        band(100, 20).serialize(config, len(config))
        assert read_meters(bytes(config), 0) == [(7, found)]
