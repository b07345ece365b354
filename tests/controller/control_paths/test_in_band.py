"""Switches whose OpenFlow connections stand only as long as the rules carry them."""

import pytest
from ryu.lib.packet import ethernet, ipv4, tcp

from controller.ports import PortId
from controller.settings import Settings
from controller.switches.messages import Connected
from controller.switches.rules import LOCAL_PORT, Match, Output, Priority, Rule
from solvers.ledger import Kind, to_bits
from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import flow
from tests.controller.fakes.packets import serialized
from tests.controller.fakes.switch import FakeFlow
from tests.controller.operations.steps import Operated
from tests.solvers.cases import network_of
from topologies.errors import InputError
from topologies.forms import validate

MAC, SEAT = "02:00:00:00:00:99", PortId(1, 9)
SHAPES = ["ab bc cd de ea", "ab ab2 bc cd db de"]


def segment(macs, addresses, ports):
    ip = ipv4.ipv4(proto=6, src=addresses[0], dst=addresses[1])
    return serialized(ethernet.ethernet(*macs, 0x0800), ip, tcp.tcp(*ports))


class InBand(Operated):
    """After each message to a switch, every standing connection must work both ways."""

    def __init__(self, shape, **options):
        self.seen = []
        super().__init__(network_of(shape), in_band=f"{MAC}@a:9", **options)
        for dpid, switch in self.switches.items():
            everywhere = [p.number for p in (*self.peers, SEAT, self.hosts[dpid]) if p.dpid == dpid]
            for rule in (
                Rule(dpid, 2020, LOCAL_PORT, Match(eth_dst=MAC), tuple(map(Output, everywhere))),
                Rule(
                    dpid,
                    2020,
                    None,
                    Match(0x0800, ip_dst=f"172.31.0.{dpid}", eth_src=MAC),
                    (Output(LOCAL_PORT),),
                ),
            ):
                switch.flows[rule.slot] = FakeFlow(rule, 0, None, self.now)
        self.after_each_message = self.assert_connected
        self.grow().started()

    def connect(self, dpid):
        """Each try comes from a port of its own."""
        switch, number = self.switches[dpid], next(self._connections)
        switch.connection = None
        if self.carries(dpid, number):
            switch.connection = number
            switch.tell(Connected(dpid, f"172.31.0.{dpid}:{number}", self.ports_of(dpid), 0))

    def grow(self):
        for _ in range(2 * len(self.switches)):
            for dpid in [dpid for dpid, switch in self.switches.items() if switch.connection is None]:
                self.connect(dpid)
            self.run(0.3)
        assert len(self.core.context.topology.nodes) == len(self.switches)
        return self

    def transmit(self, dpid, number, data, hops):
        self.seen.append((PortId(dpid, number), data[:6].hex(":")))
        super().transmit(dpid, number, data, hops)

    def carries(self, dpid, port):
        self.seen, ends = [], (f"172.31.0.{dpid}", "172.30.0.1")
        self.switches[dpid].receive(LOCAL_PORT, segment((MAC, "02:00:00:00:00:01"), ends, (port, 6653)))
        if self.seen.count((SEAT, MAC)) != 1:
            return False
        self.switches[1].receive(SEAT.number, segment(("02:00:00:00:00:01", MAC), ends[::-1], (6653, port)))
        return [port for port, _ in self.seen].count((dpid, LOCAL_PORT)) == 1

    def assert_connected(self):
        waiting = list(self.to_controller)  # These probes are no knocks.
        assert [
            d for d, s in self.switches.items() if s.connection and not self.carries(d, s.connection)
        ] == []
        self.to_controller.clear()
        self.to_controller += waiting


@pytest.mark.parametrize("options", [{"forwarding": "auto"}, {"energy": True, "energy_hold_down_s": 0.5}])
@pytest.mark.parametrize("shape", SHAPES)
def test_no_cut_with_a_way_round_and_no_change_of_rules_breaks_a_connection(shape, options):
    net = InBand(shape, **options)
    for link in net.cables.keys() - ({"de"} if "ab2" in shape else set()):
        net.set_link(link, up=False)
        net.assert_connected()
        net.run(0.7).set_link(link, up=True)
        net.run(0.7)
    assert net.stream(0.5, 2, 5) == {5: 1}
    net.assert_consistent(after_s=1)


@in_both_modes
def test_the_next_cut_is_safe_as_soon_as_forwarding_has_stopped_changing():
    net = InBand(SHAPES[0])
    net.set_link("ab", up=False)
    net.run(0.7).set_link("ab", up=True)
    while "ab" not in net.core.context.topology.network.link or net.core.forwarding == "changing":
        net.now += 0 if net.step() else 0.001
    net.set_link("de", up=False)
    net.assert_connected()


@pytest.mark.parametrize(("detours", "asleep"), [(True, 1), (False, 3)])
def test_paths_are_shortest_and_booked_and_the_other_links_sleep(detours, asleep):
    net = InBand("ab ac ad bc cd db", energy=True, energy_hold_down_s=0.5, control_detours=detours).run(1)
    assert list(net.booked(Kind.LINK).values()) == [to_bits(1.7)] * 6
    assert len(net.asleep()) == asleep


def test_a_drain_moves_them_and_a_restarted_controller_finds_all_again():
    net = InBand(SHAPES[0], forwarding="auto")
    net.reserve(flow(2, 5), id="r")
    assert net.drain(link="ab")[0] == 201
    assert "ab" not in {link for link, _ in net.booked(Kind.LINK)}
    net.kill_controller()
    net.start_controller()
    assert (net.grow().run(4).report().state, net.deliveries(2, 5)) == ("active", {5: 1})
    net.assert_consistent()


def test_a_host_cannot_take_over_a_switch_that_answers():
    net = InBand(SHAPES[0])
    before = net.rules(Priority.CONTROL_PATH)
    net.send(2, segment((MAC, "00:00:00:00:00:02"), ("172.31.0.4", "172.30.0.1"), (1, 6653)))
    assert net.run(0.2).rules(Priority.CONTROL_PATH) == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"in_band": "10.0.0.1@a:9"}, "MAC and port"), ({"in_band": f"{MAC}@a:9", "etcd": "http://a"}, "etcd")],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        validate(Settings, options)
