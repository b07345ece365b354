"""The form holds only what the user can see, books once, and overwrites nobody."""

import pytest
from selenium.webdriver import Keys

from tests.controller.fakes.packets import udp_frame

pytestmark = pytest.mark.slow


def flow(source="Denver", *destinations, mbps=10, **fields):
    return {"source": source, "destinations": destinations or ["Tampa"], "bandwidth_mbps": mbps, **fields}


def begin_reserving(browser, **values):
    browser.act("reserve", "#flows")
    browser.fill(**{"source": "Denver", "destinations": "Tampa", "bandwidth_mbps": 10} | values)


def begin_changing(browser, id_):
    if not browser.text("#selected").startswith(f"{id_}:"):
        browser.click(f"#reservations [data-id='{id_}'] button")
    browser.act("change-0")
    browser.sees("#form-title", id_)


def submit(browser):
    browser.act("submit", "#reserving")


def test_a_new_form_inherits_nothing_and_only_a_change_that_displaces_says_so(serve, browser):
    served = serve()
    served.reserve(flow("Denver", "Atlanta", mbps=60, path=["Denver", "Atlanta"]), id="low")
    served.reserve(flow(mbps=10, path=["Denver", "Atlanta", "Tampa"]), id="high", priority=5, preempt=True)
    begin_changing(browser, "high")
    assert browser.read("[name=priority], [name=preempt], [name=path]", "checkVisibility()") == [True] * 3
    for mbps, says_so in ((70, True), (80, False)):
        browser.fill(bandwidth_mbps=mbps)
        submit(browser)
        browser.sees("#question", "priority under 5 will lose their bandwidth")
        browser.act("yes", "#question")
        browser.sees("#details", f"{mbps} Mbit/s")
        browser.sees("#action-outcome", "Changed high")
        assert ("It displaced low" in browser.text("#action-outcome")) == says_so
        begin_changing(browser, "high")

    browser.fill(bandwidth_mbps=1)
    browser.act("cancel", "#reserving")
    browser.act("reserve", "#flows")
    assert browser.form() == {}
    browser.fill(source="Tampa", destinations="Denver", bandwidth_mbps=1, id="new")
    submit(browser)
    browser.sees("#action-outcome", "Reserved new")
    new, high = served.get("requests/new"), served.get("requests/high")
    assert (new["priority"], new["preempt"], high["flows"][0]["bandwidth_mbps"]) == (0, False, 80)


def test_a_stream_is_booked_once_however_often_it_is_clicked_or_retried(serve, browser):
    served = serve()
    begin_reserving(browser, destinations="Tampa; Atlanta")
    served.lets_writes_in.clear()
    served.loses_answers = True
    button = browser.aim("#reserving [data-id=submit]")
    for count in (1, 2, 1):
        browser.click_at(button, count)
    browser.press(Keys.ENTER)
    served.lets_writes_in.set()
    browser.sees("#outcome", "may or may not have been carried out")
    assert len(served.writes) == 1

    served.loses_answers = False
    served.restart()
    browser.fill(bandwidth_mbps=11)
    submit(browser)
    browser.sees("#outcome", "an earlier attempt has been booked")
    browser.fill(bandwidth_mbps=10)
    submit(browser)
    (held,) = served.get("requests")
    browser.sees("#action-outcome", f"Reserved {held['id']}")
    assert len(served.get("requests")) == 1


def test_a_flow_that_gains_a_receiver_and_loses_it_is_unicast_again(serve, browser):
    served = serve()
    served.reserve(flow(), id="r")
    begin_changing(browser, "r")
    browser.fill(destinations="Tampa; Atlanta")
    submit(browser)
    browser.sees("#details", "group 239.192.0.1")
    browser.act("trace")
    browser.sees("#details", "239.192.0.1: delivered to 10.0.0.2, 10.0.0.3")
    browser.sees_ids("#map .node.chosen", ["Denver", "Atlanta", "Tampa"])
    browser.act("back")
    browser.sees("#selected", "r: Denver")

    begin_changing(browser, "r")
    assert browser.form()["group"] == "239.192.0.1"
    assert browser.is_in_sight("#group-hint")
    assert "Only what the source sends to the group address" in browser.text("#group-hint")
    browser.fill(destinations="Tampa")
    submit(browser)
    browser.sees("#action-outcome", "Changed r")
    with served.paused() as net:
        assert net.carried(1, udp_frame(1, 3)) == {3: 1}
        report = net.run(2).report()
    assert (report.flows[0].group, report.traffic[0].delivered_packets) == (None, 1)


def test_anothers_change_is_shown_and_kept_and_a_lost_answer_is_no_conflict(serve, browser):
    served = serve()
    served.reserve(flow(), id="r")
    begin_changing(browser, "r")
    browser.fill(max_delay_ms=50)
    served.call("PATCH", "requests/r", {"flows": [flow(mbps=7)]})
    submit(browser)
    browser.sees("#outcome", "has changed since the form was opened (“Mbit/s” is now 7)")
    assert "max_delay_ms" not in served.get("requests/r")["flows"][0]

    served.loses_answers = True
    submit(browser)
    browser.sees("#outcome", "may or may not")
    served.loses_answers = False
    submit(browser)
    browser.sees("#action-outcome", "r is now as you asked")
    (changed,) = served.get("requests/r")["flows"]
    assert (changed["bandwidth_mbps"], changed["max_delay_ms"]) == (7, 50)


def test_a_change_shows_and_keeps_every_field_that_the_api_has(serve, browser):
    served = serve()
    fields = {
        "max_mbps": 20,
        "max_delay_ms": 40.5,
        "protect": True,
        "avoid_links": [],
        "path": ["Denver", "Washington, DC", "Tampa"],
        "vlan": 0,
        "packet_bytes": 1200,
        "match": {"ip_proto": 132, "src_port": 0, "dst_port": 9},
    }
    before = served.reserve(
        flow(mbps=12.5, **fields), flow("Tampa", "Denver", mbps=0.004), id="r", priority=2
    )
    browser.sees("#reservations", "12.5 Mbit/s · may borrow up to 20")
    browser.sees("#reservations", "0.004 Mbit/s")
    begin_changing(browser, "r")
    browser.fill(bandwidth_mbps=15)
    shown = set(browser.read("#reserving [name]", "name"))
    submit(browser)
    browser.sees("#action-outcome", "Changed r")
    after = served.get("requests/r")
    assert after["flows"] == [before["flows"][0] | {"bandwidth_mbps": 15}, before["flows"][1]]
    assert after["priority"] == 2

    with served.paused() as net:
        schemas = net.api.client.simulate_get("/openapi.json").json["components"]["schemas"]
    known = {
        name for form in ("LiveFlowForm", "MatchForm", "ChangeForm") for name in schemas[form]["properties"]
    }
    assert known - shown == {"id", "flows", "match", "two_way"}


def test_names_are_understood_as_people_type_them_and_refusals_use_the_forms_words(serve, browser):
    served = serve()
    begin_reserving(browser, source="Boston")
    for values, refusal in (
        ({}, "no switch or host is called 'Boston'."),
        ({"source": "Denvr"}, "did you mean 'Denver'?"),
        ({"source": "H1", "max_mbps": 5}, "“Borrow up to” is 5, below the “Mbit/s” of 10"),
        ({"max_mbps": 15, "avoid_nodes": "Reno"}, "“Avoid switches”: no switch is called 'Reno'."),
    ):
        browser.fill(**values)
        submit(browser)
        browser.sees("#outcome", refusal)
    browser.fill(destinations="tampa, Washington,DC", avoid_links="Tampa - Atlanta", avoid_nodes="s2")
    submit(browser)
    browser.sees("#action-outcome", "Reserved")
    (made,) = served.get("requests")[0]["flows"]
    assert [made[name] for name in ("source", "destinations", "avoid_links", "avoid_nodes")] == [
        "h1",
        ["Tampa", "Washington, DC"],
        ["Atlanta-Tampa"],
        ["Atlanta"],
    ]


def test_the_keyboard_alone_reserves_and_releases(serve, browser):
    served, tab = serve(), Keys.TAB
    browser.click("#flow-search")
    browser.press(tab, Keys.ENTER, "Denver", tab, "Tampa", tab, "500", Keys.ENTER)
    browser.sees("#outcome", "100 Mbit/s free, 500 needed")
    browser.press(Keys.BACKSPACE, tab, tab, tab, "U", tab, tab, "5001", tab, Keys.SPACE, Keys.ENTER)
    browser.sees("#details", "RouteDenver → Atlanta → TampaBackupDenver → Washington, DC → Tampa")
    assert served.get("requests")[0]["flows"][0]["match"] == {"ip_proto": 17, "dst_port": 5001}
    assert browser.read("#inspector", "contains(document.activeElement)") == [True]
    browser.press(tab, tab, tab, Keys.ENTER, Keys.ENTER)  # The second Enter meets Cancel.
    assert len(served.get("requests")) == 1
    browser.press(Keys.ENTER, tab, Keys.ENTER)
    browser.sees("#action-outcome", "Released")
    assert served.get("requests") == []


def test_a_tenants_flow_is_reserved_traced_and_changed_with_its_dscp(serve, browser):
    served = serve()
    begin_reserving(browser, id="r", source="denver/*", destinations="10.0.0.3/32", dscp=46)
    submit(browser)
    browser.sees("#details", "DSCP 46")
    browser.act("trace")
    browser.sees("#details", "10.0.0.1 → 10.0.0.3: delivered")
    assert "r" in {row["Owner"] for row in browser.table()}
    begin_changing(browser, "r")
    browser.fill(bandwidth_mbps=20)
    submit(browser)
    browser.sees("#action-outcome", "Changed r")
    (held,) = served.get("requests/r")["flows"]
    assert (held["source"], held["match"], held["bandwidth_mbps"]) == ("Denver/*", {"dscp": 46}, 20)
