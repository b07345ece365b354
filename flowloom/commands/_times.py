"""Times as people type them, and as they are shown."""

import sys
from datetime import datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from topologies.errors import InputError, printable

_EXAMPLES = "'14:30', 'tomorrow 9am', 'in 2 hours' or '2030-01-31 09:00 UTC'"

StartsAt = Annotated[
    str | None,
    typer.Option("--starts-at", "--from", metavar="TIME", help=f"When it starts, as in {_EXAMPLES}."),
]
EndsAt = Annotated[str | None, typer.Option("--ends-at", "--until", metavar="TIME", help="When it ends.")]


def read_time(what: str, text: str | None) -> str | None:
    """Return it as RFC 3339, and tell the user what it was taken for. Raises InputError."""
    if text is None:
        return None
    try:
        moment = _parse(text, "future")
        # On a month's last day, dateparser puts the morrow of a bare time of day into the wrong month.
        if moment and moment.day == 1 == ((now := datetime.now(moment.tzinfo)) + timedelta(days=1)).day:
            today = _parse(text, "current_period")
            moment = today + timedelta(days=1) if today and today.date() == now.date() else moment
        # Passing through a Unix time mends an hour that the clocks skip.
        moment = moment and datetime.fromtimestamp(moment.timestamp(), moment.tzinfo)
    except LookupError as error:
        raise InputError(
            f"this machine's time zone is not known ({error}); set TZ to one like Europe/Paris"
        ) from None
    except (OverflowError, ValueError):
        moment = None
    if moment is None:
        raise InputError(f"{what}: {text!r} is no time that is understood; try {_EXAMPLES}")
    zone = f", assuming the time zone {moment.tzinfo}" if isinstance(moment.tzinfo, ZoneInfo) else ""
    print(
        printable(f"{what}: {moment:%a %d %b %Y, %H:%M:%S} (UTC{moment.isoformat()[-6:]}{zone})"),
        file=sys.stderr,
    )
    return moment.isoformat()


def shown(time: str) -> str:
    """Return one of the API's times in this machine's zone, which it names."""
    return f"{datetime.fromisoformat(time).astimezone():%Y-%m-%d %H:%M:%S %Z}"


def _parse(text: str, dates_from: str) -> datetime | None:
    import dateparser

    settings = {"PREFER_DATES_FROM": dates_from, "RETURN_AS_TIMEZONE_AWARE": True}
    return dateparser.parse(text, languages=["en"], settings=settings)
