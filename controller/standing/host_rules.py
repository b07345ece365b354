"""The rules that one switch holds for one host."""

from collections.abc import Iterator

from controller.network.hosts import Host
from controller.packets.addresses import unscoped
from controller.packets.frames import ETH_ARP
from controller.routing.tags import Tag, tag
from controller.standing.next_hops import NextHops
from controller.standing.tables import ROUTES, GuardPriority, RoutePriority, guard_rule, route_rule
from controller.switches.rules import ONWARD, TO_CONTROLLER, Match, Output, Rule

# Two guards, two routes, two rules for detours, and two for packets that have lost their own route.
RULES_PER_SWITCH = 8


def guard_rules(dpid: int, host: Host) -> Iterator[Rule]:
    """A frame from its MAC, or an ARP from its address, passes only at its port. Elsewhere we judge it."""
    claims = [(GuardPriority.OWN_MAC, GuardPriority.TAKEN_MAC, Match(eth_src=host.mac))]
    for address, vlan in map(unscoped, host.addresses):
        arp = Match(ETH_ARP, ip_src=address, vlan=vlan)
        claims.append((GuardPriority.OWN_ADDRESS, GuardPriority.TAKEN_ADDRESS, arp))
    for own, taken, match in claims:
        yield guard_rule(dpid, taken, None, match, TO_CONTROLLER)
        if dpid == host.port.dpid:
            yield guard_rule(dpid, own, host.port.number, match._replace(eth_src=host.mac), ONWARD)


def plain_rule(dpid: int, mac: str, *outputs: Output) -> Rule:
    match = Match(eth_dst=mac)
    return route_rule(dpid, RoutePriority.KNOWN_HOST, None, match, (*outputs, *ONWARD), yields=True)


def is_plain_rule(rule: Rule) -> bool:
    return rule.table == ROUTES and rule.priority == RoutePriority.KNOWN_HOST and rule.outputs[-1:] == ONWARD


def detours(mac: str, next_hops: NextHops) -> list[Output]:
    """Return two next hops onto a detour that share no port, as far as the switch has them."""
    nearer = [
        Output(port, tag(Tag.RETURNING, mac)) for port in dict.fromkeys(arc.port for arc in next_hops.nearer)
    ]
    return (nearer + _onto_alternate(mac, next_hops))[:2]


def route_rules(
    dpid: int, host: Host, next_hops: NextHops, *, alternate_leads_uphill: bool
) -> Iterator[Rule]:
    """A switch drops what is to leave by the port that it came in on, unless the rule names that port."""

    def tagged(kind: Tag, output: Output, in_port: int | None = None) -> Rule:
        priority = RoutePriority.KNOWN_HOST + (in_port is not None)
        match = Match(eth_dst=tag(kind, host.mac))
        return route_rule(dpid, priority, in_port, match, (output,), yields=True)

    if not next_hops.nearer:
        yield plain_rule(dpid, host.mac, Output(host.port.number))
        for kind in (Tag.PROMOTED, Tag.RETURNING):
            yield tagged(kind, Output(host.port.number, host.mac))
        return
    first, *equal = dict.fromkeys(arc.port for arc in next_hops.nearer)
    alternates = _onto_alternate(host.mac, next_hops)
    if equal:
        yield plain_rule(
            dpid, host.mac, Output(first, weight=1, others=tuple(Output(p, weight=1) for p in equal))
        )
    else:
        yield (plain := plain_rule(dpid, host.mac, Output(first, others=tuple(alternates))))
        if alternates and alternate_leads_uphill:
            yield plain._replace(priority=plain.priority + 1, in_port=alternates[0].port)
    yield from (tagged(Tag.ALTERNATE, output) for output in alternates)
    yield tagged(Tag.RETURNING, Output(first))
    for in_port in (None, first):
        yield tagged(Tag.PROMOTED, Output(first, tag(Tag.RETURNING, host.mac)), in_port)


def _onto_alternate(mac: str, next_hops: NextHops) -> list[Output]:
    if (alternate := next_hops.alternate) is None:
        return []
    return [Output(alternate.arc.port, tag(Tag.ALTERNATE if alternate.hops else Tag.RETURNING, mac))]
