"""The switches' flow entries, groups and sleeping links, by the names that the network gives its parts."""

from dataclasses import dataclass

from mininet_scripts.probes.switch_dumps import disabled_ports, dump_groups, read_flows, update_counters
from mininet_scripts.running.lab import Lab
from topologies.ports import attachments


@dataclass(frozen=True, kw_only=True)
class FlowEntry:
    """A rule in a switch. ``match`` and ``actions`` are in the words of ovs-ofctl.

    If it matches on an input port, ``from_link`` or ``from_host`` says what is plugged in there.
    """

    switch: str
    match: frozenset[str]
    actions: str
    packets: int
    bytes: int
    from_link: str | None
    from_host: str | None


@dataclass(frozen=True, kw_only=True)
class GroupEntry:
    """A group in a switch. ``type`` is ``all``, ``select``, ``indirect`` or ``ff``."""

    switch: str
    type: str
    buckets: int


def flow_entries(lab: Lab, *words: str, table: int = 0) -> list[FlowEntry]:
    network = lab.plan.network
    host_at = {(host.switch, host.port): host.name for host in lab.plan.roster.hosts}
    link_at = {}
    for link, source, source_port, target, target_port in attachments(network):
        if link.channel is None:  # A radio's port leads to all its neighbours.
            link_at[source, source_port] = link_at[target, target_port] = link.id
    update_counters(lab)
    return [
        FlowEntry(
            switch=network.nodes[flow.switch - 1].id,
            match=frozenset(word for word in flow.match if word),
            actions=flow.actions,
            packets=flow.packets,
            bytes=flow.size,
            from_link=link_at.get(port := (flow.switch, flow.in_port)),
            from_host=host_at.get(port),
        )
        for flow in read_flows(lab, *words, table=table)
    ]


def group_entries(lab: Lab) -> list[GroupEntry]:
    nodes = lab.plan.network.nodes
    return [
        GroupEntry(switch=nodes[group.switch - 1].id, type=group.type, buckets=group.buckets)
        for group in dump_groups(lab)
    ]


def sleeping_links(lab: Lab) -> list[str]:
    roster, disabled = lab.plan.roster, disabled_ports(lab)
    return [cable.link.id for cable in roster.cables if disabled.issuperset(roster.ends(cable))]
