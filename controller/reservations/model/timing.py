"""What a reserved flow has in the calendar."""

from typing import NamedTuple

from solvers.calendar import ALWAYS, MEANWHILE, NEVER, NOW, Span, in_words
from solvers.ledger import Usage
from solvers.placement import Route
from solvers.request import Flow


class Plan(NamedTuple):
    """A route booked from ``start`` on: a scheduled flow's first, or a running one's way round a drain.

    ``usage`` is what it takes beyond the flow's present route.
    """

    flow: Flow
    route: Route
    start: float
    usage: Usage


class Timing(NamedTuple):
    """``span`` is its reservation's. Its present route is ``good_until`` others may need the room.

    ``risk`` says why it may not get all of its span.
    """

    span: Span = ALWAYS
    good_until: float = NEVER
    plan: Plan | None = None
    risk: str | None = None

    @property
    def is_scheduled(self) -> bool:
        return self.span.start != NOW

    @property
    def present(self) -> Span:
        """When its present route is booked."""
        return Span(NOW, min(self.span.end, self.good_until))

    @property
    def planned(self) -> Span:
        return Span(self.plan.start if self.plan else NEVER, self.span.end)

    @property
    def warning(self) -> str | None:
        if self.good_until == NEVER:
            return self.risk
        until = "a booking needs the room" if self.good_until == MEANWHILE.end else in_words(self.good_until)
        return f"it keeps its route only until {until}: {self.risk}"

    def over(self, span: Span) -> "Timing":
        """Return it for other times, for which the caller has made sure of the room."""
        plan = self.plan if self.plan and self.plan.start < span.end else None
        if self.good_until != NEVER and span.end <= self.good_until:
            return Timing(span, plan=plan)
        return self._replace(span=span, plan=plan)


UNTIMED = Timing()
