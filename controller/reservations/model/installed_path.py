"""How one reserved flow is carried: between which hosts, on which route, and so by which rules."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from controller.network.host_sets import Wide, as_network
from controller.packets.addresses import address_text, eth_type_of, group_mac, unscoped
from controller.packets.frames import ETH_IPV4, ETH_IPV6, TAGGED
from controller.ports import PortId
from controller.reservations.forms import LiveFlowForm
from controller.reservations.model.endpoints import End, Ends
from controller.reservations.model.sizing import Size
from controller.reservations.stored import LegOf
from controller.routing.claims import Claim
from controller.routing.compiler import Traffic, UninstallableError, compile_route, next_version
from controller.routing.context import Context
from controller.routing.policing import policer
from controller.routing.wide_routes import bits_fixed, compile_wide
from controller.switches.owner import Owner
from controller.switches.rules import CONTROLLER_PORT, GroupType, Match, Priority, Rule
from solvers.ledger import Kind, Ledger, Resource, Usage
from solvers.placement import Hop, Route
from solvers.request import Flow
from solvers.usage import route_usage


class InstalledPath(NamedTuple):
    """``ends`` has the receivers that the route serves. The controller hands copies to those ``relayed``.

    Paths of different ``version`` tag their packets differently, so their rules can stand side by side.
    """

    ends: Ends
    route: Route
    size: Size
    version: int = 0
    relayed: tuple[End, ...] = ()

    @property
    def next_version(self) -> int:
        return next_version(self.version)

    @property
    def links(self) -> set[str]:
        return {hop.link for hop in (*self.route.hops, *self.route.backup)}

    def flow(self, form: LiveFlowForm) -> Flow:
        """Return what it serves, in the solvers' terms. A backup that has taken over is bound to no path."""
        flow = flow_between(form, self.ends, self.size.mbps, bool(self.route.backup))
        is_off_its_path = flow.path and flow.path[1:] != tuple(hop.target for hop in self.route.hops)
        return replace(flow, path=()) if form.protect and is_off_its_path else flow

    def at_rate(self, mbps: float) -> "InstalledPath":
        def scaled(hops: tuple[Hop, ...]) -> tuple[Hop, ...]:
            whole = self.size.mbps
            return tuple(
                replace(h, bandwidth_mbps=mbps * (h.bandwidth_mbps / whole if whole else 1)) for h in hops
            )

        route = replace(self.route, hops=scaled(self.route.hops), backup=scaled(self.route.backup))
        return self._replace(route=route, size=self.size._replace(mbps=mbps))


class Compiled(NamedTuple):
    path: InstalledPath
    flow: Flow
    claims: list[Claim]
    rules: list[Rule]
    usage: Usage


def flow_between(form: LiveFlowForm, ends: Ends, mbps: float, protect: bool) -> Flow:
    return flow_over(form, ends.source.node, ends.nodes, mbps, protect)


def flow_over(form: LiveFlowForm, source: str, nodes: tuple[str, ...], mbps: float, protect: bool) -> Flow:
    path = (form.path_between(source, nodes[0]) or form.path) if form.path and nodes else ()
    return Flow(
        source,
        nodes,
        mbps,
        form.max_delay_ms,
        form.traffic_class,
        protect=protect and bool(nodes),
        avoid_links=tuple(form.avoid_links),
        avoid_nodes=tuple(form.avoid_nodes),
        path=tuple(path),
    )


def matches_of(
    form: LiveFlowForm, leg: LegOf | None, source: str, destination: str, covers_fragments: bool
) -> list[Match]:
    """The addresses are those of the interfaces at its ends, with their VLAN. A wide source may be in any."""
    narrow, vlan = form.match, _vlan_of(form, source)
    sender, receiver = map(_in_a_match, leg.traffic if leg else (source, destination))
    ports = narrow.src_port, narrow.dst_port
    eth_type = eth_type_of(sender) if sender else ETH_IPV6 if form.is_ipv6 else ETH_IPV4
    match = Match(
        eth_type, None, sender, form.group or receiver, narrow.ip_proto, *ports, None, vlan, narrow.dscp
    )
    if not covers_fragments:
        return [match]
    return [match, match._replace(src_port=narrow.src_port and 0, dst_port=narrow.dst_port and 0)]


def _vlan_of(form: LiveFlowForm, source: str) -> int | None:
    return (form.vlan and TAGGED | form.vlan) if Wide.of(source) else unscoped(source)[1]


def _in_a_match(address: str) -> str | None:
    """A switch reports a prefix of full length as an address, and one of no length not at all."""
    if (wide := Wide.of(address)) is None:
        return unscoped(address)[0]
    network = wide.prefix and as_network(wide.prefix)
    if not (network and network.prefixlen):
        return None
    first = address_text(network.network_address.packed)
    return first if network.num_addresses == 1 else f"{first}/{network.prefixlen}"


def claims_on(leg: LegOf | None, source: str, destination: str, matches: Iterable[Match]) -> list[Claim]:
    router = leg.ends.source if leg and leg.ends.source != leg.traffic.source else None
    near, far = map(Wide.of, leg.traffic if leg else (source, destination))
    nodes = (near.node if near else None, far.node if far else None) if near or far else None
    return [Claim(match, router, nodes) for match in matches]


def _priority_of(claim: Claim) -> int:
    """Where two reservations cover a packet, the narrower carries it. Tagged rules stand one higher."""
    if claim.nodes:
        return Priority.RESERVED + 2 * bits_fixed(claim.match)
    narrowness = sum(2**place for place, value in enumerate(claim.match[4:7]) if value is not None)
    return Priority.HOST_PAIR + 2 * narrowness + (claim.match.dscp is not None)


def compiled(
    context: Context, owner: Owner, form: LiveFlowForm, leg: LegOf | None, path: InstalledPath
) -> Compiled:
    """Raises UninstallableError.

    Unicast rules also match the receiver's Ethernet address, so they never take a packet past its router.
    """
    (source, receivers, members, _), route, (mbps, covers_fragments), version, relayed = path
    matches = matches_of(form, leg, source.address, receivers[0].address, covers_fragments)
    claims = claims_on(leg, source.address, receivers[0].address, matches)
    traffic = Traffic(
        matches[0],
        _priority_of(claims[0]),
        source.port,
        {end.port for end in receivers} | ({PortId(source.port.dpid, CONTROLLER_PORT)} if relayed else set()),
        source.mac,
        group_mac(form.group) if form.group else receivers[0].mac,
        mbps,
        policer((claims[0], source.mac), mbps, context.settings.burst_ms) if mbps else None,
    )
    eth_dst = None if form.group else receivers[0].mac
    rules = [
        rule
        for match in matches
        for rule in (
            compile_wide(
                context.topology, traffic._replace(match=match), route, version, members, _name(claims[0])
            )
            if members
            else compile_route(
                context.topology, traffic._replace(match=match._replace(eth_dst=eth_dst)), route, version
            )
        )
    ]
    if any(rule.group for rule in rules):
        rules = list(_within_group_tables(context, owner, rules))
    flow = path.flow(form)
    usage = context.bookings.usage_for(owner, rules, route_usage(context.topology.known, flow, route))
    return Compiled(path, flow, claims, rules, usage)


def _name(claim: Claim) -> str:
    """It goes into tags, and so must stay the same from one release to the next."""
    headers = claim.match.eth_type, *claim.match[2:7], claim.match.vlan, claim.match.dscp
    return " ".join(map(str, (*headers, claim.router, *(claim.nodes or ()))))


def _within_group_tables(context: Context, owner: Owner, rules: Iterable[Rule]) -> Iterator[Rule]:
    """A solver plans groups for nodes, and a host may come to need one more. Its rule lists its outputs."""
    taken = Counter({resource: -amount for resource, amount in context.bookings.usage_of(owner).items()})
    for rule in rules:
        table = Resource(Kind.GROUP_TABLE, context.topology.node_name(rule.dpid))
        is_limited = rule.group is GroupType.ALL and rule.dpid in context.topology.nodes
        if is_limited and not context.topology.ledger.fits(table, taken[table] + 1):
            yield rule._replace(group=None)
        else:
            taken[table] += rule.group is not None
            yield rule


def without_entries(usage: Usage) -> Usage:
    """What a new route may take over from one that it stands beside, whose entries stay until it is in."""
    return {resource: amount for resource, amount in usage.items() if resource.kind is not Kind.FLOW_TABLE}


def check_room(ledger: Ledger, wanted: Sequence[Usage], freed: Sequence[Usage]) -> None:
    """Raises UninstallableError unless ``wanted`` fits in the place of what is ``freed``."""
    links, nodes = ledger.network.link, ledger.network.node
    growth = {
        resource: amount
        for resource, amount in excess(total(wanted), total(freed)).items()
        if resource.name in (links if resource.sender else nodes) or resource.kind is Kind.CLIQUE
    }
    if shortage := ledger.shortage(growth):
        raise UninstallableError(shortage)


def total(usages: Iterable[Usage]) -> Usage:
    rest = iter(usages)
    summed = dict(next(rest, {}))
    for usage in rest:
        for resource, amount in usage.items():
            summed[resource] = summed.get(resource, 0) + amount
    return summed


def excess(usage: Usage, over: Usage) -> Usage:
    return {r: more for r, amount in usage.items() if (more := amount - over.get(r, 0)) > 0}
