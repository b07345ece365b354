"""Where standing routes cannot serve."""

from collections import Counter
from collections.abc import Iterator

import networkx as nx

from controller.routing.context import Context
from controller.standing.host_rules import RULES_PER_SWITCH
from controller.standing.tables import STANDING_TABLES
from controller.switches.switch import Switch

RULE_BUDGET = 50_000
# A network that is only just within the budget again would soon be beyond it.
_SHARE_TO_RETURN = 0.8
# Broadcasts' detours grow with the square of the switches, as the routes to this many hosts would.
_LEAST_HOSTS_PER_SWITCH = 0.25
_RULES_PER_PORT = 8


def obstacle(context: Context) -> str | None:
    return next(_obstacles(context), None)


def _obstacles(context: Context) -> Iterator[str]:
    topology = context.topology
    hosts = max(len(context.hosts.by_mac), round(_LEAST_HOSTS_PER_SWITCH * len(topology.nodes)))
    rules = RULES_PER_SWITCH * hosts / (_SHARE_TO_RETURN if context.forwarding.is_reactive else 1)
    if rules * len(topology.nodes) > RULE_BUDGET:
        yield f"they would take more than the budget of {RULE_BUDGET:,} rules"
    if topology.network.controllers:
        yield "data must keep off the nodes that host an in-band controller"
    for switch in map(context.switches.__getitem__, topology.nodes):
        yield from (f"switch {switch.node} {lack}" for lack in _lacks(switch, rules))
    yield from _hubs_in_loops(context)


def _lacks(switch: Switch, rules: float) -> Iterator[str]:
    table, later = switch.table, STANDING_TABLES
    if switch.mesh_ports:
        yield "has a radio link"
    if any(number not in table.later_sizes for number in later):
        yield f"has fewer than {later[-1] + 1} tables"
    elif any(0 < table.later_sizes[number] < rules + _RULES_PER_PORT * len(switch.ports) for number in later):
        yield f"has too little room in tables {later[0]} to {later[-1]}"
    if taken := sorted(table.foreign_tables.intersection(later)):
        yield f"has another app's rules in table {taken[0]}"
    if not table.meters.can_limit_packets or table.meters.room <= len(switch.ports):
        yield "has too few meters to limit the copies that it sends"


def _hubs_in_loops(context: Context) -> Iterator[str]:
    """Every switch on a hub hears a frame, and with a second way between them, would deliver it."""
    cables = list(context.topology.links)
    neighbours = Counter(port for cable in cables for port in cable)
    for port in (port for port, count in neighbours.items() if count > 1):
        on_the_hub = {end for cable in cables if port in cable for end in cable}
        others = nx.Graph((low.dpid, high.dpid) for low, high in cables if low not in on_the_hub)
        parts = [part & {end.dpid for end in on_the_hub} for part in nx.connected_components(others)]
        if any(len(part) > 1 for part in parts):
            yield f"{context.hosts.where(port)} shares its segment with switches that other links join too"
