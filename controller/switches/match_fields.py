"""How a Match corresponds to OpenFlow's fields, which go by Ryu's names."""

from functools import lru_cache
from ipaddress import ip_address
from typing import Any

from controller.packets.frames import ETH_ARP, ETH_IPV6, IP_SCTP, IP_TCP, IP_UDP
from controller.switches.rules import Match

Value = int | str
Field = tuple[str, Value | tuple[Value, Value]]  # Its name, and its value, which may come with a mask.

TRANSPORTS: dict[int | None, str] = {IP_TCP: "tcp", IP_UDP: "udp", IP_SCTP: "sctp"}


def match_fields(eth_type: int | None, ip_proto: int | None) -> tuple[str, ...]:
    """Return the name of each field of a Match, in order."""
    ip, transport = "ipv6" if eth_type == ETH_IPV6 else "ipv4", TRANSPORTS.get(ip_proto)
    addresses, ports = (f"{ip}_src", f"{ip}_dst"), (f"{transport}_src", f"{transport}_dst")
    if eth_type == ETH_ARP:
        addresses = "arp_spa", "arp_tpa"
    return "eth_type", "eth_dst", *addresses, "ip_proto", *ports, "eth_src", "vlan_vid", "ip_dscp"


@lru_cache(4096)
def match_of(listed: tuple[Field, ...]) -> tuple[int | None, Match] | None:
    """Return the input port and the rest, if a Match can say it. Switches have most matches in common."""
    fields: dict[str, Any] = dict(listed)
    in_port = fields.pop("in_port", None)
    names = match_fields(fields.get("eth_type"), fields.get("ip_proto"))
    values = [_with_mask(name, fields.pop(name, None)) for name in names]
    return None if fields or any(isinstance(value, tuple) for value in values) else (in_port, Match(*values))


def _with_mask(name: str, value: Any) -> Any:
    """A value whose mask is not of our kind stays a tuple."""
    if not (isinstance(value, tuple) and isinstance(value[1], str)):
        return value
    if name.startswith("eth"):
        return "/".join(value)
    bits = f"{int(ip_address(value[1])):0{ip_address(value[1]).max_prefixlen}b}"
    return value if "01" in bits else f"{value[0]}/{bits.count('1')}"
