from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ryu.lib.packet import arp, ethernet, igmp, ipv4, ipv6, lldp, packet, packet_utils, udp, vlan

from controller.packets.frames import (
    FiveTuple,
    MalformedError,
    parse_any_frame,
    parse_frame,
    parse_usual_frame,
)
from controller.packets.lldp import Probe, ProbeCodec
from controller.packets.neighbours import who_has
from controller.packets.reports import Change, Record, parse_report, query
from controller.ports import PortId
from tests.controller.fakes.packets import arp_frame, igmp_frame, serialized, udp_frame, v3_report

CODEC = ProbeCodec(b"key")
PROBE = Probe(PortId(2**63 + 5, 7), 1234.5)
LLDP = CODEC.encode(PROBE, "02:00:00:00:00:01")


def ethernet_of(eth_type):
    return ethernet.ethernet("00:00:00:00:00:02", "00:00:00:00:00:01", eth_type)


def over_ipv6(*headers, first):
    return serialized(
        ethernet_of(0x86DD),
        ipv6.ipv6(src="fd00::1", dst="fd00::2", nxt=first, ext_hdrs=list(headers)),
        udp.udp(1, 2),
    )


def over_ipv4(*before, **fields):
    return serialized(
        *(before or [ethernet_of(0x0800)]),
        ipv4.ipv4(proto=17, src="1.1.1.1", dst="2.2.2.2", **fields),
        udp.udp(1, 2),
    )


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (over_ipv4(), ("1.1.1.1", "2.2.2.2", 17, 1, 2)),
        (over_ipv4(header_length=6, option=b"\x94\x04\0\0"), ("1.1.1.1", "2.2.2.2", 17, 1, 2)),
        (over_ipv4(ethernet_of(0x8100), vlan.vlan(vid=5)), ("1.1.1.1", "2.2.2.2", 17, 1, 2)),
        (over_ipv4(flags=2), ("1.1.1.1", "2.2.2.2", 17, 1, 2)),
        (over_ipv4(flags=1), ("1.1.1.1", "2.2.2.2", 17, 0, 0)),
        (over_ipv4(offset=185), ("1.1.1.1", "2.2.2.2", 17, 0, 0)),
        (over_ipv6(first=17), ("fd00::1", "fd00::2", 17, 1, 2)),
        (over_ipv6(ipv6.hop_opts(17), first=0), ("fd00::1", "fd00::2", 17, 1, 2)),
        (over_ipv6(ipv6.fragment(17, more=1), first=44), ("fd00::1", "fd00::2", 17, 0, 0)),
        (over_ipv6(ipv6.fragment(17, offset=181), first=44), ("fd00::1", "fd00::2", 44, None, None)),
    ],
    ids=["plain", "options", "vlan", "df", "first", "later", "v6", "v6 options", "v6 first", "v6 later"],
)
def test_five_tuples_are_read_as_a_switch_reads_them(frame, expected):
    assert parse_frame(frame).ip == FiveTuple(*expected)


def test_reports_of_each_version_are_read():
    def records(frame):
        return parse_report(parse_frame(frame))

    group = "239.1.1.1"
    for kind, change in ((0x12, Change.IS_EXCLUDE), (0x16, Change.IS_EXCLUDE), (0x17, Change.TO_INCLUDE)):
        assert records(igmp_frame(1, igmp.igmp(kind, address=group))) == [
            Record(change, group, is_older=True)
        ]
    assert records(v3_report(1, 5, group, ["10.0.0.9"])) == [
        Record(Change.ALLOW, group, frozenset({"10.0.0.9"}))
    ]
    assert records(query(1)) == []
    with pytest.raises(MalformedError, match="checksum"):
        records(igmp_frame(1, igmp.igmp(0x16, csum=1, address=group)))


def test_the_frames_that_we_send_are_well_formed():
    asked = packet.Packet(query(0.5, "239.1.1.1"))
    assert (asked[1].dst, asked[1].ttl, asked[2].address, asked[2].maxresp) == (
        "239.1.1.1",
        1,
        "239.1.1.1",
        5,
    )
    assert packet_utils.checksum(query(10)[14:38]) == packet_utils.checksum(query(10)[38:50]) == 0
    probe = packet.Packet(who_has("10.0.0.5")).get_protocol(arp.arp)
    assert (probe.opcode, probe.src_ip, probe.dst_ip) == (1, "0.0.0.0", "10.0.0.5")
    assert [tlv.tlv_type for tlv in packet.Packet(LLDP).get_protocol(lldp.lldp).tlvs] == [1, 2, 3, 6, 0]


def test_only_our_own_unaltered_lldp_is_believed():
    assert CODEC.decode(parse_frame(LLDP)) == PROBE
    assert ProbeCodec(b"other").decode(parse_frame(LLDP)) is None
    assert CODEC.decode(parse_frame(LLDP.replace(b"00000007", b"00000008"))) is None


SAMPLES = [
    LLDP,
    arp_frame(1),
    udp_frame(1, 2),
    over_ipv6(ipv6.hop_opts(17), first=0),
    v3_report(1, 5, "239.1.1.1", ["1.1.1.1"]),
]


@settings(max_examples=1000)
@given(
    st.sampled_from(SAMPLES),
    st.integers(0, 120),
    st.dictionaries(st.integers(0, 80), st.integers(0, 255), max_size=4),
)
def test_a_damaged_frame_is_read_or_called_malformed(sample, length, damage):
    data = bytes(damage.get(position, byte) for position, byte in enumerate(sample[:length]))
    with suppress(MalformedError):
        frame = parse_frame(data)
        assert frame.destination == data[:6].hex(":")
        assert CODEC.decode(frame) in (None, PROBE)
        assert all(record.change in Change for record in parse_report(frame))


@settings(max_examples=500)
@given(st.integers(30, 60), st.dictionaries(st.integers(0, 40), st.integers(0, 255), max_size=2))
def test_the_quick_reader_agrees_with_the_full_one(length, damage):
    whole = udp_frame(1, 2)
    assert parse_usual_frame(whole) == parse_any_frame(whole)
    data = bytes(damage.get(position, byte) for position, byte in enumerate(whole[:length]))
    if quick := parse_usual_frame(data):
        assert quick == parse_any_frame(data)
