"""Releases, drains and pinned paths: each happens once, asks before it destroys, and is reported truly."""

import pytest

from tests.web.test_form import flow

pytestmark = pytest.mark.slow


def test_a_release_asks_first_and_a_double_click_or_a_retry_releases_no_other(serve, browser):
    served = serve()
    for port in (1, 2, 3):
        served.reserve(flow(match={"ip_proto": 17, "dst_port": port}))
    browser.click("#reservations [data-id=r2] button")
    browser.act("release")
    agree = browser.aim("#question [data-id=yes]")
    browser.click_at(agree, 2)  # As if the dialog had opened under the pointer.
    browser.act("no", "#question")
    assert served.writes == []

    served.loses_answers = True
    browser.act("release")
    browser.act("yes", "#question")
    browser.click_at(agree, 2)
    browser.sees("#action-outcome", "release r2 may or may not have been carried out")
    browser.sees("#details", "It is gone")
    assert served.writes == [("DELETE", "/v1/requests/r2")]
    assert [held["id"] for held in served.get("requests")] == ["r1", "r3"]


def test_a_drains_messages_are_true_and_stand_by_what_they_are_about(serve, browser):
    served = serve()
    served.reserve(flow(), id="r")
    browser.pick("links", "Denver-Atlanta")
    browser.act("dry-run")
    browser.sees("#action-outcome", "Nothing has changed. Draining link Denver-Atlanta would move r.")
    assert served.get("drains") == []

    served.lets_writes_in.clear()
    browser.act("drain")
    browser.pick("links", "Atlanta-Tampa")
    served.lets_writes_in.set()
    browser.sees("#elsewhere", "Drained link Denver-Atlanta, which moved r.")
    assert browser.text("#action-outcome") == ""
    browser.act("dismiss", "#elsewhere")

    served.call("POST", "drains", {"node": "Atlanta"})
    browser.choose("drains")
    browser.sees_count("#rows tr", 2)
    assert [row["Drain of"] for row in browser.table()] == ["link Denver-Atlanta", "switch Atlanta"]
    browser.pick("drains", "d1")
    browser.act("put-back")
    browser.sees("#action-outcome", "It stays out of use, since switch Atlanta is drained.")
    served.call("DELETE", "drains/d2")
    browser.catch_up()
    browser.sees_ids("#map .link.drained", [])
    browser.sees_count("#action-outcome p", 0)


def test_a_drain_that_would_break_a_reservation_is_forced_only_after_a_question(serve, browser):
    served = serve()
    served.reserve(flow(path=["Denver", "Atlanta", "Tampa"]), id="r")
    browser.click("#map .node[data-id=Atlanta] .body")
    browser.act("drain")
    browser.sees("#action-outcome", "Could not drain switch Atlanta: it would break r")
    browser.act("force")
    browser.sees("#question", "That breaks r")
    assert served.get("drains") == []
    browser.act("yes", "#question")
    browser.sees("#action-outcome", "Drained switch Atlanta")
    browser.sees("#reservations", "⚠ broken")


def test_a_path_is_pinned_along_the_map_and_other_pairs_keep_theirs(serve, browser):
    served = serve()
    other = {"source": "Atlanta", "destination": "Tampa", "paths": [{"nodes": ["Atlanta", "Tampa"]}]}
    served.call("PUT", "routes", {"routes": [other]})

    def pin(*nodes):
        browser.act("pin")
        for node in nodes:
            browser.click(f"#map .node[data-id='{node}'] .body")
        browser.act("save")

    def pinned():
        return {route["source"]: route["paths"][0]["nodes"] for route in served.get("routes")["routes"]}

    browser.click("#map .node[data-id=Denver] .body")
    pin("Atlanta", "Denver", "Washington, DC", "Tampa")  # A switch on the path cuts it back.
    browser.sees("#details", "Pinned pathDenver → Washington, DC → Tampa")
    assert pinned() == {"Atlanta": ["Atlanta", "Tampa"], "Denver": ["Denver", "Washington, DC", "Tampa"]}
    with served.paused() as net:
        port = net.cables["Denver-Washington, DC"][0]
        before = net.sent_bytes[port]
        assert net.stream(1, 1, 3, size=1000) == {3: 1}
        assert net.sent_bytes[port] - before > 20_000

    pin("Atlanta", "Tampa")
    browser.sees("#question", "It is pinned to Denver → Washington, DC → Tampa")
    browser.act("yes", "#question")
    browser.sees("#action-outcome", "Pinned the pair Denver → Tampa to Denver → Atlanta → Tampa")
    browser.act("unpin")
    browser.act("yes", "#question")
    browser.sees("#details", "Standing route")
    assert pinned() == {"Atlanta": ["Atlanta", "Tampa"]}
