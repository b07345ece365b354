"""What a lab's switches really hold, read with ovs-ofctl and not from the controller."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from mininet_scripts.plan.lab_plan import RUN_FOLDER
from mininet_scripts.running.lab import Lab

_SHARED_GROUPS = 0xF10F


class DumpedFlow(NamedTuple):
    """``match`` holds the words that ovs-ofctl prints, such as ``udp`` and ``tp_dst=5001``.

    ``size`` is the sum of the bytes of its ``packets``.
    """

    switch: int
    cookie: int
    packets: int
    idle_timeout_s: int
    match: frozenset[str]
    actions: str
    size: int

    @property
    def in_port(self) -> int:
        """It is 0 if the entry matches on none, or on a reserved port such as LOCAL."""
        return next(
            (int(found[1]) for word in self.match if (found := re.fullmatch(r"in_port=(\d+)", word))), 0
        )

    def field(self, name: str) -> int | None:
        """Return a number in the match, such as ``in_port``."""
        return next((int(word.partition("=")[2]) for word in self.match if word.startswith(f"{name}=")), None)


class DumpedGroup(NamedTuple):
    switch: int
    type: str
    buckets: int


def read_flows(
    lab: Lab, *words: str, switches: Iterable[int] | None = None, table: int = 0
) -> list[DumpedFlow]:
    """Return a table's flow entries whose match has all of ``words``."""
    flows = []
    for switch, line in _dump(lab, "dump-flows", switches):
        head, found, actions = line.partition(" actions=")
        if found and f" table={table}," in head:
            counters = dict(re.findall(r"(\w+)=(\w+)", head))
            match = frozenset(head.rpartition(" ")[2].split(","))
            cookie, idle_s = int(counters["cookie"], 16), int(counters.get("idle_timeout", 0))
            packets, size = int(counters["n_packets"]), int(counters["n_bytes"])
            flows.append(DumpedFlow(switch, cookie, packets, idle_s, match, actions, size))
    return [flow for flow in flows if flow.match.issuperset(words)]


def dump_flows(
    lab: Lab, *words: str, switches: Iterable[int] | None = None, table: int = 0
) -> list[DumpedFlow]:
    """As ``read_flows``, but a group that only adds a detour is replaced by its first bucket's actions."""
    flows = read_flows(lab, *words, switches=switches, table=table)
    with_groups = {flow.switch for flow in flows if "group:" in flow.actions}
    usual = {
        (switch, f"group:{group[1]}"): group[2]
        for switch, line in (_dump(lab, "dump-groups", with_groups) if with_groups else ())
        if (group := re.search(r"group_id=(\d+),type=ff,.*?actions=(.*?),bucket=", line))
        and int(group[1]) >> 16 == _SHARED_GROUPS
    }
    return [
        flow._replace(actions=",".join(usual.get((flow.switch, a), a) for a in flow.actions.split(",")))
        for flow in flows
    ]


def dump_groups(lab: Lab, switches: Iterable[int] | None = None) -> list[DumpedGroup]:
    """Leave out those that the standing routes share with all flows."""
    return [
        DumpedGroup(switch, found[2], line.count("bucket="))
        for switch, line in _dump(lab, "dump-groups", switches)
        if (found := re.search(r"group_id=(\d+),type=(\w+)", line)) and int(found[1]) >> 16 != _SHARED_GROUPS
    ]


def dump_meters(lab: Lab) -> list[tuple[int, int]]:
    """Return the switch and id of each meter that limits a bit rate."""
    return [
        (switch, int(found[1]))
        for switch, line in _dump(lab, "dump-meters", None)
        if (found := re.match(r"meter=(\d+) kbps", line))
    ]


def update_counters(lab: Lab) -> None:
    """Wait until the flow entries' counters hold every packet so far. They lag otherwise."""
    for _ in range(2):  # A round that is under way may have passed a flow already.
        lab.run("ovs-appctl", "revalidator/wait")


def disabled_ports(lab: Lab) -> set[str]:
    """Return the interfaces of the ports that are switched off."""
    ports = "\n".join(line for _, line in _dump(lab, "dump-ports-desc", None))
    return set(re.findall(r"\d+\((\S+)\): addr:\S+\s+config:.*PORT_DOWN", ports))


def table_full_answers(lab: Lab) -> int:
    """Count the TABLE_FULL errors in Open vSwitch's own log. It logs the first ones of a burst."""
    return lab.path(RUN_FOLDER / "ovs-vswitchd.log").read_text().count("OFPFMFC_TABLE_FULL")


def _dump(lab: Lab, command: str, switches: Iterable[int] | None) -> list[tuple[int, str]]:
    script = 'for name; do echo "#"; ovs-ofctl -O OpenFlow13 "$0" "$name" || exit; done'
    numbers = list(lab.switches if switches is None else switches)
    sections = lab.run("sh", "-c", script, command, *map(lab.plan.roster.switch, numbers)).split("#\n")[1:]
    return [(n, line) for n, section in zip(numbers, sections, strict=True) for line in section.splitlines()]
