"""What the controller owes its users, judged by its API's answers and by where packets come out."""

from collections import Counter
from typing import NamedTuple

import networkx as nx

from controller.packets.frames import BROADCAST_MAC
from solvers.ledger import Kind, to_bits
from tests.controller.fakes.packets import raw_frame
from tests.controller.histories.world import DPIDS, FAR, NEAR, NETWORK, host_of

_RELAYED_MBPS = 10  # Of a tree that cannot reach a receiver, the controller carries less than this.


class Reserved(NamedTuple):
    """One flow of a reservation, as the API reports it."""

    report: object
    asked: object
    route: object

    @property
    def source(self):
        return host_of(self.asked.source)

    @property
    def receivers(self):
        return [host_of(address) for address in self.asked.destinations]

    @property
    def holds_nothing(self):
        return self.route is None or not self.route.hops

    @property
    def links(self):
        return [hop.link for hop in self.route.hops] if self.route else []

    def hosts(self, net):
        return {host for receiver in self.receivers for host in net.stops(self.source, receiver)}

    def send(self, net):
        target, match = self.asked.group or self.receivers[0], self.asked.match
        return net.send_udp(self.source, target, match.dst_port or 1234, match.src_port or 1234)

    def __repr__(self):
        asked, report = self.asked, self.report
        return (
            f"<{report.id}: {self.source} > {self.receivers} at {asked.bandwidth_mbps:g} over {self.links}, "
            f"{report.state}: {report.reason}>"
        )


def reserved_flows(net):
    return [
        Reserved(report, asked, route)
        for report in net.reports().values()
        for asked, route in zip(report.flows, report.routes or [None] * len(report.flows), strict=True)
    ]


# At any moment.


def assert_no_packet_loops_or_doubles(net):
    """The fake switch raises if one loops. Every ingress rule and host is tried."""
    for switch in net.switches.values():
        for rule in [held.rule for held in switch.in_table()]:
            match = rule.match
            if (
                match.ip_src
                and match.ip_dst
                and net.hosts[host_of(match.ip_src)] == (rule.dpid, rule.in_port)
            ):
                target = match.ip_dst if match.ip_dst.startswith("239") else host_of(match.ip_dst)
                got = net.send_udp(host_of(match.ip_src), target, match.dst_port or 1, match.src_port or 1234)
                assert max(got().values(), default=1) == 1, f"a packet doubles: {match}, {got()}"
    for source in NEAR:
        for to in (net.rng.choice([*NEAR, 9]), BROADCAST_MAC):
            got = net.carried(source, raw_frame(source, to) + net.rng.randbytes(8))
            assert max(got.values(), default=1) == 1, f"a frame doubles: {source} > {to}, {got}"


# Once it has had the time.


def assert_the_books_agree(net):
    flows = reserved_flows(net)
    for flow in flows:
        assert flow.report.state in ("active", "degraded", "broken"), f"it is not placed: {flow}"
    booked = _bits_on_arcs(flows)
    assert net.booked(Kind.LINK) == booked, f"the ledger differs: {net.booked(Kind.LINK)}, {booked}"
    assert all(bits <= _capacity(link) for (link, _), bits in booked.items()), f"overbooked: {booked}"
    assert not {link for link, _ in booked} & _drained_links(net), f"a drained link is booked: {flows}"
    assert {row.id for row in net.store.reservations()} == net.states().keys(), (
        "other reservations are stored"
    )
    assert net.store.drains().keys() == {drain["id"] for drain in net.get("drains")}, (
        "other drains are stored"
    )
    assert net.core.stuck_work(net.now) is None
    net.assert_consistent(after_s=0)


def assert_hosts_reach_each_other(net):
    sent = []
    for source in filter(net.is_present, NEAR):
        others = [host for host in NEAR if host != source and net.must_reach(source, host)]
        for to in others[:1]:
            net.send(source, frame := raw_frame(source, to) + net.rng.randbytes(8))
            assert net.run().copies(frame).get(to) == 1, f"a frame is lost: {source} > {to}"
        net.send(source, frame := raw_frame(source, BROADCAST_MAC) + net.rng.randbytes(8))
        sent.append((source, frame, others))
    net.run(0.3)
    for source, frame, others in sent:
        got = net.copies(frame)
        assert all(got.get(host) == 1 for host in others), f"a broadcast is lost: {source} > {others}, {got}"


def assert_reservations_are_served(net):
    for flow in reserved_flows(net):
        copies = flow.send(net)
        net.run()
        _assert_is_served(net, flow, copies())


def _assert_is_served(net, flow, got):
    """Active means that it arrives. Otherwise it does no worse than best effort, or than a plain route."""
    if _is_beyond_knowing(net, flow):
        return
    if flow.report.state == "active":
        assert got == dict.fromkeys(flow.receivers, 1), f"active, but it does not arrive: {flow}, {got}"
        stops = {net.hosts[host].dpid for host in flow.hosts(net)}
        passed = {net.hosts[flow.source].dpid, *(DPIDS[hop.target] for hop in flow.route.hops)}
        assert stops <= passed, f"active, but booked on another way than it takes: {flow}"
        return
    is_tree = bool(flow.asked.group)
    # A tree that holds nothing is best effort, which goes to the group's members.
    is_carried = not is_tree or (not flow.holds_nothing and flow.asked.bandwidth_mbps < _RELAYED_MBPS)
    for host in flow.receivers:
        if is_carried and net.must_reach(flow.source, host):
            assert got.get(host) == 1, f"worse than best effort: {flow}, {got}"
        if flow.holds_nothing or not (is_tree or got.get(host)):
            way = _way_with_room(net, flow, host)
            assert not way, f"a plain route would fit: {flow}, through {way}"


def _is_beyond_knowing(net, flow):
    """A host's move, a link's loss and a router's part all show only by packets that the controller sees."""
    hosts = flow.hosts(net)
    is_router_hidden = FAR in hosts and not net.must_reach(flow.source, flow.receivers[0])
    return bool(hosts & net.unheard) or not net.can_tell_loss_on(flow.links) or is_router_hidden


def _way_with_room(net, flow, receiver):
    """Return the switches of a clean path with bandwidth and entries to spare, if there is one."""
    if FAR in (flow.source, receiver) or not (net.is_present(flow.source) and net.is_present(receiver)):
        return None
    booked, entries = _bits_on_arcs(reserved_flows(net)), net.free_entries()
    graph = nx.DiGraph(
        (DPIDS[sender], DPIDS[other])
        for link in (NETWORK.link[name] for name in sorted({*net.clean_links()} - _drained_links(net)))
        for sender, other in ((link.source, link.target), (link.target, link.source))
        if booked[link.id, sender] + to_bits(flow.asked.bandwidth_mbps) <= _capacity(link.id)
        and entries[DPIDS[sender]] > 0 < entries[DPIDS[other]]
    )
    ends = net.hosts[flow.source].dpid, net.hosts[receiver].dpid
    if ends[0] != ends[1] and all(end in graph for end in ends) and nx.has_path(graph, *ends):
        return nx.shortest_path(graph, *ends)
    return None


def _bits_on_arcs(flows):
    """A protected flow also books its backup, and the way back to where that starts."""
    booked = Counter()
    for flow in flows:
        if route := flow.route:
            way_back = [(hop.link, hop.target) for hop in route.hops[:-1]] if route.backup else []
            for arc in [(hop.link, hop.source) for hop in (*route.hops, *(route.backup or ()))] + way_back:
                booked[arc] += to_bits(flow.asked.bandwidth_mbps)
    return booked


def _capacity(link):
    return to_bits(NETWORK.link[link].capacity_mbps)


def _drained_links(net):
    names = {drain.get("link") or drain["node"] for drain in net.get("drains")}
    return {link.id for link in NETWORK.links if names & {link.id, link.source, link.target}}
