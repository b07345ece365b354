"""Conditional calls (RFC 9110): a write with ``If-Match`` happens only if nobody else has written meanwhile.

A tag covers what users set, and not states, routes or counters. So it outlasts repairs and restarts.
"""

from collections.abc import Iterable
from hashlib import sha256

import falcon
from falcon import Request

from controller.reservations.forms import ChangeForm
from controller.reservations.model.reservation import Reservation
from solvers.pair_routes import PairRoute

_TAG_DIGITS = 16
_TERMS = {*ChangeForm.model_fields, "expires_at"}


def reservation_tag(held: Reservation) -> str:
    return _digest(held.report().model_dump_json(include=_TERMS))


def routes_tag(routes: Iterable[PairRoute]) -> str:
    return _digest(repr(sorted(routes, key=lambda route: route.pair)))


def is_conditional(request: Request) -> bool:
    return request.if_match not in (None, ["*"])


def require_match(request: Request, tag: str, subject: str) -> None:
    if tag not in (request.if_match or ()):
        raise falcon.HTTPPreconditionFailed(description=f"someone has changed {subject} since it was read")


def _digest(text: str) -> str:
    return sha256(text.encode()).hexdigest()[:_TAG_DIGITS]
