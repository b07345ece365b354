"""VLANs, routers, bridges and the other things that the lab does not have."""

import pytest
from ryu.lib.packet import ethernet, igmp, ipv4

from controller.packets.addresses import group_mac
from controller.packets.frames import BROADCAST_MAC, parse_frame
from controller.packets.reports import is_about_membership, is_query
from controller.switches.rules import LOCAL_PORT, Priority
from tests.controller.fakes.edges import Bridge, EdgeNetwork, Interface, Machine
from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.packets import join, raw_frame, serialized, tagged, udp_frame, v3_report
from tests.solvers.cases import network_of

GROUP = "239.1.1.1"


@pytest.fixture
def net(forwarding):
    return EdgeNetwork(network_of("ab bc")).started()


def arrivals(net, sender, target, *receivers, source=None, port=5000, within_s=0.02):
    payload = net.rng.randbytes(8)
    sender.machine.send(source or next(iter(sender.addresses)), target, payload, port)
    net.run(within_s)
    return [receiver.machine.got[payload] for receiver in receivers]


def say(interface, body, to=GROUP):
    address, vlan = next(iter(interface.addresses.items()))
    head = ethernet.ethernet(group_mac(to), interface.mac, 0x0800)
    interface.send(tagged(serialized(head, ipv4.ipv4(proto=2, ttl=1, src=address, dst=to), body), vlan))


def report(interface, kind=igmp.IGMP_TYPE_REPORT_V2):
    say(interface, igmp.igmp(kind, 0, address=GROUP))


def behind(net, bridge, number, address):
    interface = Interface(Machine(), number, {address: 0})
    net.join(interface, bridge)
    return interface


def stay_members(net, seconds, *members):
    """Each answers the queries in its VLAN."""
    for _ in range(seconds // 10):
        net.run(10)
        for member in members:
            heard, member.heard = map(parse_frame, member.heard), []
            if any(is_query(frame) and frame.vlan & 0xFFF in member.addresses.values() for frame in heard):
                report(member)


@pytest.mark.parametrize("talked_before", [True, False])
def test_a_reservation_across_a_router_is_booked_and_policed_on_both_legs(net, talked_before):
    sender, receiver = net.host(1, {"10.1.0.1": 0}), net.host(1, {"10.2.0.1": 0})
    router = net.host(3, {"10.1.0.254": 0}, routes=True)
    net.attach(Interface(router.machine, 99, {"10.2.0.254": 0}), 2)
    net.run(1)
    if talked_before:
        assert arrivals(net, sender, "10.2.0.1", receiver) == [1]
    asked = {"source": "10.1.0.1", "destinations": ["10.2.0.1"], "bandwidth_mbps": 5}
    assert net.run(1).reserve(asked, id="r").report.accepted
    assert [arrivals(net, sender, "10.2.0.1", receiver, within_s=0.1) for _ in range(30)] == [[1]] * 30
    result = net.report()
    assert (result.state, [hop.target for hop in result.routes[0].hops]) == ("active", ["b", "c", "a"])
    assert sum(any(m.rate == 5500 for m in switch.meters.values()) for switch in net.switches.values()) == 2
    assert result.traffic[0].delivered_packets > 10


def test_a_reservation_in_one_vlan_leaves_the_same_addresses_in_another_alone(net):
    pairs = {vlan: (net.host(1, {"10.9.0.1": vlan}), net.host(3, {"10.9.0.2": vlan})) for vlan in (20, 30)}
    receivers = [receiver for _, receiver in pairs.values()]
    asked = {"source": "10.9.0.1", "destinations": ["10.9.0.2"], "bandwidth_mbps": 5, "vlan": 20}
    assert net.run(1).reserve(asked, id="r").report.accepted
    assert arrivals(net.run(1), pairs[20][0], "10.9.0.2", *receivers) == [1, 0]
    assert arrivals(net, pairs[30][0], "10.9.0.2", *receivers) == [0, 1]
    assert net.run(2).report().traffic[0].delivered_packets == 1


def test_an_address_that_moves_under_running_traffic_is_followed_within_half_a_second(net):
    sender, old, new = (net.host(n, {f"10.1.0.{n}": 0}) for n in (1, 2, 3))
    assert arrivals(net.run(1), sender, "10.1.0.2", old, new, within_s=1) == [1, 0]
    new.addresses["10.1.0.2"] = old.addresses.pop("10.1.0.2")
    new.announce("10.1.0.2")
    assert arrivals(net.run(0.45), sender, "10.1.0.2", old, new) == [0, 1]


def test_a_rebooting_host_hears_no_rival_for_its_address_and_its_reservation_returns(net):
    host = net.host(3, {"10.0.0.9": 0})
    assert net.run(1).reserve(
        {"source": "10.0.0.1", "destinations": ["10.0.0.9"], "bandwidth_mbps": 5}, id="r"
    )
    for change in (net.down.add, net.down.discard):
        change(host.port)
        net._report([host.port])
        host.addresses, host.heard = {}, []
        net.run(4)
    asked = [frame.arp for frame in map(parse_frame, host.heard) if frame.arp]
    assert asked
    assert not [arp for arp in asked if arp == ("0.0.0.0", "10.0.0.9") or arp.sender == "10.0.0.9"]
    host.addresses["10.0.0.9"] = 0
    host.announce("10.0.0.9")
    assert net.run(2).report().state == "active"


def test_a_member_in_a_vlan_is_queried_there_and_stays(net):
    sender, member = net.host(1, {"10.9.0.1": 20}), net.host(3, {"10.9.0.2": 20})
    other = net.host(2, {"10.9.0.2": 30})
    for interface in (member, other):
        net.run(1)
        report(interface)
    stay_members(net, 140, member, other)
    assert arrivals(net, sender, GROUP, member, other) == [1, 0]
    assert not any(b"\xef\1\1\1\x04\xd2" in data for data in other.heard)


def test_a_querier_hears_reports_and_gets_every_group(net):
    sender, member, querier, bystander = (net.host(n % 3 + 1, {f"10.1.0.{n}": 0}) for n in range(1, 5))
    net.run(1)
    say(querier, igmp.igmp(igmp.IGMP_TYPE_QUERY, 100), to="224.0.0.1")
    net.run(0.1)
    report(member)
    assert arrivals(net.run(0.1), sender, GROUP, member, querier, bystander) == [1, 1, 0]
    assert arrivals(net, sender, "239.2.2.2", member, querier, bystander) == [0, 1, 0]
    heard = [
        [f.source for f in map(parse_frame, i.heard) if is_about_membership(f) and f.source[:2] == "02"]
        for i in (querier, bystander)
    ]
    assert heard == [[member.mac], [querier.mac]]


def test_of_two_older_members_behind_one_port_one_leaves_and_the_other_loses_nothing(net):
    net.attach(bridge := Bridge(), 3)
    sender, leaving, quiet = (
        net.host(1, {"10.1.0.1": 0}),
        *(behind(net, bridge, n, f"10.1.0.{n}") for n in (8, 9)),
    )
    net.run(1)
    report(leaving)
    net.run(1)
    report(leaving, igmp.IGMP_TYPE_LEAVE)
    for step in range(30):
        if step == 10:  # As late as the query allows.
            report(quiet)
        assert arrivals(net, sender, GROUP, quiet, within_s=0.05) == [1]


def test_reports_with_trailing_bytes_or_a_split_list_of_sources_are_read_whole(net):
    record = igmp.igmpv3_report_group(type_=igmp.CHANGE_TO_EXCLUDE_MODE, address=GROUP)
    member = net.host(2, {"10.1.0.1": 0})
    net.run(1)
    say(member, bytes(igmp.igmpv3_report(records=[record]).serialize(None, None)) + bytes(4), "224.0.0.22")
    for source in ("10.0.0.1", "10.0.0.2"):
        net.send(3, v3_report(3, igmp.MODE_IS_INCLUDE, GROUP, [source]))
    assert net.run(0.1).deliveries(1, GROUP) == net.deliveries(2, GROUP) == {3: 1}
    assert member.machine.got.total() == 2


@pytest.mark.parametrize("kind", ["access point", "local"])
def test_stations_of_an_access_point_and_a_switch_itself_are_hosts(net, kind):
    number = LOCAL_PORT if kind == "local" else 30
    net.radios.add((3, 30))
    host, peer = net.host(3, {"10.1.0.1": 0}, number=number), net.host(1, {"10.1.0.2": 0})
    assert arrivals(net.run(1), host, "10.1.0.2", peer) == arrivals(net, peer, "10.1.0.1", host) == [1]
    assert net.core.context.hosts.by_address["10.1.0.1"].port == (3, number)


@in_both_modes
def test_a_bridge_is_a_link_while_it_is_the_only_way_and_never_closes_a_loop():
    net, bridge = EdgeNetwork(network_of("ab")), Bridge()
    for dpid in (1, 2):
        net.attach(bridge, dpid)
    lodger = behind(net, bridge, 9, "10.0.0.9")
    net.started()
    for is_cable_up in (True, False, True):
        net.set_link("ab", up=is_cable_up)
        assert net.run(3).deliveries(1, 2) == {2: 1}
        net.send(1, frame := raw_frame(1, BROADCAST_MAC) + net.rng.randbytes(8))
        assert (net.run(0.1).copies(frame), lodger.heard.count(frame)) == ({2: 1}, 1)
        assert ("ab" in net.core.context.topology.network.link) or not is_cable_up
    assert net.events("port.blocked") == 2


@pytest.mark.parametrize("passes_lldp", [False, True])
@in_both_modes
def test_a_host_on_the_segment_between_two_switches_sends_and_receives_multicast(passes_lldp):
    net, bridge = EdgeNetwork(network_of("ab cd")), Bridge(passes_lldp=passes_lldp)
    for dpid in (2, 3):
        net.attach(bridge, dpid)
    lodger = behind(net, bridge, 9, "10.0.0.9")
    net.started().run(1)
    report(lodger)
    for _ in range(14):
        net.send(4, join(4, GROUP))
        stay_members(net, 10, lodger)
    net.send(1, frame := udp_frame(1, GROUP))
    assert (net.run(0.1).copies(frame), lodger.heard.count(frame)) == ({4: 1}, 1)
    lodger.machine.send("10.0.0.9", GROUP, b"from the segment")
    assert sum(b"from the segment" in data for data in net.run(0.1).received[4]) == 1
    assert not net.rules(Priority.BEST_EFFORT)


@pytest.mark.parametrize(("forwarding", "tries"), [("auto", 1), ("reactive", 2)])
def test_a_silent_host_on_a_hub_between_two_switches_is_found(forwarding, tries):
    net, hub = EdgeNetwork(network_of("ab cd"), forwarding=forwarding), Bridge(passes_lldp=True)
    for dpid in (2, 3):
        net.attach(hub, dpid)
    sender, silent = net.host(4, {"10.1.0.1": 0}), behind(net, hub, 9, "10.1.0.9")
    assert [arrivals(net.run(1), sender, "10.1.0.9", silent) for _ in range(tries)][-1] == [1]
