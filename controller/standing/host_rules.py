"""The rules that one switch holds for one host."""

from collections.abc import Iterator

from controller.network.hosts import Host
from controller.packets.addresses import unscoped
from controller.packets.frames import ETH_ARP
from controller.routing.tags import Tag, tag
from controller.standing.ways import Ways
from controller.switches.rules import ONWARD, TO_CONTROLLER, Match, Output, Priority, Rule

# Two guards, two routes, two rules for detours, and two for packets that have lost their own route.
RULES_PER_SWITCH = 8


def guard_rules(dpid: int, host: Host) -> Iterator[Rule]:
    """A frame from its MAC, or an ARP from its address, passes only at its port. Elsewhere we judge it."""
    claims = [(Priority.OWN_MAC, Priority.TAKEN_MAC, Match(eth_src=host.mac))]
    for address, vlan in map(unscoped, host.addresses):
        claims.append(
            (Priority.OWN_ADDRESS, Priority.TAKEN_ADDRESS, Match(ETH_ARP, ip_src=address, vlan=vlan))
        )
    for own, taken, match in claims:
        yield Rule(dpid, taken, None, match, TO_CONTROLLER)
        if dpid == host.port.dpid:
            yield Rule(dpid, own, host.port.number, match._replace(eth_src=host.mac), ONWARD)


def plain_rule(dpid: int, mac: str, *outputs: Output) -> Rule:
    return Rule(dpid, Priority.KNOWN_HOST, None, Match(eth_dst=mac), (*outputs, *ONWARD), yields=True)


def is_plain_rule(rule: Rule) -> bool:
    return rule.priority == Priority.KNOWN_HOST and rule.outputs[-1:] == ONWARD


def detours(mac: str, ways: Ways) -> list[Output]:
    """Return two ways onto a detour that do without each other's ports, as far as the switch has them."""
    nearer = [
        Output(port, tag(Tag.RETURNING, mac)) for port in dict.fromkeys(arc.port for arc in ways.nearer)
    ]
    return (nearer + _escaping(mac, ways))[:2]


def route_rules(dpid: int, host: Host, ways: Ways, *, escape_leads_uphill: bool) -> Iterator[Rule]:
    """A switch drops what is to leave by the port that it came in on, unless the rule names that port."""

    def tagged(kind: Tag, output: Output, in_port: int | None = None) -> Rule:
        priority = Priority.KNOWN_HOST + (in_port is not None)
        return Rule(dpid, priority, in_port, Match(eth_dst=tag(kind, host.mac)), (output,), yields=True)

    if not ways.nearer:
        yield plain_rule(dpid, host.mac, Output(host.port.number))
        for kind in (Tag.PROMOTED, Tag.RETURNING):
            yield tagged(kind, Output(host.port.number, host.mac))
        return
    first, *equal = dict.fromkeys(arc.port for arc in ways.nearer)
    escaping = _escaping(host.mac, ways)
    if equal:
        yield plain_rule(
            dpid, host.mac, Output(first, weight=1, others=tuple(Output(p, weight=1) for p in equal))
        )
    else:
        yield (plain := plain_rule(dpid, host.mac, Output(first, others=tuple(escaping))))
        if escaping and escape_leads_uphill:
            yield plain._replace(priority=plain.priority + 1, in_port=escaping[0].port)
    yield from (tagged(Tag.ESCAPING, output) for output in escaping)
    yield tagged(Tag.RETURNING, Output(first))
    for in_port in (None, first):
        yield tagged(Tag.PROMOTED, Output(first, tag(Tag.RETURNING, host.mac)), in_port)


def _escaping(mac: str, ways: Ways) -> list[Output]:
    if ways.escape is None:
        return []
    return [Output(ways.escape.arc.port, tag(Tag.ESCAPING if ways.escape.hops else Tag.RETURNING, mac))]
