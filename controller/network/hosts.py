"""Where each host is, and which addresses it uses."""

from collections import defaultdict
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from itertools import islice

from controller.journal import Journal
from controller.packets.addresses import packed, scoped, unscoped
from controller.packets.frames import ETH_IPV4, IP_VRRP, NO_ADDRESS, Frame
from controller.packets.neighbours import claim_of
from controller.packets.virtual_routers import advertised_addresses, is_virtual_mac
from controller.ports import PortId

MAX_HOSTS_PER_PORT, MAX_HOSTS = 1024, 20_000
_MAX_ADDRESSES = 64
_MAX_EXPECTED = 4096
_NEIGHBOURS_SEARCHED = 256


@dataclass(eq=False)
class Host:
    """``addresses`` are for IPv4. They carry their VLANs, and end with the one that it claimed last.

    It has ``advertised`` some by VRRP, and so offered them to other routers.
    """

    mac: str
    port: PortId
    addresses: list[str] = field(default_factory=list)
    ipv6_addresses: list[str] = field(default_factory=list)
    advertised: frozenset[str] = frozenset()
    quiet_s: float = 0
    probes_missed: int = 0

    @property
    def can_be_asked(self) -> bool:
        return bool(self.addresses or self.ipv6_addresses)

    def offers(self, address: str) -> bool:
        """Whether it holds the address, which may be its MAC, only as a virtual router's present master."""
        return address in self.advertised or is_virtual_mac(self.mac)

    def addresses_to_ask(self, *, is_first_try: bool) -> list[str]:
        """It may have given some up, but most likely not the last.

        A backup router goes on answering from the virtual MAC for its own link-local address.
        """
        every = [*self.ipv6_addresses, *self.addresses]
        if is_virtual_mac(self.mac):
            every = [a for a in every if not a.startswith("fe80:")] or every
        return every[-1:] if is_first_try else every

    @property
    def name(self) -> str:
        return self.addresses[-1] if self.addresses else self.mac

    def addresses_like(self, address: str) -> list[str]:
        return self.ipv6_addresses if ":" in address else self.addresses


class Hosts:
    """Learns from frames that arrive on edge ports.

    ``on_gone`` is told of a host that is no longer where, or who, it was. ``on_change`` is told of that
    too, and of a new host or IPv4 address. ``on_vlan`` is told of each VLAN when it first shows on a port.

    Past its limits it learns only hosts that are ``pinned`` or expected. Frames for the others are flooded.
    """

    def __init__(
        self,
        journal: Journal,
        node_name: Callable[[int], str],
        on_gone: Callable[[Host, str], None],
        on_change: Callable[[Host], None],
        on_vlan: Callable[[PortId, int], None],
        pinned: Container[str] = (),
    ) -> None:
        self.by_mac: dict[str, Host] = {}
        self.by_address: dict[str, Host] = {}
        self._at: defaultdict[PortId, dict[str, Host]] = defaultdict(dict)
        self._journal = journal
        self._node_name = node_name
        self._on_gone = on_gone
        self._on_change = on_change
        self._on_vlan = on_vlan
        self._vlans: dict[PortId, set[int]] = {}
        self._hearsay: set[str] = set()  # The MACs and addresses for which there is only a snapshot's word.
        self._pinned = pinned
        self._expected: dict[str, None] = {}
        self.crowded: set[PortId] = set()  # The ports at which hosts have been left unlearned.

    def learn(self, port: PortId, frame: Frame) -> Host | None:
        """Return ``None`` if there is no room for the sender."""
        if frame.vlan:
            self._note_vlan(port, frame.vlan)
        host = self.by_mac.get(frame.source)
        if host is None:
            if not self._has_room(port, frame):
                return None
            host = self.by_mac[frame.source] = Host(frame.source, port)
            self._place(host)
        elif host.port != port:
            self._move(host, port)
        if self._hearsay:
            self._hearsay.discard(host.mac)
        host.quiet_s = host.probes_missed = 0
        if frame.ip and frame.ip.protocol == IP_VRRP:
            kept = host.advertised if len(host.advertised) < _MAX_ADDRESSES else frozenset()
            host.advertised = kept.union(advertised_addresses(frame))
        may_claim = frame.eth_type != ETH_IPV4 or not host.addresses
        if may_claim and (address := self.address_claimed_by(frame)):
            self._bind(host, address)
        return host

    def recall(self, port: PortId, mac: str, address: str | None, *, is_hearsay: bool = False) -> None:
        """Take a switch's word for a host from before a restart, unless a frame has said otherwise.

        The last leader's snapshot ``is_hearsay``. It lags behind the switches, so their word overrides it.
        """
        overridden = set() if is_hearsay else self._hearsay & {mac, address}
        if (host := self.by_mac.get(mac)) is None:
            host = self.by_mac[mac] = Host(mac, port)
            self._place(host)
            if is_hearsay:
                self._hearsay.add(mac)
        elif host.port != port and mac in overridden:
            self._move(host, port)
        if address and host.port == port and (address not in self.by_address or address in overridden):
            self._note_vlan(port, unscoped(address)[1])
            if self.by_address.get(address) is not host:
                self._bind(host, address)
            if is_hearsay:
                self._hearsay.add(address)
        self._hearsay -= overridden

    def expect(self, address: str) -> None:
        """Learn whoever next claims this address, even past the limits."""
        self._expected[address] = None
        if len(self._expected) > _MAX_EXPECTED:
            del self._expected[next(iter(self._expected))]

    def is_pinned(self, host: Host) -> bool:
        return host.mac in self._pinned or any(unscoped(a)[0] in self._pinned for a in host.addresses)

    def vlans_at(self, port: PortId) -> set[int]:
        return {0, *self._vlans.get(port, ())}

    def neighbour_of(self, address: str) -> tuple[str, Host] | None:
        """Return a known IPv4 address that is likely to be in the same subnet, and its host."""
        vlan, latest = unscoped(address)[1], islice(reversed(self.by_address), _NEIGHBOURS_SEARCHED)
        others = (
            other for other in latest if other != address and "." in other and unscoped(other)[1] == vlan
        )
        nearest = min(others, key=lambda other: _number(other) ^ _number(address), default=None)
        return (nearest, self.by_address[nearest]) if nearest else None

    def on_switch(self, dpid: int) -> list[Host]:
        return [host for host in self.by_mac.values() if host.port.dpid == dpid]

    def forget_port(self, port: PortId, cause: str) -> None:
        self._vlans.pop(port, None)
        self.crowded.discard(port)
        for host in list(self._at.get(port, {}).values()):
            self.forget(host, cause)

    def forget(self, host: Host, cause: str) -> None:
        del self.by_mac[host.mac], self._at[host.port][host.mac]
        self.crowded.discard(host.port)
        for address in (*host.addresses, *host.ipv6_addresses):
            del self.by_address[address]
        self._on_change(host)
        self._log("lost", host, f"is gone: {cause}")
        self._on_gone(host, f"host {host.mac} is gone: {cause}")

    def where(self, port: PortId) -> str:
        return f"{self._node_name(port.dpid)} port {port.number}"

    def address_claimed_by(self, frame: Frame) -> str | None:
        """A router sends packets from many addresses, so a packet's source counts only as a first guess."""
        if frame.eth_type != ETH_IPV4 or frame.ip is None:
            return claim_of(frame)
        host, address = self.by_mac.get(frame.source), scoped(frame.ip.source, frame.vlan)
        is_guess = not (host and host.addresses) and address not in self.by_address
        # A virtual MAC advertises from its present master's own address.
        return (
            address if is_guess and frame.ip.source != NO_ADDRESS and frame.ip.protocol != IP_VRRP else None
        )

    def _has_room(self, port: PortId, frame: Frame) -> bool:
        is_port_full = len(self._at[port]) >= MAX_HOSTS_PER_PORT
        if not is_port_full and len(self.by_mac) < MAX_HOSTS:
            return True
        address = self.address_claimed_by(frame) or ""
        is_wanted = address in self._expected or unscoped(address)[0] in self._pinned
        if frame.source in self._pinned or (is_wanted and address not in self.by_address):
            return True
        if port not in self.crowded:
            self.crowded.add(port)
            limit = f"it has {MAX_HOSTS_PER_PORT:,}" if is_port_full else f"the network has {MAX_HOSTS:,}"
            text = (
                f"no more hosts are learned at {self.where(port)}, as {limit}; frames for others are flooded"
            )
            self._journal.warning("port.crowded", text, node=self._node_name(port.dpid), port=port.number)
        return False

    def _note_vlan(self, port: PortId, vlan: int) -> None:
        if vlan & 0xFFF and vlan not in (seen := self._vlans.setdefault(port, set())):
            seen.add(vlan)
            self._on_vlan(port, vlan)

    def _bind(self, host: Host, address: str) -> None:
        holder, addresses = self.by_address.get(address), host.addresses_like(address)
        if holder:
            holder.addresses_like(address).remove(address)
        if holder and holder.offers(address):  # Or whoever took it could keep the routers from it.
            host.advertised |= {address}
        self.by_address[address] = host
        self._hearsay.discard(address)
        addresses.append(address)
        if len(addresses) > _MAX_ADDRESSES:
            del self.by_address[addresses.pop(0)]
        if holder is not host and addresses is host.addresses:
            self._log("found", host, f"is at {self.where(host.port)}")
            for changed in filter(None, (holder, host)):
                self._on_change(changed)
        if holder and holder is not host:
            self._on_gone(holder, f"address {address} went to another host")

    def _move(self, host: Host, port: PortId) -> None:
        del self._at[host.port][host.mac]
        cause = f"moved from {self.where(host.port)} to {self.where(port)}"
        host.port = port
        self._place(host)
        self._log("moved", host, cause)
        self._on_gone(host, f"host {host.mac} {cause}")

    def _place(self, host: Host) -> None:
        self._at[host.port][host.mac] = host
        self._on_change(host)

    def _log(self, verb: str, host: Host, news: str) -> None:
        if host.addresses:
            text = f"host {host.addresses[-1]} ({host.mac}) {news}"
            node = self._node_name(host.port.dpid)
            self._journal.info(f"host.{verb}", text, ip=host.addresses[-1], mac=host.mac, node=node)


def _number(address: str) -> int:
    return int.from_bytes(packed(unscoped(address)[0]))
