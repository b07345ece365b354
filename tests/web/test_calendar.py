"""Leases, bookings for later and scheduled drains, in the browser's time zone and on the timeline."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.web.browser import TIME_ZONE
from tests.web.test_form import begin_changing, begin_reserving, flow, submit

pytestmark = pytest.mark.slow


def hours_ahead(*hours):
    now = datetime.now(ZoneInfo(TIME_ZONE)).replace(second=0, microsecond=0)
    return [now + timedelta(hours=each) for each in hours]


def typed(moment):
    return f"{moment:%Y-%m-%dT%H:%M}"


def times_of(report):
    return [datetime.fromisoformat(report[name]) for name in ("starts_at", "ends_at")]


def test_a_lease_is_shown_kept_by_other_changes_and_can_be_lifted(serve, browser):
    served = serve()
    begin_reserving(browser, id="r", duration_s=10)
    submit(browser)
    browser.sees("#details", "until")
    ends_at = served.get("requests/r")["ends_at"]
    begin_changing(browser, "r")
    assert browser.is_in_sight("[name=ends_at]")
    shown = datetime.fromisoformat(browser.form()["ends_at"]).replace(tzinfo=ZoneInfo(TIME_ZONE))
    assert shown == datetime.fromisoformat(ends_at).replace(microsecond=0)
    browser.fill(bandwidth_mbps=5)
    submit(browser)
    browser.sees("#details", "5 Mbit/s")
    assert served.get("requests/r")["ends_at"] == ends_at

    begin_changing(browser, "r")
    browser.act("no-end", "#reserving")
    submit(browser)
    browser.until(lambda: "Changed" in (text := browser.text("#inspector")) and "until" not in text, "no end")
    assert "ends_at" not in served.get("requests/r")


def test_a_booking_and_a_drain_for_later_stand_on_the_timeline_at_their_times(serve, browser):
    served, (one, two, three, four) = serve(), hours_ahead(1, 2, 3, 4)
    served.reserve(flow(mbps=30, match={"ip_proto": 6}), id="open")
    begin_reserving(browser, id="later", starts_at=typed(one), ends_at=typed(two))
    browser.act("free", "#reserving")
    browser.sees("#outcome", "100 Mbit/s to Tampa")
    submit(browser)
    browser.sees("#action-outcome", "Booked later for")
    booked = served.get("requests/later")
    assert (booked["state"], times_of(booked)) == ("scheduled", [one, two])
    begin_changing(browser, "later")
    browser.fill(ends_at=typed(three))
    submit(browser)
    browser.sees("#action-outcome", "Changed later")
    assert times_of(served.get("requests/later")) == [one, three]

    begin_reserving(
        browser, bandwidth_mbps=95, ip_proto=17, path="Denver, Atlanta, Tampa", starts_at=typed(two)
    )
    submit(browser)
    browser.sees("#outcome", f"{two:%H:%M}:00")  # The refusal's time is in the browser's zone too.
    browser.act("cancel", "#reserving")

    browser.click("#map .node[data-id=Atlanta] .body")
    browser.act("later")
    browser.fill("#drain-times", starts_at=typed(three), ends_at=typed(four))
    browser.act("schedule")
    browser.sees("#action-outcome", "Scheduled a drain of switch Atlanta from")
    assert times_of(served.get("drains")[0]) == [three, four]
    assert browser.read("#map .drained") == []

    browser.choose("timeline")
    browser.sees_count("#timeline .span", 3)
    assert browser.read("#timeline li", "dataset.id") == ["drain d1", "later", "open"]
    drain, later, _ = browser.read("#timeline .span", "getBoundingClientRect()")
    assert (later["width"], later["right"]) == pytest.approx((2 * drain["width"], drain["left"]), abs=1)
    assert f"{one:%H:%M}:00" in browser.text("#timeline [data-id=later]")

    browser.act("end-d1")
    browser.act("yes", "#question")
    browser.sees("#action-outcome", "Called off the drain of switch Atlanta")
    browser.click("#timeline [data-id=later] button")
    browser.sees("#details", "Planned route")
    assert served.get("drains") == []


def test_forcing_a_refused_drain_keeps_its_times_and_a_retry_schedules_no_second(serve, browser):
    served, (one, two) = serve(), hours_ahead(1, 2)
    served.reserve(flow(path=["Denver", "Atlanta", "Tampa"]), id="r")
    browser.pick("links", "Atlanta-Tampa")
    browser.act("later")
    browser.fill("#drain-times", starts_at=typed(one), ends_at=typed(two))
    browser.act("schedule")
    browser.sees("#action-outcome", "it would break r")
    served.loses_answers = True
    browser.act("force")
    browser.sees("#question", f"{one:%H:%M}")
    browser.act("yes", "#question")
    browser.sees("#action-outcome", "may or may not")
    served.loses_answers = False
    browser.act("schedule")
    browser.sees("#action-outcome", "Scheduled a drain")
    assert list(map(times_of, served.get("drains"))) == [[one, two]]
    assert served.get("requests/r")["state"] == "active"
