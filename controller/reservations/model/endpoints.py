"""Finds the hosts that a reserved flow names."""

from collections.abc import Collection
from operator import attrgetter
from typing import NamedTuple, Protocol

from controller.network.host_sets import WHOLE_NODE, Wide, address_in
from controller.network.hosts import Host
from controller.network.named_hosts import NamedHost
from controller.packets.addresses import scoped, unscoped
from controller.ports import PortId
from controller.reservations.forms import as_address
from controller.reservations.model.wide_ends import Side, is_wide, locate, members_of, side_of
from controller.routing.context import Context
from controller.routing.wide_routes import Members
from topologies.errors import InputError, listed, unknown

_SEARCH_S, _OTHER_VLANS_AFTER_S = 1.5, 0.3
_MOST_SOUGHT = 16  # For one flow. Its other hosts are asked for as these answer.
_NODE = attrgetter("node")


class UnknownHostError(Exception):
    """A host cannot be used now, but may be soon."""


class End(NamedTuple):
    """A host as it was when looked up. ``name`` is what the flow calls it. The address has its VLAN.

    A wide end has no ``host`` and no ``mac``, and its port has the number 0.
    """

    name: str
    address: str
    mac: str
    port: PortId
    node: str
    host: Host | None


class Ends(NamedTuple):
    """Where one is wide, they have ``members``, and a ``gap`` names any that those leave out."""

    source: End
    receivers: tuple[End, ...]
    members: Members | None = None
    gap: str | None = None

    @property
    def nodes(self) -> tuple[str, ...]:
        """The receivers' nodes, other than the source's."""
        nodes = dict.fromkeys(map(_NODE, self.receivers))
        nodes.pop(self.source.node, None)
        return tuple(nodes)

    def only_at(self, nodes: Collection[str]) -> "Ends":
        kept = (end for end in self.receivers if end.node in nodes or end.node == self.source.node)
        return Ends(self.source, tuple(kept), self.members)


class Naming(Protocol):
    """What a flow or a trace says of its hosts."""

    @property
    def source(self) -> str: ...

    @property
    def destinations(self) -> list[str]: ...

    @property
    def vlan(self) -> int | None: ...

    @property
    def is_ipv6(self) -> bool: ...


class Endpoints:
    """A name stands for the address that it had at admission, for as long as some host answers to that."""

    def __init__(self, context: Context, form: Naming, addresses: list[str]) -> None:
        self._context = context
        self._vlan, self._is_ipv6 = form.vlan, form.is_ipv6
        self._names = [form.source, *form.destinations]
        self._admitted = dict(zip(self._names, addresses, strict=False))
        self._missed_since: dict[str, float] = {}
        self._last: Ends | None = None  # A transaction looks for them again at each of its steps.

    @property
    def addresses(self) -> list[str]:
        """Those of the source and each destination, or none before admission."""
        return (
            [self._admitted[name] for name in self._names] if len(self._admitted) == len(self._names) else []
        )

    def admit(self, ends: Ends) -> None:
        if ends == self._last:
            self._last = ends  # One copy is enough.
        self._admitted.update((end.name, end.address) for end in (ends.source, *ends.receivers))

    def inherit(self, other: "Endpoints") -> None:
        """Let names mean what they do to another flow."""
        if (self._vlan, self._is_ipv6) == (other._vlan, other._is_ipv6):
            self._admitted |= {name: other._admitted[name] for name in self._names if name in other._admitted}

    def addresses_of(self, ends: Ends) -> tuple[str, ...]:
        """Return an address to ask for, for each port and each host that wide ends have rules for."""
        (senders, receivers), hosts = ends.members or ((), ()), self._context.hosts
        at_the_source = self._context.host_sets.by_switch(None).get(ends.source.port.dpid, ())
        wide, ports = Wide.of(ends.source.address), set(senders)
        of_ports = {
            host.port: host
            for host in at_the_source
            if host.port in ports
            and not (wide and wide.prefix and not address_in(host, wide.prefix, self._vlan))
        }
        found = (*of_ports.values(), *(hosts.by_mac.get(mac) for _, mac in receivers))
        return tuple(sorted(its[-1] for host in found if host and (its := self._addresses(host))))

    def are_at(self, source: str, nodes: Collection[str]) -> bool:
        """Whether those of its hosts that are known are at these nodes. It asks for none."""
        hosts, node_name = self._context.hosts.by_address, self._context.topology.node_name
        found = ((place, hosts.get(address)) for place, address in enumerate(self.addresses))
        at = ((place, node_name(host.port.dpid)) for place, host in found if host)
        return all(node == source or (place and node in nodes) for place, node in at)

    def find(self, name: str) -> End:
        """Raises as ``find_all`` does."""
        if (end := self._find(name)) is None:
            raise UnknownHostError(self._lack_of(name))
        return end

    def find_host(self, name: str) -> End:
        if is_wide(self._context, name):
            raise InputError(f"{name} stands for many hosts; name one of them")
        return self.find(name)

    def find_all(self) -> Ends:
        """Raises InputError for what can never work, and UnknownHostError after asking for missing hosts."""
        ends, missing = list[End](), list[str]()
        for name in self._names:
            if end := self._find(name):
                ends.append(end)
            elif len(missing := [*missing, name]) == _MOST_SOUGHT:
                break
        if missing:
            raise UnknownHostError(self._lack_of(missing[0]))
        if len({end.host or end.address for end in ends}) < len(ends):
            raise InputError(f"{listed(self._names)}: two of these are the same host")
        if away := [end.node for end in ends if end.port.dpid not in self._context.topology.nodes]:
            raise UnknownHostError(f"switch {away[0]} is disconnected")
        return self._with_members(ends)

    def find_some(self) -> tuple[Ends | None, str | None]:
        """Return the source and the receivers that are there, if any are, and why one is not."""
        if self._last and all(map(self._still_is, (self._last.source, *self._last.receivers))):
            return self._last, None
        found: dict[Host | str, End] = {}
        lack = None
        for name in self._names:
            try:
                end = self._find(name)
            except InputError as error:
                end, lack = None, lack or str(error)
            if end and (key := end.host or end.address) not in found:
                found[key] = end
            else:
                lack = lack or (f"{name} and {found[key].name} are one host" if end else self._lack_of(name))
        ends = list(found.values())
        is_usable = len(ends) > 1 and ends[0].name == self._names[0]
        some = self._with_members(ends) if is_usable else None
        self._last = None if lack else some
        return some, lack

    def _still_is(self, end: End) -> bool:
        """Whether a name is bound to the address of one host, which has not moved."""
        host = self._context.hosts.by_address.get(end.address)
        is_there = host is not None and host is end.host and host.port == end.port
        return is_there and self._admitted.get(end.name) == end.address and not self._missed_since

    def _with_members(self, ends: list[End]) -> Ends:
        source, target, *_ = ends
        if source.host and target.host:
            return Ends(source, tuple(ends[1:]))
        sides = (
            side_of(self._context, wide, self._vlan)
            if (wide := Wide.of(end.address))
            else Side([end.host] if end.host else [])
            for end in (source, target)
        )
        return Ends(source, tuple(ends[1:]), *members_of(*sides))

    def _find(self, name: str) -> End | None:
        context = self._context
        if (address := self._admitted.get(name)) and (host := context.hosts.by_address.get(address)):
            self._missed_since.pop(name, None)
            return self._end(name, address, host)
        if "/" in name and (Wide.of(address) if address else is_wide(context, name)):
            return self._find_wide(name, Wide.of(address or ""))
        named = self._named(name)
        is_place = name in context.topology.known.node or bool(named and (self._is_ipv6 or not named.address))
        stated = (named and named.address) or name
        if address := self._admitted.get(name) or (None if is_place else self._in_its_vlan(stated, name)):
            if host := context.hosts.by_address.get(address):
                self._missed_since.pop(name, None)
                return self._end(name, address, host)
            context.delivery.search(address)
            if not is_place or not self._has_another_host(name):
                return None
        if not is_place:
            known = [*context.topology.network.node, *context.topology.named_hosts, *context.hosts.by_address]
            raise InputError(unknown("host address or node", name, known))
        here = self._hosts_at(name)
        if len(here) > 1:
            addresses = ", ".join(unscoped(self._addresses(host)[-1])[0] for host in here[:5])
            raise InputError(f"node {name} has several hosts; give one of their addresses ({addresses})")
        return self._end(name, self._addresses(here[0])[-1], here[0]) if here else None

    def _find_wide(self, name: str, last: Wide | None) -> End | None:
        topology, wide = self._context.topology, locate(self._context, name, self._vlan, last)
        if wide is None or wide.node not in topology.known.node:
            return None
        return End(name, wide.address, "", PortId(topology.dpid(wide.node), 0), wide.node, None)

    def _named(self, name: str) -> NamedHost | None:
        topology = self._context.topology
        return None if name in topology.known.node else topology.named_hosts.get(name)

    def _in_its_vlan(self, stated: str, name: str) -> str | None:
        """Where it does not answer in the flow's VLAN, and just one other has the address, that is meant."""
        if (plain := as_address(stated)) is None:
            return None
        address, known, now = (
            scoped(plain, self._vlan or 0),
            self._context.hosts.by_address,
            self._context.timeline.now,
        )
        if address in known or (self._vlan is not None and name == self._names[0]):
            return address
        if now < self._missed_since.setdefault(address, now) + _OTHER_VLANS_AFTER_S:
            return address
        others = [other for other in known if "@" in other and unscoped(other)[0] == plain]
        others += [plain] if plain in known else []
        if len(others) > 1:
            vlans = ", ".join(str(unscoped(other)[1] & 0xFFF) for other in others)
            raise InputError(f"VLANs {vlans} all have the address {plain}; give the flow's `vlan`")
        return others[0] if others else address

    def _addresses(self, host: Host) -> list[str]:
        """Return those that the flow could mean, the likeliest last."""
        its = host.ipv6_addresses if self._is_ipv6 else host.addresses
        its = [a for a in its if self._vlan is None or a == scoped(unscoped(a)[0], self._vlan)]
        return sorted(its, key=lambda address: not address.startswith("fe80:"))

    def _has_another_host(self, node: str) -> bool:
        """Whether a host has been at the node for a while, and has not answered to the admitted address."""
        if not self._hosts_at(node):
            self._missed_since.pop(node, None)
            return False
        now = self._context.timeline.now
        return now > self._missed_since.setdefault(node, now) + _SEARCH_S

    def _hosts_at(self, place: str) -> list[Host]:
        """A place is a node, or a host of the network file."""
        named, hosts = self._named(place), self._context.hosts
        here = hosts.on_switch(named.port.dpid if named else self._context.topology.dpid(place))
        return [host for host in here if self._addresses(host) and (not named or named.is_like(host))]

    def _end(self, name: str, address: str, host: Host) -> End:
        return End(name, address, host.mac, host.port, self._context.topology.node_name(host.port.dpid), host)

    def _lack_of(self, name: str) -> str:
        if wide := Wide.of(self._admitted.get(name, "")):
            return f"switch {wide.node} is disconnected"
        if is_wide(self._context, name):
            node, is_whole = name.removesuffix(WHOLE_NODE), name.endswith(WHOLE_NODE)
            return f"switch {node} is disconnected" if is_whole else f"no host is known in {name}"
        if name in self._context.topology.known.node and name not in self._admitted:
            return f"no host is known at node {name}; give its address"
        if self._named(name) and name not in self._admitted:
            return f"host {name} has not been heard from"
        return f"no host is known with address {self._admitted.get(name, name)}"
