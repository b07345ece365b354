"""How a Match corresponds to OpenFlow's fields, which go by Ryu's names."""

from collections.abc import Iterable
from functools import lru_cache
from ipaddress import ip_address
from itertools import repeat
from typing import Any

from controller.packets.addresses import packed
from controller.packets.frames import ETH_ARP, ETH_IPV6, IP_SCTP, IP_TCP, IP_UDP, mac_bytes
from controller.switches.rules import PRIORITY_SHIFT, Match

Value = int | str
Field = tuple[str, Value | tuple[Value, Value]]  # Its name, and its value, which may come with a mask.

TRANSPORTS: dict[int | None, str] = {IP_TCP: "tcp", IP_UDP: "udp", IP_SCTP: "sctp"}
_IN_HEXADECIMAL = "eth_type", "vlan_vid", "metadata"


@lru_cache(256)
def match_fields(eth_type: int | None, ip_proto: int | None) -> tuple[str, ...]:
    """Return the name of each field of a Match, in order."""
    ip, transport = "ipv6" if eth_type == ETH_IPV6 else "ipv4", TRANSPORTS.get(ip_proto)
    addresses, ports = (f"{ip}_src", f"{ip}_dst"), (f"{transport}_src", f"{transport}_dst")
    if eth_type == ETH_ARP:
        addresses = "arp_spa", "arp_tpa"
    return "eth_type", "eth_dst", *addresses, "ip_proto", *ports, "eth_src", "vlan_vid", "ip_dscp", "metadata"


@lru_cache(4096)
def match_of(listed: tuple[Field, ...]) -> tuple[int | None, Match] | None:
    """Return the input port and the rest, if a Match can say it. Switches have most matches in common."""
    fields: dict[str, Any] = dict(listed)
    in_port = fields.pop("in_port", None)
    if fields.get("vlan_pcp") and isinstance(fields.get("vlan_vid"), int):
        fields["vlan_vid"] |= fields.pop("vlan_pcp") << PRIORITY_SHIFT
    names = match_fields(fields.get("eth_type"), fields.get("ip_proto"))
    values = [*map(fields.pop, names, repeat(None))]
    if tuple in map(type, values):
        values = [*map(_with_mask, names, values)]
        if tuple in map(type, values):
            return None
    return None if fields else (in_port, tuple.__new__(Match, values))


def may_match(listed: Iterable[Field], traffic: Match) -> bool:
    """Whether a rule's match leaves room for some of the packets that ``traffic`` describes."""
    known = dict(zip(match_fields(traffic.eth_type, traffic.ip_proto), traffic, strict=True))
    for name, wanted in listed:
        value, mask = wanted if isinstance(wanted, tuple) else (wanted, -1)
        if (
            (ours := known.get(name)) is not None
            and "/" not in str(ours)
            and (number(ours) ^ number(value)) & number(mask)
        ):
            return False
    return True


@lru_cache(4096)
def number(value: Value) -> int:
    if isinstance(value, int):
        return value
    try:
        return int.from_bytes(packed(value))
    except OSError:
        return int.from_bytes(mac_bytes(value))


def in_words(listed: Iterable[Field]) -> str:
    return ",".join(f"{name}={value_in_words(name, value)}" for name, value in listed) or "any"


def value_in_words(name: str, value: Value | tuple[Value, Value]) -> str:
    if isinstance(value, tuple):
        return "/".join(value_in_words(name, part) for part in value)
    return f"{value:#06x}" if name in _IN_HEXADECIMAL else str(value)


def _with_mask(name: str, value: Any) -> Any:
    """A value whose mask is not of our kind stays a tuple."""
    if not (isinstance(value, tuple) and isinstance(value[1], str)):
        return value
    if name.startswith("eth"):
        return "/".join(value)
    bits = f"{int(ip_address(value[1])):0{ip_address(value[1]).max_prefixlen}b}"
    return value if "01" in bits else f"{value[0]}/{bits.count('1')}"
