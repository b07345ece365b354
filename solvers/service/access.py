"""Who may use the controller's API and the solver service."""

import hmac
from collections.abc import Callable
from http import HTTPStatus
from ipaddress import ip_address
from typing import NamedTuple

from topologies.errors import InputError

TOKEN_VARIABLE = "FLOWLOOM_TOKEN"


class Denial(NamedTuple):
    status: HTTPStatus
    reason: str


def is_loopback(host: str) -> bool:
    return host == "localhost" or (_is_address(host) and ip_address(host.removeprefix("::ffff:")).is_loopback)


def require_token(host: str, token: str | None, remedy: str) -> None:
    if not (token or is_loopback(host)):
        raise InputError(f"anyone could reach {host}, so listening there needs a token; {remedy}")


def denial(method: str, header: Callable[[str], str | None], token: str | None) -> Denial | None:
    """Say why a request is turned away, or return ``None``.

    Without a token the danger is a web page in the operator's browser. It either comes from another origin,
    or has made its own name resolve to loopback.
    """
    host, origin = header("host") or "", header("origin")
    if origin is not None and method not in ("GET", "HEAD") and origin.partition("://")[2] != host:
        return Denial(HTTPStatus.FORBIDDEN, "a page from another origin may not change anything")
    if token:
        if not hmac.compare_digest((header("authorization") or "").encode(), f"Bearer {token}".encode()):
            return Denial(
                HTTPStatus.UNAUTHORIZED, "the token is missing or wrong; send `Authorization: Bearer TOKEN`"
            )
        return None
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    if name not in ("", "localhost") and not _is_address(name):
        return Denial(
            HTTPStatus.FORBIDDEN, "without a token, use localhost or an IP address as the host name"
        )
    return None


def _is_address(text: str) -> bool:
    try:
        ip_address(text)
    except ValueError:
        return False
    return True
