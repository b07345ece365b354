"""What a lab's switches really hold, read with ovs-ofctl and not from the controller."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from mininet_scripts.lab import Lab
from mininet_scripts.plan import RUN_FOLDER


class DumpedFlow(NamedTuple):
    """``match`` holds the words that ovs-ofctl prints, such as ``udp`` and ``tp_dst=5001``."""

    switch: int
    cookie: int
    packets: int
    idle_timeout_s: int
    match: frozenset[str]
    actions: str


class DumpedGroup(NamedTuple):
    switch: int
    type: str
    buckets: int


def dump_flows(lab: Lab, *words: str, switches: Iterable[int] | None = None) -> list[DumpedFlow]:
    """Return the flow entries whose match has all of ``words``."""
    flows = []
    for switch, line in _dump(lab, "dump-flows", switches):
        head, found, actions = line.partition(" actions=")
        if found:
            counters = dict(re.findall(r"(\w+)=(\w+)", head))
            match = frozenset(head.rpartition(" ")[2].split(","))
            cookie, idle_s = int(counters["cookie"], 16), int(counters.get("idle_timeout", 0))
            flows.append(DumpedFlow(switch, cookie, int(counters["n_packets"]), idle_s, match, actions))
    return [flow for flow in flows if flow.match.issuperset(words)]


def dump_groups(lab: Lab, switches: Iterable[int] | None = None) -> list[DumpedGroup]:
    return [
        DumpedGroup(switch, found[1], line.count("bucket="))
        for switch, line in _dump(lab, "dump-groups", switches)
        if (found := re.search(r"group_id=\d+,type=(\w+)", line))
    ]


def table_full_answers(lab: Lab) -> int:
    """Count the TABLE_FULL errors in Open vSwitch's own log. It logs the first ones of a burst."""
    return lab.path(RUN_FOLDER / "ovs-vswitchd.log").read_text().count("OFPFMFC_TABLE_FULL")


def _dump(lab: Lab, command: str, switches: Iterable[int] | None) -> list[tuple[int, str]]:
    script = 'for n; do echo "#$n"; ovs-ofctl -O OpenFlow13 "$0" "s$n" || exit; done'
    output = lab.run("sh", "-c", script, command, *map(str, lab.hosts if switches is None else switches))
    sections = (section.splitlines() for section in output.split("#")[1:])
    return [(int(number), line) for number, *lines in sections for line in lines]
