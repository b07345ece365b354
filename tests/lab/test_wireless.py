"""mesh20 with the controller, on the built-in medium."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import permutations
from socket import IPPROTO_UDP

import pytest

from mininet_scripts.plan.lab_plan import LabPlan, host_address, host_mac
from mininet_scripts.plan.medium import AirPlan, Medium
from mininet_scripts.probes.airtime import AirtimeMeter
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, Tap, tally, unanswered_pings
from solvers.ledger import BITS_PER_MBIT, Kind, Resource
from solvers.placement import Hop, Route
from solvers.request import Flow
from solvers.usage import route_usage
from tests.lab.radio_steps import discovered_links, multicast, planned_links, wait_for_link
from tests.lab.steps import ALL_ARRIVED, reserve, udp_outcome
from topologies.load import load_network

pytestmark = pytest.mark.lab

MESH = load_network("mesh20")
FRAME_BYTES, HEADER_BYTES = 1000, 42


@pytest.fixture(scope="module")
def lab():
    with Lab(LabPlan(MESH, air=AirPlan(Medium.BUILT_IN))) as running:
        yield running
        assert "Traceback" not in running.log()


def udp_flow(source, target, port, mbps=1):
    ends = {"source": host_address(source), "destinations": [host_address(target)]}
    return {**ends, "bandwidth_mbps": mbps, "match": {"ip_proto": 17, "dst_port": port}}


def test_all_60_links_are_discovered_on_their_channels(lab):
    assert len(discovered_links(lab)) == 60
    assert discovered_links(lab) == planned_links(lab)


def test_members_get_each_packet_once_and_one_transmission_serves_several(lab):
    radio, neighbours = max(lab.plan.radios.neighbours.items(), key=lambda item: len(item[1]))
    members = sorted({1, 20, *(neighbour.switch for neighbour in neighbours)} - {radio.switch})
    outsider = next(host for host in lab.hosts if host not in (radio.switch, *members))
    with Tap(lab, outsider) as stranger, Tap(lab, members[0]) as member:
        tallies, sent = multicast(lab, radio.switch, members, "239.1.1.1", 100)
        assert stranger.udp_to("239.1.1.1") == 0
        addresses = {frame[:12].hex(":") for frame in member.frames if frame[23] == IPPROTO_UDP}
    assert tallies == dict.fromkeys(members, (100, 0, 0))
    assert addresses == {f"01:00:5e:01:01:01:{host_mac(radio.switch)}"}
    assert {each.frames for each in sent} == {100}
    assert max(len(each.links) for each in sent) > 1


def booked_mbps(flows, routes):
    usages = [
        route_usage(
            MESH,
            Flow(route["hops"][0]["source"], tuple(flow["destinations"]), flow["bandwidth_mbps"]),
            Route(tuple(Hop(**hop) for hop in route["hops"])),
        )
        for flow, route in zip(flows, routes, strict=True)
    ]
    cliques = [Resource(Kind.CLIQUE, str(position)) for position in range(len(MESH.cliques))]
    return [sum(usage[clique] for usage in usages) / BITS_PER_MBIT for clique in cliques]


def test_each_cliques_counted_load_is_within_a_tenth_of_what_was_booked(lab):
    trees = {"239.2.0.1": (3, [5, 9, 12, 14, 17, 20]), "239.2.0.2": (16, [1, 2, 6, 8, 11])}
    paths = [(1, 20), (7, 13), (18, 4), (10, 15), (19, 2)]
    flows = [udp_flow(source, target, 6000, 0.2) for source, target in paths] + [
        {**udp_flow(source, 1, 6000, 0.4), "destinations": list(map(host_address, members)), "group": group}
        for group, (source, members) in trees.items()
    ]
    request, duration_s = reserve(lab, *flows), 2.0
    streams = [(source, host_address(target), [target]) for source, target in paths]
    streams += [(source, group, members) for group, (source, members) in trees.items()]
    with ExitStack() as stack:
        receivers = {host: stack.enter_context(Receiver(lab, host, 6000)) for host in lab.hosts}
        for group, (_, members) in trees.items():
            for member in members:
                receivers[member].join(group)
        meter, expectations, senders = stack.enter_context(AirtimeMeter(lab)), [], []
        for stream, (source, address, targets) in enumerate(streams):
            sender = Sender(lab, source, address, 6000, stream, FRAME_BYTES - HEADER_BYTES)
            senders.append(stack.enter_context(sender))
            expectations += [(sender, receivers[target]) for target in targets]
        intervals = [8 * FRAME_BYTES / flow["bandwidth_mbps"] / 1e6 for flow in flows]
        with ThreadPoolExecutor(len(flows)) as pool:
            list(pool.map(lambda s, gap_s: s.send(round(duration_s / gap_s), gap_s), senders, intervals))
        assert tally(expectations)[1:] == ALL_ARRIVED
        counted = meter.clique_loads_mbps(duration_s)
    booked = booked_mbps(flows, request["routes"])
    assert sum(map(bool, booked)) > len(booked) / 2
    assert counted == pytest.approx(booked, rel=0.1)


def test_all_pairs_ping(lab):
    assert unanswered_pings(lab, permutations(lab.hosts, 2)) == []


def test_a_neighbour_that_goes_out_of_range_is_routed_around(lab):
    request = reserve(lab, udp_flow(1, 20, 7000))
    hop = request["routes"][0]["hops"][0]
    lost = {arc.link.id for arc in MESH.arcs_from[hop["source"]] if arc.target == hop["target"]}
    assert udp_outcome(lab, 1, 20, 7000) == ALL_ARRIVED
    for link in lost:
        lab.set_in_range(link, False)

    def rerouted():
        now = lab.api.get(f"/v1/requests/{request['id']}")
        return now["state"] == "active" and lost.isdisjoint(hop["link"] for hop in now["routes"][0]["hops"])

    wait_for(rerouted, "a route around the neighbour", 60)
    for link in lost:
        wait_for_link(lab, link, present=False)
    assert udp_outcome(lab, 1, 20, 7000) == ALL_ARRIVED
    for link in lost:
        lab.set_in_range(link, True)
        wait_for_link(lab, link, present=True)
