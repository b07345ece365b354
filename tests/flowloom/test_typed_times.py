"""The command line takes times as people type them, and says what it took them for."""

import time
from datetime import UTC, datetime, timedelta

import dateparser
import pytest
import tzlocal

from flowloom.commands import _times
from flowloom.commands._times import read_time, shown
from topologies.errors import InputError


@pytest.fixture(autouse=True)
def _in_berlin():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "Europe/Berlin")
        time.tzset()
        tzlocal.reload_localzone()
        yield
    time.tzset()
    tzlocal.reload_localzone()


@pytest.mark.parametrize(
    ("typed", "meant", "said"),
    [
        ("5 Jan 2040 9am", "2040-01-05T09:00:00+01:00", "(UTC+01:00, assuming the time zone Europe/Berlin)"),
        (
            "2040-07-05 09:00",
            "2040-07-05T09:00:00+02:00",
            "(UTC+02:00, assuming the time zone Europe/Berlin)",
        ),
        ("2040-03-25 02:30", "2040-03-25T03:30:00+02:00", "03:30:00 (UTC+02:00, assuming"),
        ("2040-07-05T09:00:00-04:00", "2040-07-05T09:00:00-04:00", "Thu 05 Jul 2040, 09:00:00 (UTC-04:00)"),
    ],
)
def test_it_shows_the_time_and_the_zone_that_it_assumed(capsys, typed, meant, said):
    assert read_time("Start", typed) == meant
    assert said in capsys.readouterr().err


def test_a_time_from_now():
    ahead = datetime.fromisoformat(read_time("Start", "in 2 minutes")) - datetime.now(UTC)
    assert timedelta(seconds=60) < ahead <= timedelta(seconds=120)


@pytest.mark.parametrize("today", ["2040-01-15", "2040-01-31", "2040-12-31"])
def test_a_time_of_day_that_has_passed_is_tomorrows(monkeypatch, today):
    noon, parse = datetime.fromisoformat(f"{today}T12:00"), dateparser.parse

    class Stopped(datetime):
        @classmethod
        def now(cls, tz=None):
            return noon.replace(tzinfo=tz)

    def parse_at_noon(text, *, settings, **options):
        return parse(text, settings=settings | {"RELATIVE_BASE": noon}, **options)

    monkeypatch.setattr(_times, "datetime", Stopped)
    monkeypatch.setattr(dateparser, "parse", parse_at_noon)
    assert read_time("Start", "9am") == f"{(noon + timedelta(days=1)).date()}T09:00:00+01:00"


@pytest.mark.parametrize("typed", ["soon", "", "in 99999999 years"])
def test_what_is_no_time_gets_examples(typed):
    with pytest.raises(InputError, match=r"Start: .* is no time that is understood; try '14:30'"):
        read_time("Start", typed)


def test_the_controllers_times_are_shown_in_the_users_zone():
    assert shown("2040-07-05T07:00:00Z") == "2040-07-05 09:00:00 CEST"
