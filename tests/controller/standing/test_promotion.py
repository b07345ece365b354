"""The controller improves on the standing routes, within a budget."""

from ryu.lib.packet.tcp import TCP_ACK, TCP_FIN, TCP_RST, TCP_SYN

from controller.switches.rules import Priority
from solvers.ledger import Kind
from tests.controller.fakes.network import FakeNetwork
from tests.controller.fakes.packets import arp_frame, tcp_frame, udp_frame
from tests.controller.standing.test_forwarding import RING, standing
from tests.solvers.cases import network_of


def promoted(net):
    return {rule.match.dst_port for rule in net.rules(Priority.BEST_EFFORT)}


def churn(net, seconds, each_tick=lambda tick: None):
    """Host 1 starts 1,000 flows of one packet each second."""
    for tick in range(round(100 * seconds)):
        frames = [udp_frame(1, 3, 10_000, source_port=net.rng.randrange(1, 2**16)) for _ in range(10)]
        frames += each_tick(tick) or ()
        for frame in net.rng.sample(frames, len(frames)):
            assert net.carried(1, frame) == {3: 1}
        net.run(0.01)


def test_on_a_quiet_network_one_packet_is_promoted_and_is_delivered_once(caplog):
    caplog.set_level("INFO")
    net = standing(RING)
    assert (net.deliveries(1, 3), promoted(net)) == ({3: 1}, {5000})
    assert "promoted udp 10.0.0.1:1234 > 10.0.0.3:5000: later packets go a - b - c;" in caplog.text
    assert "routed" not in caplog.text


def test_a_packet_that_comes_before_the_standing_routes_does_not_wait_for_the_solver_service():
    net = FakeNetwork(RING)
    net.core.solving.take_calls = list
    net.run(0.1).send(3, arp_frame(3))
    net.send(1, frame := udp_frame(1, 3, 5000))
    assert net.run(1).copies(frame) == {3: 1}


def test_under_churn_short_flows_get_no_rules_and_a_heavy_one_does():
    net = standing(network_of("ab bc"))
    net.plug(4, net.hosts[1]._replace(number=9))
    churn(net, 4)
    before = len(net.core.flows.flows)
    churn(net, 1, lambda tick: [udp_frame(1, 3, 7)] * 3)
    assert 7 in promoted(net)
    assert len(net.core.flows.flows) <= before + 3


def connection(port):
    return [tcp_frame(1, 3, port, flags) for flags in (TCP_SYN, TCP_ACK, TCP_FIN | TCP_ACK, TCP_ACK)]


def test_a_connection_that_is_over_before_its_rules_are_in_gets_none():
    net = standing(network_of("ab bc"))
    frames = [*connection(1000), tcp_frame(1, 3, 1001, TCP_SYN), tcp_frame(1, 3, 1002, TCP_RST)]
    for frame in frames:
        net.send(1, frame)
    net.run(1)
    assert {rule.match.src_port for rule in net.rules(Priority.BEST_EFFORT)} == {1001}


def test_under_churn_ports_that_are_used_again_are_no_lasting_flow():
    net = standing(network_of("ab bc"))
    churn(net, 2)
    churn(net, 2, lambda tick: [tcp_frame(1, 3, 1000 + tick % 100, TCP_ACK)])
    assert 80 not in promoted(net)


def test_under_churn_a_flow_under_a_policy_gets_its_service_from_its_first_packet():
    net = standing(
        network_of("ab bc"), policy=[{"match": {"ip_proto": 17, "dst_port": 9}, "bandwidth_mbps": 1}]
    )
    churn(net, 3, lambda tick: [udp_frame(1, 3, 9)] * (tick == 299))
    assert net.booked(Kind.LINK) == {("ab", "a"): 10**6, ("bc", "b"): 10**6}


def test_a_flow_loses_no_packet_whichever_of_its_rules_expires_first():
    for dpid in (1, 2, 3):
        net = standing(RING)
        net.deliveries(1, 3)
        net.kill_controller()
        net.switches[dpid].delete(lambda held: held.rule.idle_timeout_s, expired=True)
        assert net.carried(1, udp_frame(1, 3)) == {3: 1}


def test_flows_beyond_a_small_table_stay_on_their_standing_routes():
    net = standing(network_of("ab bc", nodes={"b": {"flow_table": 10}}))
    for _ in range(5):
        assert all(net.deliveries(1, 3, port) == {3: 1} for port in range(1, 20))
        net.run(1)
    assert (len(promoted(net)), net.rules(Priority.SHARED)) == (6, [])
    net.assert_consistent()
