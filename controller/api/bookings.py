"""The reservations as a timeline needs them: in brief, and ordered by when they next start or end."""

import math
from collections.abc import Iterable
from datetime import datetime
from heapq import nsmallest

from pydantic import BaseModel, Field

from controller.reservations.forms import ReservationState
from controller.reservations.model.reservation import Reservation


class BookingView(BaseModel):
    id: str
    state: ReservationState
    reason: str | None = Field(None, description="What is wrong with it.")
    ends: str = Field(description="Its flows' sources and destinations, as in `a > b, c; b > a`.")
    mbps: float = Field(description="Of all its flows together.")
    starts_at: datetime | None = None
    ends_at: datetime | None = None


def soonest(reservations: Iterable[Reservation], limit: int) -> list[Reservation]:
    """Those without a start or an end ahead come last."""
    accepted = (held for held in reservations if held.is_accepted)
    return nsmallest(
        limit, accepted, key=lambda held: held.terms.starts_at or held.terms.expires_at or math.inf
    )


def booking_view(held: Reservation) -> BookingView:
    report = held.report()
    return BookingView(
        id=held.id,
        state=held.state,
        reason=report.reason,
        ends="; ".join(f"{flow.source} > {', '.join(flow.destinations)}" for flow in held.flows),
        mbps=round(sum(flow.bandwidth_mbps for flow in held.flows), 9),
        starts_at=report.starts_at,
        ends_at=report.ends_at,
    )
