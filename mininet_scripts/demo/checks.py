"""The checks of the main job. Each sends real packets, and returns what it found or raises a LabError."""

import random
import time
from contextlib import ExitStack
from itertools import permutations

from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import host_address
from mininet_scripts.probes.switch_dumps import dump_flows, dump_groups, table_full_answers
from mininet_scripts.running.lab import Lab
from mininet_scripts.running.processes import kill_controller
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, Tap, ping, tally, tcp_transfer, unanswered_pings

MIN_HOSTS = 5
SMALL_TABLE = 40
NEW_FLOWS = 600

_MAX_PINGS = 1000
_TRANSFER_BYTES = 10_000_000
_NEW_TRANSFER_BYTES = 50_000
_GROUP = "239.1.1.1"
_STREAM_PACKETS = 200
_PACKETS_PER_NEW_FLOW = 3
_NEW_FLOW_INTERVAL_S = 0.02


def _require(condition: object, failure: str) -> None:
    if not condition:
        raise LabError(failure)


def check_reachability(lab: Lab) -> str:
    _require(ping(lab, 1, host_address(lab.hosts[-1])), "the first ping got no answer")
    first_ping_s = time.monotonic() - lab.started.switches_started
    found = {link["id"] for link in lab.api.get("/v1/topology")["links"]}
    _require(
        found == set(lab.plan.network.link),
        f"links missing or invented: {found ^ set(lab.plan.network.link)}",
    )
    pairs = list(permutations(lab.hosts, 2))
    chosen = random.Random(0).sample(pairs, min(len(pairs), _MAX_PINGS))
    failed = unanswered_pings(lab, chosen)
    _require(not failed, f"{len(failed)} of {len(chosen)} pings were lost, among them hosts {failed[:3]}")
    share = "all" if len(chosen) == len(pairs) else f"a sample of {len(chosen)} of the"
    return (
        f"Found all {len(found)} links, and {share} {len(pairs)} host pairs ping with no loss. "
        f"The first answer came {first_ping_s:.1f} s after the switches started."
    )


def check_tcp(lab: Lab) -> str:
    last = lab.hosts[-1]
    slowest_mbps = min(link.capacity_mbps for link in lab.plan.network.links)
    size = min(_TRANSFER_BYTES, max(10_000, round(slowest_mbps * 1e6 / 8)))
    mbps = tcp_transfer(lab, 1, last, size)
    return f"{size / 1e6:g} MB went from h1 to h{last} intact, at {mbps:.3g} Mbit/s."


def check_reservations(lab: Lab) -> str:
    last, capacities = lab.hosts[-1], [link.capacity_mbps for link in lab.plan.network.links]

    def request(id_: str, mbps: float, port: int) -> dict[str, object]:
        ends = {"source": host_address(1), "destinations": [host_address(last)]}
        return {
            "id": id_,
            "flows": [{**ends, "bandwidth_mbps": mbps, "match": {"ip_proto": 17, "dst_port": port}}],
        }

    modest_mbps, greedy_mbps = 0.4 * min(capacities), 1.5 * max(capacities)
    accepted = lab.api.call("POST", "/v1/requests", request("modest", modest_mbps, 5001))
    _require(accepted.status == 201, f"a request that fits was answered {accepted.status}: {accepted.body}")
    route = accepted.body["routes"][0]
    with Receiver(lab, last, 5001) as receiver, Sender(lab, 1, host_address(last), 5001) as sender:
        sender.send(_STREAM_PACKETS, max(0.002, 2e-3 / modest_mbps))
        counted = tally([(sender, receiver)])
    _require(counted.lost == counted.duplicated == 0, f"on the reserved path: {counted}")

    def carried() -> bool:
        rules = [rule for rule in dump_flows(lab, "tp_dst=5001") if not rule.idle_timeout_s]
        return [rule.packets for rule in rules] == [sender.sent] * (len(route["hops"]) + 1)

    wait_for(carried, "the reservation's rules to count its packets", 5)
    refused = lab.api.call("POST", "/v1/requests", request("greedy", greedy_mbps, 5002))
    _require(
        refused.status == 409, f"a request that cannot fit was answered {refused.status}: {refused.body}"
    )
    _require("Mbit/s free" in refused.body["reason"], f"the reason names no link: {refused.body['reason']}")
    _require(not dump_flows(lab, "tp_dst=5002"), "the refused request left rules behind")
    path = " - ".join([route["hops"][0]["source"], *(hop["target"] for hop in route["hops"])])
    return (
        f"{modest_mbps:g} Mbit/s is reserved over {path}, and carried {sender.sent} packets. "
        f"{greedy_mbps:g} Mbit/s is refused: {refused.body['reason']}."
    )


def check_multicast(lab: Lab) -> str:
    *members, outsider = random.Random(0).sample(lab.hosts[1:], 4)
    with ExitStack() as stack:
        receivers = [stack.enter_context(Receiver(lab, host, 5003)) for host in members]
        tap = stack.enter_context(Tap(lab, outsider))
        sender = stack.enter_context(Sender(lab, 1, _GROUP, 5003))
        for receiver in receivers:
            receiver.join(_GROUP)
        wait_for(
            lambda: all(f"{host_address(m)} joined {_GROUP}" in lab.log() for m in members), "IGMP reports", 5
        )
        sender.send(_STREAM_PACKETS, 0.004)
        counted = tally([(sender, receiver) for receiver in receivers])
        _require(counted.lost == counted.duplicated == 0, f"at the members: {counted}")
        _require(tap.udp_to(_GROUP) == 0, f"h{outsider} is no member, but got {tap.udp_to(_GROUP)} packets")
        groups = [group for group in dump_groups(lab) if group.type == "all"]
        _require(
            groups and all(group.buckets > 1 for group in groups),
            f"expected ALL groups that branch: {groups}",
        )

        def branched() -> bool:
            return any(
                rule.packets and "group:" in rule.actions for rule in dump_flows(lab, f"nw_dst={_GROUP}")
            )

        wait_for(branched, "a group to count packets", 5)
    hosts = ", ".join(f"h{member}" for member in sorted(members))
    switches = " and ".join(f"s{group.switch}" for group in groups)
    return (
        f"{hosts} each got all {sender.sent} packets once, copied by an ALL group on {switches}. "
        f"h{outsider} is no member and got none."
    )


def check_without_controller(lab: Lab) -> str:
    """It leaves the lab without one."""
    if (forwarding := lab.api.get("/healthz")["forwarding"]) == "reactive":
        return "Not tried: the log says why this network has no standing routes."
    wait_for(lambda: lab.api.get("/healthz")["forwarding"] == "standing", f"routes that are not {forwarding}")
    kill_controller(lab)
    source, target = lab.hosts[1], lab.hosts[-2]
    for host in (source, target):
        lab.run("ip", "neighbour", "flush", "all", host=host)
    tcp_transfer(lab, source, target, _NEW_TRANSFER_BYTES)
    return (
        f"With the controller dead and its ARP cache empty, h{source} opened a new TCP connection to "
        f"h{target}, and {_NEW_TRANSFER_BYTES // 1000} kB arrived intact."
    )


def check_small_tables(lab: Lab) -> str:
    """Needs a lab whose flow tables hold SMALL_TABLE entries."""
    last, rng = lab.hosts[-1], random.Random(0)
    with ExitStack() as stack:
        receivers = {host: stack.enter_context(Receiver(lab, host, 5004)) for host in lab.hosts}
        busy = stack.enter_context(Sender(lab, 1, host_address(last), 5004)).start(0.02)
        wait_for(lambda: receivers[last].arrivals, "the busy flow to start", 5)
        busy_match = "nw_src=10.0.0.1", f"tp_src={busy.source_port}"
        wait_for(lambda: dump_flows(lab, *busy_match, switches=[1]), "the busy flow's rules", 5)
        before = dump_flows(lab, *busy_match)
        expectations = [(busy, receivers[last])]
        timeouts: set[int] = set()
        for stream in range(1, NEW_FLOWS + 1):
            source, target = rng.sample(lab.hosts, 2)
            if stream % 4 == 0 and target != 1:
                source = 1  # Whatever the network, the busy flow's first switch comes under pressure.
            sender = stack.enter_context(Sender(lab, source, host_address(target), 5004, stream))
            sender.send(_PACKETS_PER_NEW_FLOW)
            expectations.append((sender, receivers[target]))
            time.sleep(_NEW_FLOW_INTERVAL_S)
            if stream % 50 == 0:
                timeouts.update(rule.idle_timeout_s for rule in dump_flows(lab, "udp", switches=[1]))
        after = dump_flows(lab, *busy_match)
        busy.stop()
        counted = tally(expectations)
    switches = lab.api.get("/v1/switches")
    evictions = sum(switch["evictions"] for switch in switches)
    longest = before[0].idle_timeout_s
    _require(counted.lost == counted.duplicated == 0, f"at the receivers: {counted}")
    _require(
        not table_full_answers(lab) and not any(s["errors"] for s in switches), "a switch refused a rule"
    )
    at_risk = any(switches[rule.switch - 1]["evictions"] for rule in before)
    _require(at_risk, "no switch on the busy flow's path evicted anything, so it was never at risk")
    _require({rule.cookie for rule in before} <= {rule.cookie for rule in after}, "the busy flow lost a rule")
    _require(timeouts and min(timeouts) < longest, f"idle timeouts stayed at {longest} s")
    return (
        f"All {counted.expected} packets arrived once, with no TABLE_FULL. {evictions} quiet flows were "
        "evicted, and the busy one kept its rules. "
        f"Idle timeouts on s1 shrank from {longest} s to {min(timeouts)} s."
    )
