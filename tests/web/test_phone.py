"""The page on a screen of 360 by 740, used with fingers."""

import pytest

from tests.controller.fakes.packets import udp_frame
from tests.web.browser import PHONE
from tests.web.test_form import begin_reserving, submit

pytestmark = pytest.mark.slow


def spread(browser):
    at = browser.centres()
    return at["Tampa"] - at["Denver"]


def test_two_fingers_zoom_the_map_and_one_scrolls_the_page(serve, browser):
    serve(size=PHONE)
    middle, before = browser.aim("#map"), spread(browser)
    x, y = middle["x"], middle["y"]
    browser.touch(*([{"x": x - reach, "y": y}, {"x": x + reach, "y": y}] for reach in (40, 50, 60, 80)))
    browser.until(lambda: spread(browser) == pytest.approx(2 * before, rel=0.02), "the map to zoom")

    browser.until(lambda: browser.read("#drawing", "style.transform") == [""], "the map to be drawn anew")
    assert spread(browser) == pytest.approx(2 * before, rel=0.02)

    drawn = browser.read("#map .node", "getAttribute('transform')")
    browser.touch(*([{"x": x, "y": y - rise}] for rise in range(0, 150, 25)))
    browser.until(lambda: browser.driver.execute_script("return scrollY") > 50, "the page to scroll")
    assert browser.read("#map .node", "getAttribute('transform')") == drawn


def test_nothing_is_cut_off_and_every_answer_appears_on_the_screen(serve, browser):
    served = serve(size=PHONE)
    browser.click("#map .node[data-id=Atlanta] .body")
    browser.act("dry-run")
    browser.sees("#action-outcome", "Nothing has changed")
    assert browser.is_in_sight("#action-outcome p")
    assert browser.is_in_sight("#map .node[data-id=Atlanta] .body")
    browser.act("rules")
    browser.until(lambda: browser.is_in_sight("#tab .caption"), "the rules to come into sight")
    boxes = browser.read("#tab-bar label, .bar button, #actions button", "getBoundingClientRect()")
    assert max(box["right"] for box in boxes) <= PHONE[0] == browser.read("html", "scrollWidth")[0]

    begin_reserving(browser, bandwidth_mbps=500)
    assert browser.is_in_sight("[name=source]")
    submit(browser)
    browser.sees("#outcome", "500 needed")
    assert browser.is_in_sight("#outcome p")
    browser.fill(bandwidth_mbps=5)
    submit(browser)
    browser.sees("#action-outcome", "Reserved")
    assert browser.is_in_sight("#action-outcome p")
    browser.act("release")
    browser.act("yes", "#question")
    browser.sees("#action-outcome", "Released")
    assert browser.is_in_sight("#action-outcome p")
    assert served.get("requests") == []


def test_a_tap_leaves_the_list_of_flows_running(serve, browser):
    served = serve(size=PHONE, forwarding="reactive")
    for port in (7001, 7002):
        with served.paused() as net:
            net.send(1, udp_frame(1, 3, port))
            net.run()
        browser.click(f"#best-effort [data-id$=':{port}'] button")
        browser.sees("#selected", f":{port}")
    assert browser.text("#best-effort-count") == "2"
