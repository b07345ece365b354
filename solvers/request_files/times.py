"""When a request or a drain is to hold, as users write it."""

import re
from datetime import UTC, datetime
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from solvers.calendar import NEVER, NOW, Span, in_words
from topologies.errors import InputError
from topologies.forms import Amount, Form

_EARLIEST, _LATEST = datetime(1971, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)
_EXAMPLE = "2030-01-31T09:00:00+01:00"
_HAS_A_TIME_OF_DAY = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d")


def _is_written_out(value: object) -> object:
    """Pydantic would take a number for a Unix time, and a bare date for midnight."""
    value = value.strip() if isinstance(value, str) else value
    if not (isinstance(value, datetime) or (isinstance(value, str) and _HAS_A_TIME_OF_DAY.match(value))):
        raise ValueError(f"should be a date and a time with an offset, such as {_EXAMPLE}")
    return value


def _is_definite(moment: datetime) -> datetime:
    if moment.utcoffset() is None:
        raise ValueError(f"needs its offset from UTC, as in {_EXAMPLE}, or Z for UTC itself")
    if not _EARLIEST <= moment < _LATEST:
        raise ValueError(f"should lie between the years {_EARLIEST.year} and {_LATEST.year}")
    return moment.astimezone(UTC)


Moment = Annotated[datetime, BeforeValidator(_is_written_out), AfterValidator(_is_definite)]
Duration = Annotated[
    Amount, Field(gt=0, le=1e9, description="In place of `ends_at`, counted from the start.")
]


def require_time_left(span: Span, unix_time: float) -> None:
    """Raises InputError."""
    if span.end <= unix_time:
        now = in_words(int(unix_time))
        raise InputError(f"its end, {in_words(span.end)}, has passed; by the controller's clock it is {now}")
    if span.end <= span.start:
        raise InputError(f"its end, {in_words(span.end)}, should be later than starts_at")


TIME_FIELDS = "starts_at", "ends_at", "duration_s"


class TimedForm(Form):
    starts_at: Moment | None = Field(None, description="RFC 3339, with an offset. Without it, at once.")
    ends_at: Moment | None = Field(None, description="RFC 3339, with an offset. Without it, open-ended.")

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.starts_at and self.ends_at and self.ends_at <= self.starts_at:
            raise ValueError("ends_at should be later than starts_at")
        return self

    def span(self, unix_time: float) -> Span:
        """Return when it holds, if it is asked for at that time."""
        return Span(
            self.starts_at.timestamp() if self.starts_at else NOW,
            self.ends_at.timestamp() if self.ends_at else NEVER,
        )


class LeasedForm(TimedForm):
    duration_s: Duration | None = None

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if self.duration_s and self.ends_at:
            raise ValueError("give duration_s or ends_at, not both")
        return self

    def span(self, unix_time: float) -> Span:
        start, end = super().span(unix_time)
        return Span(
            start, (unix_time if start == NOW else start) + self.duration_s if self.duration_s else end
        )
