"""A solver that the user names routes every packet that it covers, or the controller says that it did not."""

import json
import logging
from collections import Counter
from functools import partial

import pytest
from pydantic import ValidationError

from controller.settings import Settings
from controller.switches.messages import AddFlow
from controller.switches.rules import Priority
from flowloom.commands.controller_text import status_lines
from tests.controller.fakes.api import api_client
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import join, leave, udp_frame
from tests.solvers.cases import network_of
from topologies.load import load_network

GA, GROUP = "bottleneck-ga", "239.1.1.1"
QUICK = "population=8"
TRIANGLE = network_of("ab bc ac", links={"ac": {"cost": 100}})
DIRECT, ROUND = {"ac": 1}, {"ab": 1, "bc": 1}
FOR_PORT_9 = {"match": {"ip_proto": 17, "dst_port": 9}, "solver": GA}


class Watched(FakeNetwork):
    """It notes which links each frame crosses. The solver takes ``each_s`` of simulated time a request."""

    def __init__(self, network=TRIANGLE, seed=0, each_s=0.0, **options):
        super().__init__(network, seed, **options)
        self.each_s, self.batches, self._crossed = each_s, [], []
        self._links = {port: link for link, ends in self.cables.items() for port in ends}
        self.drops = lambda port, data: self._crossed.append((port, data[12:]))

    def links_of(self, *frames):
        bodies = {frame[12:] for frame in frames}
        return Counter(self._links[p] for p, body in self._crossed if body in bodies and p in self._links)

    def way(self, source, target, port=5000):
        """Send a packet, which must arrive once, and return the links that it has crossed."""
        self.send(source, frame := udp_frame(source, target, port, self.rng.randbytes(8)))
        assert self.run().copies(frame) == {target: 1}
        return self.links_of(frame)

    def fallbacks(self):
        lines = api_client(self).simulate_get("/metrics").text.splitlines()
        samples = (line.split('"') for line in lines if line.startswith("flowloom_solver_fallbacks_total"))
        return {cause: n for _, cause, _, _, rest in samples if (n := float(rest.split()[-1]))}

    def _deliver(self, choice):
        call = json.loads(self.calls[0].body) if choice == "solver" else {}
        if not (self.each_s and call.get("jobs") and call["solver"] != "auto"):
            return super()._deliver(choice)
        self.batches.append(len(call["jobs"]))
        sent = self.calls.popleft()
        reply = json.loads(self.solve(sent.body)[1])
        for decision in reply["decisions"]:
            decision["solve_ms"] = 1000 * self.each_s
        answer = partial(sent.done, (200, json.dumps(reply).encode()))
        return self.core.timeline.after(self.each_s * len(call["jobs"]), answer)


@pytest.fixture(autouse=True)
def _whole_log(caplog):
    caplog.set_level("INFO")


def warnings(caplog):
    return "\n".join(record.message for record in caplog.records if record.levelno == logging.WARNING)


def status(net):
    paths = {"health": "/healthz", **{name: f"/v1/{name}" for name in ("topology", "switches", "requests")}}
    return "\n".join(
        status_lines({name: api_client(net).simulate_get(at).json for name, at in paths.items()})
    )


def test_a_solver_in_the_options_routes_the_first_packet_and_the_log_and_status_say_why(caplog):
    net = Watched(solver=GA).started()
    assert net.way(1, 3) == ROUND
    assert f"new flows wait for the controller: solver {GA} is to route every packet" in caplog.text
    assert f"routed udp 10.0.0.1:1234 > 10.0.0.3:5000: a - b - c; solver {GA} took " in caplog.text
    assert f"forwarding is reactive, since solver {GA} is to route every packet" in status(net)
    assert (net.fallbacks(), warnings(caplog)) == ({}, "")


@pytest.mark.parametrize("named", [{"solver": GA}, {"policy": [FOR_PORT_9]}])
def test_beside_standing_routes_it_gets_the_later_packets_and_the_log_claims_no_more(caplog, named):
    net = Watched(forwarding="standing", **named).started()
    assert (net.way(1, 3, 9), net.way(1, 3, 9)) == (DIRECT, ROUND)
    assert f"solver {GA} routes only reservations and the later packets of promoted flows" in caplog.text
    assert "promoted udp 10.0.0.1:1234 > 10.0.0.3:9: later packets go a - b - c" in caplog.text
    assert "routed " not in caplog.text


@pytest.mark.parametrize("option", [{"energy": True}, {"table_management": "timeouts"}])
def test_standing_routes_cannot_be_asked_for_beside_an_option_that_rules_them_out(option):
    with pytest.raises(ValidationError, match="forwarding is standing, but there can be no standing routes"):
        Settings(forwarding="standing", **option)


@pytest.mark.parametrize("seed", range(4))
def test_under_a_policy_only_the_matching_traffic_waits(caplog, seed):
    net = Watched(seed=seed, each_s=0.5, policy=[FOR_PORT_9]).started()
    frames = [udp_frame(1, 3, 9, bytes([n])) for n in range(5)]
    for frame in frames:
        assert net.carried(1, frame) == {}
    assert net.carried(1, other := udp_frame(1, 3, 8)) == {3: 1}
    assert net.run(1).received[3][-5:] == frames
    assert (net.links_of(*frames), net.links_of(other)) == ({"ab": 5, "bc": 5}, DIRECT)
    assert (net.core.forwarding, net.way(1, 3, 9)) == ("standing", ROUND)
    assert "routed udp 10.0.0.1:1234 > 10.0.0.3:9: a - b - c" in caplog.text
    net.assert_consistent()
    net.kill_controller()
    assert (net.carried(2, udp_frame(2, 1, 8)), net.carried(1, udp_frame(1, 3, 9))) == ({1: 1}, {3: 1})


def test_a_long_backlog_follows_the_route_in_order_and_a_little_at_a_time():
    net = Watched(solver=GA, each_s=0.1).started()
    frames = [udp_frame(1, 3, payload=n.to_bytes(1200)) for n in range(400)]
    for frame in frames:
        net.send(1, frame)
    assert 100 <= net.run(0.11).links_of(*frames)["ab"] < 200
    assert (net.run(1).received[3][-400:], net.links_of(*frames)) == (frames, {"ab": 400, "bc": 400})
    assert net.core.flows.held_bytes == 0


def burst(net, count, per_s=None):
    frames = [udp_frame(1, 3, port) for port in range(1, count + 1)]
    for frame in frames:
        net.send(1, frame)
        net.run(1 / per_s if per_s else 0)
    net.run(5)
    assert all(net.copies(frame) == {3: 1} for frame in frames)
    return Counter(net.links_of(frame) == ROUND for frame in frames)


@pytest.mark.parametrize(("each_s", "largest"), [(0.06, 1), (0.02, 5), (0.001, 16)])
def test_a_batch_is_as_large_as_the_solver_is_quick(each_s, largest):
    net = Watched(solver="bottleneck-exact", each_s=each_s).started()
    assert (burst(net, 31), max(net.batches), net.fallbacks()) == ({True: 31}, largest, {})


def test_beyond_its_rate_it_routes_what_it_can_and_the_rest_is_counted_and_warned_of(caplog):
    net = Watched(solver="bottleneck-exact", each_s=0.1).started()
    routed = burst(net, 300, per_s=30)
    assert routed[True] >= 100
    assert net.fallbacks() == {"deadline": routed[False]} != {"deadline": 0}
    assert "it cannot keep up with the new flows: this one has waited 2 s for its turn" in warnings(caplog)
    assert "x fallback deadline" in warnings(caplog)
    assert f"has not taken the routes of solver bottleneck-exact (deadline: {routed[False]})" in status(net)
    assert net.rules(Priority.SHARED) == []


def test_an_answer_that_is_late_is_not_used_and_no_call_starts_beside_it(caplog):
    net = Watched(solver=GA, solver_parameters=QUICK, each_s=20).started()
    assert (burst(net, 3, per_s=0.4), net.batches) == ({False: 3}, [1])
    assert "it gave no answer within 2 s; auto is asked instead" in warnings(caplog)
    assert (net.run(15).way(1, 3, 1), net.fallbacks()) == (DIRECT, {"deadline": 3})
    net.assert_consistent()


def test_the_deadline_is_an_option():
    net = Watched(solver=GA, each_s=3, flow_solver_timeout_s=4).started()
    assert burst(net, 1) == {True: 1}


def test_the_time_to_load_a_solver_does_not_count():
    net = Watched(solver=GA).started()
    deliver, net._deliver = net._deliver, lambda choice: choice == "solver" or deliver(choice)
    net.send(1, frame := udp_frame(1, 3))
    for _ in range(100):
        net.now += 0.05
        net.step()
    net._deliver = deliver
    assert (net.run().links_of(frame), net.fallbacks()) == (ROUND, {})


def test_a_refusal_costs_that_flow_its_solver_and_no_other_flow(caplog):
    bounded = {"match": {"ip_proto": 17, "dst_port": 9}, "max_delay_ms": 1.5}
    net = Watched(solver=GA, policy=[bounded]).started()
    assert (net.way(1, 3, 9), net.way(1, 3, 8), net.fallbacks()) == (DIRECT, ROUND, {"refusal": 1})
    assert f"solver {GA} does not support delay bounds; auto is asked instead" in warnings(caplog)
    assert "10.0.0.3:9: a - c; solver auto took" in caplog.text


def test_without_the_service_or_without_rules_the_log_and_the_status_say_so(caplog):
    net = Watched(solver=GA).started()
    net.switches[2].refuses = lambda message: isinstance(message, AddFlow) and "EPERM"
    net.way(1, 3)
    assert net.fallbacks() == {"no_rules": 1}
    net.solve = lambda body: "refused"
    net.run(2).way(1, 3)
    assert net.fallbacks() == {"no_rules": 1, "failure": 1}
    assert f"whose new flows solver {GA} will not see" in warnings(caplog)
    assert f"shared routes, unseen by solver {GA}" in status(net)
    assert "routed " not in caplog.text
    net.solve, net.switches[2].refuses = net.ask_service, lambda message: None
    assert (net.run(5).way(1, 3), "shared routes" in status(net)) == (ROUND, False)


def test_a_reservation_that_only_auto_can_protect_is_warned_of(caplog):
    net = Watched(solver=GA).started()
    assert net.reserve(flow(1, 3, protect=True), id="r").report.accepted
    assert f"solver {GA} does not route r: the request asks for a backup path" in warnings(caplog)
    assert net.fallbacks() == {"refusal": 1}


@pytest.mark.parametrize("solver", ["spea2", "pareto-exact", "mod-spr"])
def test_no_solver_makes_up_a_controller(solver):
    net = Watched(network_of("ab bc cd de"), solver=solver).started()
    assert (net.way(1, 5), net.fallbacks()) == (dict.fromkeys(("ab", "bc", "cd", "de"), 1), {})
    assert net.reserve(flow(5, 1)).report.accepted


@pytest.mark.parametrize("before", ["auto", "reactive"])
@pytest.mark.parametrize("target", [3, GROUP])
def test_after_a_restart_with_another_solver_running_flows_take_its_routes(before, target):
    net = Watched(forwarding=before).started()
    net.send(3, join(3, GROUP))
    frames = (udp_frame(1, target, payload=n.to_bytes(2)) for n in range(1000))

    def links_of_next():
        net.send(1, frame := next(frames))
        assert net.run(0.1).copies(frame) == {3: 1}
        return net.links_of(frame)

    assert (net.run().deliveries(1, target), links_of_next()) == ({3: 1}, DIRECT)
    net.kill_controller()
    net.options |= {"forwarding": "auto", "solver": GA}
    net.start_controller()
    net.run(0.6).send(3, join(3, GROUP))
    assert [links_of_next() for _ in range(150)][-1] == ROUND
    net.assert_consistent()


def test_multicast_that_the_solver_does_not_support_is_grafted_by_auto_and_warned_of(caplog):
    net = Watched(network_of("ab bc ac ad", links={"ac": {"cost": 100}}), solver=GA).started()
    net.send(3, join(3, GROUP))
    net.run().send(1, frame := udp_frame(1, GROUP))
    assert (net.run().links_of(frame), net.fallbacks()) == (ROUND, {})
    net.send(4, join(4, GROUP))
    assert (net.run().deliveries(1, GROUP), net.fallbacks()) == ({3: 1, 4: 1}, {"refusal": 1})
    assert f"solver {GA} does not support multicast; auto is asked instead" in warnings(caplog)
    assert "reaches 2 receivers: a - b - c, a - d; ALL group on a; solver auto took" in caplog.text


@pytest.mark.parametrize(
    ("solver", "on_the_first_link"), [("unicast", 3), ("ofmaa", 1), ("placement-ilp", 1)]
)
def test_a_solver_of_multicast_builds_the_tree_for_each_new_set_of_members(solver, on_the_first_link):
    net = Watched(network_of("ab bc bd be"), solver=solver).started()
    net.deliveries(1, GROUP)
    for host in (3, 4, 5):
        net.send(host, join(host, GROUP))
        net.run(1)
    assert net.carried(1, frame := udp_frame(1, GROUP)) == {3: 1, 4: 1, 5: 1}
    assert (net.links_of(frame)["ab"], net.fallbacks()) == (on_the_first_link, {})


@pytest.mark.parametrize(("solver", "seed"), [("ofmaa", 0), ("ofmaa", 1), ("min-cost", 2), ("unicast", 3)])
def test_a_steady_member_gets_each_packet_once_while_its_tree_is_built_anew(solver, seed):
    net = FakeNetwork(load_network("nsfnet"), seed, solver=solver).started()
    net.send(9, join(9, GROUP))
    net.run().deliveries(1, GROUP)

    def probe():
        copies = net.carried(1, udp_frame(1, GROUP))
        assert copies[9] == max(copies.values()) == 1

    net.after_each_message, members = probe, set()
    for _ in range(8):
        for host in net.rng.sample([2, 3, 4, 5, 6, 7, 12, 13], 3):
            net.send(host, (leave if host in members else join)(host, GROUP))
            members ^= {host}
            net.step()
        assert net.run(1).carried(1, udp_frame(1, GROUP)) == dict.fromkeys({9, *members}, 1)
    assert not any(net.core.context.fallbacks.counts.values())
    net.assert_consistent()
