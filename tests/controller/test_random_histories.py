"""Random admissions, releases, failures, expiries and restarts. After each, everything must agree."""

from collections import Counter

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from controller.reservations.replanning import ReplanForm, replan
from solvers.ledger import Kind, to_bits
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import join, leave, udp_frame
from tests.solvers.cases import network_of

NETWORK = network_of(
    "ab ab2 bc cd da ac de eb",
    nodes={"a": {"flow_table": 14}, "b": {"flow_table": 9, "group_table": 1}, "c": {"flow_table": 20}},
    links={"ac": {"capacity_mbps": 30}},
)
GROUP = "239.1.1.1"
hosts = st.integers(1, 5)
ends = st.lists(hosts, min_size=2, max_size=4, unique=True)
# How far the controller gets before the next thing happens. None lets it finish.
haste = st.none() | st.integers(0, 6)


class History(RuleBasedStateMachine):
    @initialize(seed=st.integers(0, 99), energy=st.booleans())
    def start(self, seed, energy):
        self.net = FakeNetwork(NETWORK, seed, energy=energy, energy_hold_down_s=2).started()
        self.ports = iter(range(1, 10_000))
        self.is_settled = True

    def go_on(self, steps):
        self.is_settled = steps is None
        for _ in range(steps or 0):
            self.net.step()

    @rule(ends=ends, mbps=st.sampled_from([5, 25, 70]), protect=st.booleans(), steps=haste)
    def reserve(self, ends, mbps, protect, steps):
        self.net.submit(flow(*ends, mbps=mbps, port=next(self.ports), protect=protect and len(ends) == 2))
        self.go_on(steps)

    @precondition(lambda self: self.net.core.reservations.by_id)
    @rule(which=st.integers(0, 20), steps=haste)
    def release(self, which, steps):
        ids = list(self.net.core.reservations.by_id)
        self.net.core.reservations.release(ids[which % len(ids)], lambda: None)
        self.go_on(steps)

    @rule(ends=ends, multicast=st.booleans(), count=st.integers(1, 8), steps=haste)
    def send(self, ends, multicast, count, steps):
        for _ in range(count):
            self.net.send(ends[0], udp_frame(ends[0], GROUP if multicast else ends[1], next(self.ports)))
        self.go_on(steps)

    @rule(host=hosts, report=st.sampled_from([join, join, leave]), steps=haste)
    def report(self, host, report, steps):
        self.net.send(host, report(host, GROUP))
        self.go_on(steps)

    @rule(link=st.sampled_from(list(NETWORK.link)), steps=haste)
    def toggle_link(self, link, steps):
        self.net.set_link(link, up=self.net.cables[link][0] in self.net.down)
        self.go_on(steps)

    @rule(dpid=hosts, wiped=st.booleans(), steps=haste)
    def reconnect_switch(self, dpid, wiped, steps):
        self.net.disconnect(dpid)
        self.go_on(steps)
        switch = self.net.switches[dpid]
        for table in (switch.flows, switch.groups, switch.meters) if wiped else ():
            table.clear()
        self.net.connect(dpid)

    @rule(dpid=hosts, expired=st.booleans(), steps=haste)
    def lose_rules(self, dpid, expired, steps):
        self.net.switches[dpid].delete(lambda held: held.rule.idle_timeout_s or not expired, expired)
        self.go_on(steps)

    @rule(goal=st.sampled_from(["capacity", "links"]), steps=haste)
    def replan(self, goal, steps):
        replan(self.net.core.reservations, ReplanForm(goal=goal), lambda report: None)
        self.go_on(steps)

    @rule(seconds=st.sampled_from([3, 12]))
    def wait(self, seconds):
        self.net.run(seconds)

    @rule(steps=haste)
    def restart(self, steps):
        self.net.start_controller()
        self.go_on(steps)

    def is_waiting(self):
        """Whether old rules are still kept after a restart, or a link that is needed has yet to wake."""
        core = self.net.core
        needed = [
            cable
            for cable, link in core.fabric.topology.links.items()
            if core.fabric.topology.ledger.is_active(link.id)
        ]
        leftovers = any(switch.table.leftovers for switch in core.fabric.switches.values())
        return leftovers or core.reservations.is_restoring() or any(map(core.power.is_dormant, needed))

    @invariant()
    def no_packet_loops(self):
        """The fake switch raises if one does. A packet for each rule's ingress is tried, at any moment."""
        for switch in self.net.switches.values():
            for match in [held.rule.match for held in switch.flows.values() if held.rule.in_port == 1]:
                if match.ip_dst:
                    target = match.ip_dst if match.ip_dst.startswith("239") else int(match.ip_dst[-1])
                    frame = udp_frame(switch.dpid, target, match.dst_port or 1, self.net.rng.randbytes(8))
                    self.net.send(switch.dpid, frame)
                    assert max(self.net.copies(frame).values(), default=1) == 1
        self.net.received.clear()

    @invariant()
    def all_agree(self):
        if not self.is_settled:
            return
        net = self.net.run(0.3)
        for _ in range(30):
            desired = net.core.reconciler.desired()
            if self.is_waiting():
                net.run(2.5)
            elif net.run(1.3).core.reconciler.desired() == desired and not self.is_waiting():
                break  # No retry has just begun to move rules.
        net.assert_consistent(after_s=0)
        ledger, expected = net.core.fabric.topology.ledger, Counter()
        for held in net.core.reservations.by_id.values():
            result = held.report()
            assert result.state in ("active", "degraded", "broken")
            for asked, route in zip(result.flows, result.routes or (), strict=False):
                way_back = [(hop.link, hop.target) for hop in route.hops[:-1]] if route.backup else []
                for arc in [
                    (hop.link, hop.source) for hop in (*route.hops, *(route.backup or ()))
                ] + way_back:
                    expected[arc] += to_bits(asked.bandwidth_mbps)
                receivers = [int(address[-1]) for address in asked.destinations]
                got = net.deliveries(int(asked.source[-1]), asked.group or receivers[0], asked.match.dst_port)
                assert got == dict.fromkeys(receivers, 1)
        assert {(r.name, r.sender): n for r, n in ledger.totals().items() if r.kind is Kind.LINK} == expected
        assert all(bits <= to_bits(NETWORK.link[link].capacity_mbps) for (link, _), bits in expected.items())
        assert {row.id for row in net.store.reservations()} == set(net.core.reservations.by_id)


TestHistory = History.TestCase
TestHistory.settings = settings(max_examples=25, stateful_step_count=30)
