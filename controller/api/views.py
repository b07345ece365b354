"""The controller's state as the API shows it."""

import logging
from ipaddress import IPv4Address
from typing import Any, cast

from pydantic import BaseModel, Field

from controller.core import Core
from controller.flows.best_effort import BestEffortFlow
from controller.journal import Topic
from controller.network.hosts import Host
from controller.packets.addresses import unscoped
from controller.routing.context import Context
from controller.switches.switch import State
from solvers.ledger import BITS_PER_MBIT, Kind, Ledger, Resource
from solvers.placement import Hop
from topologies.model import Network
from topologies.node_link import to_node_link


class SwitchView(BaseModel):
    """Counters start when the switch connects. A size of null means no limit."""

    node: str
    dpid: int
    ready: bool
    flow_entries: int = Field(description="In table 0, with the fixed rules and those of other apps.")
    flow_table: int | None
    standing_entries: int = Field(description="In the tables after it.")
    group_entries: int
    standing_groups: int = Field(0, description="Those that `group_entries` leaves out, which rules share.")
    group_table: int | None
    meters: int
    idle_timeout_s: int = Field(description="What a best-effort rule would get now.")
    packet_ins: int = Field(description="Not counting LLDP.")
    evictions: int
    errors: int = Field(description="Rules and groups that the switch refused.")
    table_full_errors: int


class HealthView(BaseModel):
    status: str = Field("ok", description="`ok`, or `stuck` with HTTP status 503.")
    error: str | None = Field(None, description="What is stuck.")
    solver: str = Field(description="`ok`, `starting`, or why the solver service cannot be used.")
    forwarding: str = Field(
        "reactive", description="`standing`, `reactive`, or `changing` while routes go in."
    )
    why_reactive: str | None = Field(None, description="What rules out standing routes.")
    solver_name: str | None = Field(None, description="The solver that the options name.")
    engineering: str | None = Field(None, description="The method of the engineering loop, or `off`.")
    why_not_engineering: str | None = Field(None, description="Why that loop does not run.")


class FlowView(BaseModel):
    """A flow that came without a reservation. Within one switch, or without rules, it has no hops."""

    name: str
    hops: list[Hop]
    packet: dict[str, str | int] | None = Field(None, description="What to post to `/v1/trace` to follow it.")


class EventView(BaseModel):
    """A line of the log."""

    number: int = Field(description="Counts from 1 when the controller starts.")
    age_s: float
    level: str = Field(description="`info`, `warning` or `error`.")
    event: str
    text: str
    pairs: list[tuple[str, str]] | None = Field(None, description="Those that the engineering loop moved.")


def booked_airtime(ledger: Ledger, link: str) -> float:
    """Return the share that is booked in the fullest of a link's cliques."""
    cliques = ledger.network.cliques_of[link]
    return max((ledger.load(Resource(Kind.CLIQUE, str(position))) for position in cliques), default=0.0)


def topology_view(core: Core) -> dict[str, Any]:
    context, power, topology = core.context, core.power, core.context.topology
    dormant = {link.id for cable, link in topology.links.items() if power.is_asleep(cable)}
    document, measured = to_node_link(topology.network), core.traffic.link_mbps()
    lab_names = _lab_names(topology.described)
    for node in document["nodes"]:
        node |= {"lab_name": lab_names[node["id"]]} if node["id"] in lab_names else {}
        node["dpid"] = topology.dpid(node["id"])
        node["drained"] = node["id"] in topology.closed.nodes
        if position := topology.positions.get(node["id"]):
            node["pos"] = position
    for link in document["links"]:
        link |= {f"{end}_port": topology.port(link["id"], link[end]) for end in ("source", "target")}
        link["asleep"], link["drained"] = link["id"] in dormant, link["id"] in topology.closed.links
        senders = [(link["id"], link[end]) for end in ("source", "target")]
        link["booked_mbps"] = [topology.ledger.used(Resource(Kind.LINK, *s)) / BITS_PER_MBIT for s in senders]
        link["measured_mbps"] = [round(measured[sender], 6) for sender in senders]
        if "channel" in link:
            radio = topology.network.link[link["id"]]
            link["booked_airtime"] = booked_airtime(topology.ledger, radio.id)
            link["delivery"] = [
                round(core.quality.delivery(radio, link[end]), 3) for end in ("source", "target")
            ]
            link["expected_transmissions"] = round(radio.transmissions, 2)
        else:
            obstacles = [context.bookings.shares.against_lending(*sender) for sender in senders]
            link["lends"] = [obstacle is None for obstacle in obstacles]
            link |= {"why_not_lent": obstacles[0] or obstacles[1]} if any(obstacles) else {}
    document["notices"] = [*core.notices.texts(), *core.pair_routes.notices(), *core.engineering.notices()]
    document["failed"] = [
        {"id": link.id, "source": link.source, "target": link.target} for link in core.failed_links.values()
    ]
    document["missing"] = _missing(core)
    names = _host_names(context)
    hosts = sorted(
        (h for h in context.hosts.by_mac.values() if h.addresses and h.port.dpid in topology.nodes),
        key=lambda h: IPv4Address(unscoped(h.addresses[-1])[0]),
    )
    document["hosts"] = [
        {
            "ip": address,
            "mac": host.mac,
            "node": topology.node_name(host.port.dpid),
            "port": host.port.number,
            **({"name": names[host]} if host in names else {}),
            **({"vlan": vlan & 0xFFF} if vlan else {}),
        }
        for host in hosts
        for address, vlan in [unscoped(host.addresses[-1])]
    ]
    return document


def _missing(core: Core) -> dict[str, list[dict[str, Any]]]:
    """What only the network file has, such as a link that failed before this controller started."""
    topology = core.context.topology
    found, described = topology.network, topology.described
    if core.context.startup.is_finding:
        return {"nodes": [], "links": []}
    return {
        "nodes": [
            {"id": node.id, "pos": node.position} for node in described.nodes if node.id not in found.node
        ],
        "links": [
            {"id": link.id, "source": link.source, "target": link.target}
            for link in described.links
            if link.channel is None and link.id not in found.link and link.id not in core.failed_links
        ],
    }


def _lab_names(described: Network) -> dict[str, str]:
    """A lab numbers the switches, unless the network names its hosts."""
    return {} if described.names_hosts else {node.id: f"s{n}" for n, node in enumerate(described.nodes, 1)}


def _host_names(context: Context) -> dict[Host, str]:
    """A name that fits several hosts, as behind a hub, names none of them."""
    names = {}
    for name, named in context.topology.named_hosts.items():
        alike = [host for host in context.hosts.on_switch(named.port.dpid) if named.is_like(host)]
        if len(alike) == 1 and name not in context.topology.known.node:
            names[alike[0]] = name
    return names


def flow_view(flow: BestEffortFlow) -> FlowView:
    match = flow.match
    packet = {
        "source": match.ip_src,
        "destination": match.ip_dst,
        "ip_proto": match.ip_proto,
        "src_port": match.src_port,
        "dst_port": match.dst_port,
        "vlan": match.vlan and match.vlan & 0xFFF,
        "dscp": match.dscp,
    }
    given = {field: value for field, value in packet.items() if value is not None}
    return FlowView(name=flow.name, hops=list(flow.hops), packet=given if match.ip_src else None)


def switch_views(context: Context) -> list[SwitchView]:
    return [
        SwitchView(
            node=switch.node,
            dpid=dpid,
            ready=switch.state is State.READY,
            flow_entries=switch.table.used,
            flow_table=switch.table.size,
            standing_entries=switch.table.in_later_tables,
            group_entries=len(switch.table.groups),
            standing_groups=len(switch.table.shared),
            group_table=switch.table.group_limit,
            meters=len(switch.table.meters),
            idle_timeout_s=context.space.idle_timeout_s(switch),
            packet_ins=switch.packet_ins,
            evictions=switch.evictions,
            errors=switch.table.errors,
            table_full_errors=switch.table.table_full_errors,
        )
        for dpid, switch in sorted(context.switches.items())
    ]


def event_views(context: Context, after: int, topic: Topic | None) -> list[EventView]:
    """A number that has not been reached stems from before a restart, so it stands for 0."""
    journal = context.journal
    if journal.recent and after > journal.recent[-1].number:
        after = 0
    return [
        EventView(
            number=line.number,
            age_s=round(context.timeline.now - line.at, 3),
            level=logging.getLevelName(line.level).lower(),
            event=line.event,
            text=line.text,
            pairs=cast("list[tuple[str, str]] | None", line.fields.get("pairs")),
        )
        for line in (journal.recent_on[topic] if topic else journal.recent)
        if line.number > after
    ]


def health_view(core: Core, now: float) -> HealthView:
    stuck = core.stuck_work(now)
    return HealthView(
        status="stuck" if stuck else "ok",
        error=stuck,
        solver=core.solving.trouble or "ok",
        forwarding=core.forwarding,
        why_reactive=core.context.forwarding.why_reactive,
        solver_name=core.context.settings.solver,
        engineering=core.context.settings.engineering,
        why_not_engineering=core.engineering.why_idle,
    )
