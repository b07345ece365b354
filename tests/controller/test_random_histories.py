"""Random admissions, faults, moves and restarts. After each, the books agree, and so do the packets."""

from collections import Counter

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from controller.packets.frames import BROADCAST_MAC
from controller.ports import PortId
from mininet_scripts.plan.lab_plan import host_address
from solvers.auto import Auto
from solvers.ledger import Kind, to_bits
from solvers.placement import Rejection
from solvers.request import Flow, Request
from tests.controller.fakes.faults import InjectedError, failing_at_call
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import arp_frame, join, leave, raw_frame, udp_frame
from tests.controller.fakes.switch import Quirk
from tests.solvers.cases import network_of

NETWORK = network_of(
    "ab ab2 bc cd da ac de eb",
    nodes={"a": {"flow_table": 14}, "b": {"flow_table": 9, "group_table": 1}, "c": {"flow_table": 20}},
    links={"ac": {"capacity_mbps": 30}},
)
GROUP = "239.1.1.1"
MODES = [{"forwarding": "auto"}, {"forwarding": "reactive"}, {"energy": True, "energy_hold_down_s": 2}]
hosts = st.integers(1, 5)
quirks = st.frozensets(st.sampled_from(Quirk), max_size=2)
ends = st.lists(hosts, min_size=2, max_size=4, unique=True)
terms = st.fixed_dictionaries(
    {}, optional={"priority": st.integers(0, 2), "preempt": st.just(True), "duration_s": st.just(20)}
)
# How far the controller gets before the next thing happens. None lets it finish.
haste = st.none() | st.integers(0, 6)


class History(RuleBasedStateMachine):
    @initialize(seed=st.integers(0, 99), mode=st.sampled_from(MODES), quirks=quirks)
    def start(self, seed, mode, quirks):
        self.net = FakeNetwork(NETWORK, seed, quirks=quirks, **mode).started()
        self.ports = iter(range(1, 10_000))
        self.is_settled = True
        self.outcomes = []

    def go_on(self, steps):
        self.is_settled = steps is None
        for _ in range(steps or 0):
            self.net.now += 0.003
            self.net.step()

    @rule(ends=ends, mbps=st.sampled_from([5, 25, 70]), protect=st.booleans(), terms=terms, steps=haste)
    def reserve(self, ends, mbps, protect, terms, steps):
        wanted = flow(*ends, mbps=mbps, port=next(self.ports), protect=protect and len(ends) == 2)
        self.outcomes.append(self.net.submit(wanted, **terms))
        self.go_on(steps)

    @precondition(lambda self: self.net.states())
    @rule(
        which=st.integers(0, 20),
        ends=ends,
        mbps=st.sampled_from([5, 25, 70]),
        protect=st.booleans(),
        terms=terms,
        steps=haste,
    )
    def change(self, which, ends, mbps, protect, terms, steps):
        reports = list(self.net.reports().values())
        held = reports[which % len(reports)]
        source, port = int(held.flows[0].source[-1]), held.flows[0].match.dst_port
        receivers = [host for host in ends if host != source]
        wanted = flow(source, *receivers, mbps=mbps, port=port, protect=protect and len(receivers) == 1)
        self.outcomes.append(self.net.begin("PATCH", f"requests/{held.id}", {"flows": [wanted], **terms}))
        self.go_on(steps)

    @rule(name=st.sampled_from([*NETWORK.link, *NETWORK.node]), force=st.booleans(), steps=haste)
    def toggle_drain(self, name, force, steps):
        kind = "link" if name in NETWORK.link else "node"
        if drain := next((drain for drain in self.net.get("drains") if drain.get(kind) == name), None):
            self.outcomes.append(self.net.begin("DELETE", f"drains/{drain['id']}"))
        else:
            self.outcomes.append(self.net.begin("POST", "drains", {kind: name, "force": force}))
        self.go_on(steps)

    @precondition(lambda self: self.net.states())
    @rule(which=st.integers(0, 20), steps=haste)
    def release(self, which, steps):
        ids = list(self.net.states())
        self.net.begin("DELETE", f"requests/{ids[which % len(ids)]}")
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

    @rule(link=st.sampled_from(list(NETWORK.link)), steps=haste)
    def toggle_silence(self, link, steps):
        self.net.silent ^= set(self.net.cables[link])
        self.go_on(steps)

    @rule(dpid=hosts, steps=haste)
    def toggle_connection(self, dpid, steps):
        (self.net.connect if self.net.switches[dpid].connection is None else self.net.disconnect)(dpid)
        self.go_on(steps)

    @rule(host=hosts, steps=haste)
    def toggle_host(self, host, steps):
        self.net.set_host(host, up=self.net.hosts[host] in self.net.down)
        self.go_on(steps)

    @rule(host=hosts, dpid=hosts, steps=haste)
    def move_host(self, host, dpid, steps):
        self.net.run(0.6).plug(host, PortId(dpid, 10 + host))
        self.net.set_host(host, up=True)
        self.go_on(steps)

    @rule(host=hosts, steps=haste)
    def gain_address(self, host, steps):
        self.net.other_addresses[host] = [host_address(host), address := f"10.0.1.{host}"]
        self.net.send(host, arp_frame(host, address=address))
        self.go_on(steps)

    @rule(
        call=st.integers(0, 40) | st.integers(0, 400),
        link=st.none() | st.sampled_from(list(NETWORK.link)),
        ends=ends,
    )
    def meet_a_bug(self, call, link, ends):
        """Of three requests, at most the one that met it is refused for it."""
        self.net.expects_faults = True
        asked = [self.net.submit(flow(*ends, mbps=1, port=next(self.ports))) for _ in range(3)]
        self.send(ends, False, 2, 0)
        if link:
            self.toggle_link(link, 0)
        with failing_at_call(call):
            self.net.run(1)
        assert all(isinstance(fault, InjectedError) for fault in self.net.faults)
        self.net.faults.clear()
        self.net.expects_faults, self.is_settled = False, True
        self.outcomes += asked
        assert sum("internal error" in (outcome.report.reason or "") for got in asked for outcome in got) <= 1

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
        self.net.begin("POST", "replan", {"goal": goal})
        self.go_on(steps)

    @rule(seconds=st.sampled_from([3, 12]))
    def wait(self, seconds):
        self.net.run(seconds)

    @rule(picture=st.sampled_from(["none", "stale", "fresh"]), steps=haste | st.integers(7, 30))
    def restart(self, picture, steps):
        """With a picture, it is a standby that takes over."""
        if picture != "stale":
            self.net.picture = (picture == "fresh" and self.net.core.take_picture()) or {}
        self.net.start_controller()
        self.outcomes.clear()
        self.go_on(steps)

    def is_waiting(self):
        """Whether old rules are still kept after a restart, or a link that is needed has yet to wake."""
        core = self.net.core
        needed = [
            cable
            for cable, link in core.fabric.topology.links.items()
            if core.fabric.topology.ledger.is_active(link.id)
        ]
        stale_rules = any(switch.table.stale_rules for switch in core.fabric.switches.values())
        return (
            stale_rules
            or not all(self.outcomes)
            or core.is_taking_over
            or any(map(core.power.is_dormant, needed))
        )

    @invariant()
    def no_packet_loops(self):
        """The fake switch raises if one does. Every ingress rule and host is tried, at any moment."""
        for switch in self.net.switches.values():
            for *_, in_port, match in list(switch.flows):
                if (
                    match.ip_src
                    and match.ip_dst
                    and self.net.hosts[source := int(match.ip_src[-1])] == (switch.dpid, in_port)
                ):
                    target = match.ip_dst if match.ip_dst.startswith("239") else int(match.ip_dst[-1])
                    frame = udp_frame(source, target, match.dst_port or 1, self.net.rng.randbytes(8))
                    self.net.send(source, frame)
                    assert max(self.net.copies(frame).values(), default=1) == 1
        for source in self.net.hosts:
            for to in (self.net.rng.randint(1, 6), BROADCAST_MAC):
                frame = raw_frame(source, to) + self.net.rng.randbytes(8)
                self.net.send(source, frame)
                assert max(self.net.copies(frame).values(), default=1) == 1
        self.net.received.clear()

    def settle(self):
        net = self.net.run(0.3)
        if net.silent:  # Beside a switch that is away, only lost packets give a silent link away.
            for _ in range(16):
                for asked in self.flows():
                    net.send(int(asked.source[-1]), udp_frame(int(asked.source[-1]), *self.target(asked)))
                net.run(0.5)
        for _ in range(30):
            desired = set(net.core.reconciler.desired())
            if self.is_waiting():
                net.run(2.5)
            elif set(net.run(1.3).core.reconciler.desired()) == desired and not self.is_waiting():
                return  # No retry has just begun to move rules.

    def flows(self):
        return [held.flows[0] for held in self.net.reports().values()]

    def target(self, asked):
        return asked.group or int(asked.destinations[0][-1]), asked.match.dst_port

    @invariant()
    def all_agree(self):
        if not self.is_settled:
            return
        self.settle()
        net = self.net
        net.assert_consistent(after_s=0)
        assert all(self.outcomes), "a request has no answer"
        assert net.core.stuck_work(net.now) is None
        ledger, expected = net.core.fabric.topology.ledger, Counter()
        results = list(net.reports().values())
        for result in results:
            assert result.state in ("active", "degraded", "broken")
            for route in result.routes or ():
                way_back = [(hop.link, hop.target) for hop in route.hops[:-1]] if route.backup else []
                for arc in [
                    (hop.link, hop.source) for hop in (*route.hops, *(route.backup or ()))
                ] + way_back:
                    expected[arc] += to_bits(result.flows[0].bandwidth_mbps)
        assert {(r.name, r.sender): n for r, n in ledger.totals().items() if r.kind is Kind.LINK} == expected
        assert all(bits <= to_bits(NETWORK.link[link].capacity_mbps) for (link, _), bits in expected.items())
        assert {row.id for row in net.store.reservations()} == set(net.states())
        closed = net.core.fabric.topology.closed
        assert not {link for link, _ in expected} & closed.links
        assert net.store.drains().keys() == {drain["id"] for drain in net.get("drains")}
        self.assert_hosts_reach_each_other()
        for result in results:
            self.assert_no_worse_than_a_plain_flow(result)
        for id_ in list(net.states()):
            if id_ in net.states():  # Its lease may have ended meanwhile.
                self.assert_no_worse_than_best_effort(id_)

    def assert_hosts_reach_each_other(self):
        net, topology = self.net, self.net.core.fabric.topology
        up = {
            host: port.dpid
            for host, port in net.hosts.items()
            if net.is_up(port) and port.dpid in topology.nodes
        }
        for source, dpid in up.items():
            others = [host for host in up if host != source and topology.connected(dpid, up[host])]
            for to in (BROADCAST_MAC, *others[:1]):
                net.send(source, frame := raw_frame(source, to) + net.rng.randbytes(8))
                got = net.run(0.3 if to == BROADCAST_MAC else 0).copies(frame)
                assert all(got.get(host) == 1 for host in (others if to == BROADCAST_MAC else [to])), (
                    source,
                    to,
                    got,
                )

    def assert_no_worse_than_a_plain_flow(self, result):
        """A reservation holds nothing only if no plain route to any one of its receivers would fit."""
        fabric, asked = self.net.core.fabric, result.flows[0]
        closed = fabric.topology.closed
        known = [fabric.hosts.by_address.get(address) for address in (asked.source, *asked.destinations)]
        source, *nodes = (host and fabric.topology.nodes.get(host.port.dpid) for host in known)
        for node in nodes if source and result.state == "broken" else ():
            if node and node is not source and not {source.id, node.id} & closed.nodes:
                avoided = tuple(closed.links & fabric.topology.network.link.keys())
                plain = Request(
                    "plain", (Flow(source.id, (node.id,), asked.bandwidth_mbps, avoid_links=avoided),)
                )
                answer = Auto().place(plain, fabric.topology.ledger)
                assert isinstance(answer, Rejection), (result, answer)

    def assert_no_worse_than_best_effort(self, id_):
        net, result = self.net, self.net.report(id_)
        asked = result.flows[0]
        source, receivers = int(asked.source[-1]), [int(address[-1]) for address in asked.destinations]
        if asked.group and result.state == "broken":
            return  # It is best effort now, which goes to the group's members.
        got = net.deliveries(source, *self.target(asked))
        if result.state == "active":
            assert got == dict.fromkeys(receivers, 1), result
        elif asked.bandwidth_mbps < 10 or not asked.group:  # The controller relays no more than that.
            topology = net.core.fabric.topology
            part = (
                topology.part_of(net.hosts[source].dpid) if net.hosts[source].dpid in topology.nodes else ()
            )
            for host in receivers:
                if net.hosts[host].dpid in part and host not in got:
                    assert host not in net.deliveries(source, host, next(self.ports)), result


TestHistory = History.TestCase
TestHistory.settings = settings(max_examples=30, stateful_step_count=30)
