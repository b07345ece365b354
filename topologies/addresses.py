"""Datapath ids and hosts' addresses, as users write them."""

import re
from ipaddress import IPv4Interface
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

_HEXADECIMAL = re.compile(r"0x[0-9a-f]+|[0-9a-f]{16}|[0-9a-f]{2}(:[0-9a-f]{2})+", re.IGNORECASE)
_MININET_PREFIX = 8


def _read_dpid(value: object) -> object:
    """Text is hexadecimal where it looks as switches print it, and else decimal."""
    if isinstance(value, str) and _HEXADECIMAL.fullmatch(value.strip()):
        return int(value.replace(":", ""), 16)
    if isinstance(value, bool) or (isinstance(value, str) and not value.strip().isdecimal()):
        raise ValueError(f"should be a number, or hexadecimal as in 0x1a, not {str(value)[:40]!r}")
    return value


def _with_prefix(text: str) -> str:
    try:
        return str(IPv4Interface(text if "/" in text else f"{text}/{_MININET_PREFIX}"))
    except ValueError:
        raise ValueError(f"should be an IPv4 address such as 10.0.0.1/24, not {text[:40]!r}") from None


def _unicast_mac(text: str) -> str:
    mac = ":".join(octet.rjust(2, "0") if octet else "" for octet in re.split("[:-]", text.lower()))
    if not re.fullmatch(r"[0-9a-f][02468ace](:[0-9a-f]{2}){5}", mac) or not mac.strip("0:"):
        raise ValueError(f"should be a unicast MAC address such as 02:00:00:00:00:01, not {text[:40]!r}")
    return mac


Dpid = Annotated[int, Field(ge=0, lt=2**64), BeforeValidator(_read_dpid)]
Ip = Annotated[str, AfterValidator(_with_prefix)]
Mac = Annotated[str, AfterValidator(_unicast_mac)]
Port = Annotated[int, Field(ge=1, lt=2**32)]
