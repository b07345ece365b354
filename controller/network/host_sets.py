"""The hosts that a *wide* end of a flow stands for: all those of a node, or those in a prefix."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple

from controller.network.hosts import Host, Hosts
from controller.packets.addresses import packed, scoped, unscoped

WHOLE_NODE = "/*"

_SETS_KEPT = 4096


class Wide(NamedTuple):
    """Wherever a host's address is kept, its ``address`` may stand instead. No host's has a space."""

    prefix: str | None
    node: str

    @property
    def address(self) -> str:
        return f"{self.prefix or '*'} {self.node}"

    @property
    def name(self) -> str:
        return self.prefix or f"{self.node}{WHOLE_NODE}"

    @classmethod
    def of(cls, address: str) -> "Wide | None":
        prefix, space, node = address.partition(" ")
        return cls(None if prefix == "*" else prefix, node) if space else None


@lru_cache(_SETS_KEPT)
def as_network(text: str) -> IPv4Network | IPv6Network | None:
    """Return the prefix that an address or a prefix lies in. Bits beyond its length are ignored."""
    try:
        return None if "%" in text else ip_network(text, strict=False)
    except ValueError:
        return None


def lies_in(address: str, prefix: str) -> bool:
    """``address`` is plain."""
    bits, first, last = _range_of(prefix)
    return len(octets := packed(address)) * 8 == bits and first <= int.from_bytes(octets) <= last


@lru_cache(_SETS_KEPT)
def _range_of(prefix: str) -> tuple[int, int, int]:
    network = ip_network(prefix)
    return network.max_prefixlen, int(network.network_address), int(network.broadcast_address)


class HostSets:
    """It keeps its answers until it is told that a host has changed, or the number of addresses has."""

    def __init__(self, hosts: Hosts) -> None:
        self._hosts = hosts
        self._addresses = 0
        self._kept: dict[tuple[str | None, int | None], Mapping[int, Sequence[Host]]] = {}

    def host_changed(self) -> None:
        self._kept.clear()

    def by_switch(self, prefix: str | None, vlan: int | None = None) -> Mapping[int, Sequence[Host]]:
        """Return all hosts, or those with an address in the prefix, the longest known first."""
        if self._addresses != len(self._hosts.by_address) or len(self._kept) > _SETS_KEPT:
            self._addresses, self._kept = len(self._hosts.by_address), {}
        key = prefix, vlan if prefix else None
        if key not in self._kept:
            found = defaultdict(list)
            for host in self._hosts.by_mac.values():
                if prefix is None or address_in(host, prefix, vlan):
                    found[host.port.dpid].append(host)
            self._kept[key] = dict(found)
        return self._kept[key]


def address_in(host: Host, prefix: str, vlan: int | None) -> str | None:
    for address in host.addresses_like(prefix):
        plain = unscoped(address)[0]
        if lies_in(plain, prefix) and (vlan is None or address == scoped(plain, vlan)):
            return address
    return None
