"""A flow from or to all the hosts of a node, or a prefix, has one booking and one policer."""

from itertools import permutations, product

import pytest
from ryu.lib.packet import ethernet, ipv4, udp

from controller.ports import PortId
from mininet_scripts.plan.lab_plan import host_address, host_mac
from solvers.ledger import Kind
from tests.controller.calendar.steps import Booked, times
from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.packets import arp_frame, fragments, serialized, tagged, udp_frame
from tests.controller.histories.world import FAR, ROUTER, World
from tests.solvers.cases import network_of
from topologies.node_link import from_node_link

# Node a has host 1 and the hosts in 10.0.0.4/30. Node b has host 2 and those in 10.0.0.8/30.
AT_A, AT_B = (1, 4, 5), (2, 8, 9)
WEST, EAST = "10.0.0.4/30", "10.0.0.8/30"


class Shared(Booked):
    def join(self, host, dpid):
        self.plug(host, PortId(dpid, 10 + host))
        self.run(0.6).send(host, arp_frame(host))
        return self.run(0.1)

    def wide(self, id_, source, destination, mbps=1, terms=None, **fields):
        asked = {"source": source, "destinations": [destination], "bandwidth_mbps": mbps, **fields}
        return self.reserve(asked, id=id_, **(terms or {}))

    def carrier(self, source, target, port=5000, dscp=0, vlan=0):
        """Send one packet, see that it arrives as it was sent, and name the reservation that counted it."""
        before, frame = self._offered(), tagged(marked(source, target, port, dscp), vlan)
        self.received.clear()
        self.send(source, frame)
        assert self.run().copies(frame) == {target: 1}
        return next((id_ for id_, count in self._offered().items() if count > before[id_]), None)

    def _offered(self):
        reports = self.run(1.1).reports().items()
        return {id_: sum(counted.offered_packets for counted in r.traffic or ()) for id_, r in reports}


def marked(source, target, port, dscp):
    return serialized(
        ethernet.ethernet(host_mac(target), host_mac(source), 0x0800),
        ipv4.ipv4(tos=dscp << 2, proto=17, src=host_address(source), dst=host_address(target)),
        udp.udp(1234, port),
    )


def shared(shape="ab ac cb", nodes=None, **options):
    links = {link: {"capacity_mbps": 10} for link in shape.split()}
    net = Shared(network_of(shape, nodes, links), **options).started()
    for hosts, dpid in ((AT_A, 1), (AT_B, 2)):
        for host in hosts[1:]:
            net.join(host, dpid)
    return net.set_clock(0)


@in_both_modes
def test_all_hosts_of_two_nodes_share_one_booking_and_one_policer():
    net = shared()
    assert net.wide("r", "a/*", "b/*", 2).body["state"] == "active"
    assert net.booked(Kind.LINK) == {("ab", "a"): 2_000_000}
    frames = {pair: udp_frame(*pair, payload=bytes(1400)) for pair in product(AT_A, AT_B)}
    assert all(net.carried(source, frame) == {target: 1} for (source, target), frame in frames.items())
    assert net.run(1.1).report().traffic[0].delivered_packets == 9
    assert (net.carrier(3, 2), net.carrier(2, 1), net.carrier(1, 3)) == (None, None, None)

    def flood(seconds):
        net.received.clear()
        for _ in range(20 * seconds):
            for (source, _), frame in 3 * [*frames.items()]:
                net.send(source, frame)
            net.run(0.05)
        return 8 * sum(len(frame) for host in AT_B for frame in net.received[host]) / seconds / 1e6

    flood(1)
    assert 2 <= flood(2) <= 2.3
    net.release("r")
    net.assert_consistent()


@in_both_modes
def test_the_narrower_reservation_carries_a_packet():
    net = shared()
    flows = {
        "pair": ("10.0.0.4", "10.0.0.8", {}),
        "nodes": ("a/*", "b/*", {}),
        "port": (WEST, EAST, {"ip_proto": 17, "dst_port": 7}),
        "marked pair": ("10.0.0.4", "10.0.0.8", {"dscp": 46}),
        "prefixes": (WEST, EAST, {}),
        "to a host": ("a/*", "10.0.0.2", {}),
        "marked": (WEST, EAST, {"dscp": 46}),
    }
    assert {net.wide(id_, *ends, match=match).status for id_, (*ends, match) in flows.items()} == {201}
    packets = {
        "pair": (4, 8, 7),
        "marked pair": (4, 8, 7, 46),
        "port": (5, 8, 7),
        "marked": (5, 9, 5000, 46),
        "prefixes": (5, 9),
        "to a host": (4, 2),
        "nodes": (1, 9),
    }
    assert {id_: net.carrier(*packet) for id_, packet in packets.items()} == {id_: id_ for id_ in packets}
    for id_ in ("pair", "port", "prefixes"):
        net.release(id_)
    assert net.carrier(4, 8, 7) == "nodes"


def test_two_that_overlap_with_neither_the_narrower_are_refused():
    net = shared()
    net.wide("first", WEST, "b/*")
    for ends in ((WEST, "b/*"), ("a/*", EAST)):
        assert "request first already covers packets of" in net.wide("second", *ends).body["reason"]
    assert (net.wide("elsewhere", "c/*", EAST).status, net.wide("to c", WEST, "c/*").status) == (201, 201)


@in_both_modes
def test_flows_with_the_same_headers_keep_their_own_routes_and_policers():
    net = shared("ab ac cb ad db")
    flows = {"one": ("a/*", "b/*", "acb"), "two": ("c/*", "b/*", "cab"), "three": ("a/*", "d/*", "acbd")}
    for id_, (source, target, path) in flows.items():
        assert net.wide(id_, source, target, path=list(path)).status == 201
    net.join(6, 4)
    assert [net.carrier(*pair) for pair in ((5, 8), (3, 8), (5, 6))] == list(flows)
    assert [report.traffic[0].delivered_packets for report in net.reports().values()] == [1, 1, 1]
    assert len({entry.meter_id for entry in net.reserved_entries() if entry.rule.dpid == 1} - {None}) == 2


@in_both_modes
def test_it_follows_hosts_that_come_move_and_go_and_keeps_its_booking_without_any():
    net = shared()
    net.wide("r", WEST, "b/*")
    net.watch((4, udp_frame(4, 8), [8]))
    net.join(6, 1).join(10, 2).join(12, 1).after_each_message = lambda: None
    assert (net.carrier(6, 10), net.carrier(12, 10)) == ("r", None)
    assert net.join(10, 3).carrier(6, 10) is None
    for host in (4, 5, 6):
        net.set_host(host, up=False)
    assert (net.run(2).report().state, net.booked(Kind.LINK)) == ("active", {("ab", "a"): 1_000_000})
    assert not net.reserved_entries()
    net.set_host(5, up=True)
    assert (net.run(1).carrier(5, 9), net.events("reservation.broken")) == ("r", 0)


def test_a_host_of_the_prefix_at_another_switch_is_reported():
    net = shared()
    net.wide("r", WEST, EAST)
    report = net.join(6, 3).report()
    assert (report.state, report.reason) == ("degraded", f"10.0.0.6 lies in {WEST}, but is at c and not at a")
    assert net.carrier(4, 8) == "r"
    net.set_host(6, up=False)
    assert net.run(0.2).report().state == "active"


def test_a_newcomer_that_does_not_fit_the_table_costs_the_others_nothing():
    net = shared(nodes={"a": {"flow_table": 14}})
    net.wide("r", "a/*", "b/*")
    report = net.join(6, 1).report()
    assert (report.state, "flow table of a" in report.reason) == ("degraded", True)
    assert net.carrier(4, 8) == "r"


@in_both_modes
def test_it_is_changed_moved_and_restored_without_a_loss():
    net = shared()
    net.wide("r", "a/*", EAST)
    net.watch(*((source, udp_frame(source, target), [target]) for source, target in ((1, 8), (5, 9))))
    assert net.change({"source": "a/*", "destinations": [EAST], "bandwidth_mbps": 3}).status == 200
    assert (net.drain(link="ab").status, net.links()) == (201, ["ac", "cb"])
    rules = {(entry.rule.slot, entry.cookie) for entry in net.run(1).reserved_entries()}
    net.kill_controller()
    net.start_controller()
    assert {(entry.rule.slot, entry.cookie) for entry in net.run(15).reserved_entries()} == rules
    net.after_each_message = lambda: None
    assert (net.carrier(5, 9), net.report().state) == ("r", "active")
    net.assert_consistent()


@pytest.mark.parametrize("protect", [False, True])
def test_it_outlasts_a_link(protect):
    net = shared()
    net.wide("r", "a/*", "b/*", protect=protect)
    net.set_link("ab", up=False)
    if protect:
        assert net.carried(5, udp_frame(5, 9)) == {9: 1}
    assert (net.run(0.5).carrier(5, 9), net.links()) == ("r", ["ac", "cb"])


def test_it_can_be_booked_ahead_and_covers_the_hosts_that_are_there_by_then():
    net = shared()
    assert net.wide("r", WEST, "b/*", terms=times(20, 30)).body["state"] == "scheduled"
    assert net.wide("clash", WEST, "b/*", terms=times(25)).status == 409
    assert net.wide("next", WEST, "b/*", terms=times(30)).status == 201
    net.restarted().join(6, 1)
    assert (net.run_to(20.2).carrier(6, 9), net.run_to(30.2).carrier(6, 9)) == ("r", "next")


def test_it_covers_both_ways_any_vlan_and_hosts_of_one_switch():
    net = shared()
    net.wide("both", WEST, EAST, two_way=True)
    net.wide("local", WEST, "a/*")
    assert {net.carrier(*pair) for pair in permutations((4, 9))} == {"both"}
    assert (net.carrier(4, 9, vlan=7), net.carrier(4, 5)) == ("both", "local")


def test_its_fragments_are_covered_once_one_is_seen():
    net = shared()
    net.wide("r", "a/*", "b/*", match={"ip_proto": 17, "dst_port": 7})
    for _ in range(2):
        for frame in fragments(4, 8, 7, 2000):
            net.send(4, frame)
        net.run(1.1)
    assert net.report().traffic[0].offered_packets == 2


def test_a_prefix_follows_its_traffic_through_a_router():
    net = World(0).run(1)
    for host in (2, ROUTER, FAR):
        net.send(host, arp_frame(host))
    asked = {"source": "10.0.0.2/31", "destinations": ["10.0.0.7/32"], "bandwidth_mbps": 1}
    assert net.run(0.5).reserve(asked, id="r").status == 201
    for _ in range(6):
        got = net.send_udp(2, FAR, 5000)
        net.run(0.5)
    report = net.run(1).report()
    assert (got(), [hop.target for hop in report.routes[0].hops][-2:]) == ({FAR: 1}, ["d", "e"])
    assert (report.state, report.traffic[0].delivered_packets >= 4) == ("active", True)


@pytest.mark.parametrize(
    ("source", "destinations", "status", "text"),
    [
        ("a", ["b/*"], 422, "node a has several hosts"),
        ("x/*", ["b/*"], 422, "unknown node 'x'"),
        ("10.0.0.0/24", ["b/*"], 422, "has hosts at a, b, c, but a prefix must lie behind one switch"),
        ("10.0.0.5/30", ["b/*"], 422, "did you mean 10.0.0.4/30?"),
        ("10.0.0.4/33", ["b/*"], 422, "unknown host address or node"),
        ("10.9.0.0/16", ["b/*"], 409, "no host is known in 10.9.0.0/16"),
        ("a/*", ["b/*", "c/*"], 422, "has one destination, and no group"),
        (WEST, ["fd00::/64"], 422, "must all be IPv4, or all IPv6"),
    ],
)
def test_what_cannot_be_meant_is_named(source, destinations, status, text):
    answer = shared().reserve({"source": source, "destinations": destinations, "bandwidth_mbps": 1})
    assert (answer.status, text in answer.body["error"]) == (status, True), answer.body


def test_a_node_whose_id_looks_like_a_wide_end_keeps_its_meaning():
    ids = "x/*", "10.0.0.0/8"
    network = {"nodes": [{"id": id_} for id_ in ids], "links": [{"source": ids[0], "target": ids[1]}]}
    net = Shared(from_node_link(network)).started()
    assert net.wide("r", *ids).status == 201
    assert {entry.rule.match.ip_src for entry in net.reserved_entries()} == {"10.0.0.1"}
