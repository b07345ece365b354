"""What the page shows: the map, the log, the tables, the traffic and the engineering loop's moves."""

from itertools import combinations

import pytest
from selenium.webdriver import Keys

from tests.controller.steering.test_engineering import BOTH, MBPS, send
from tests.solvers.cases import network_of
from topologies.load import load_network

pytestmark = pytest.mark.slow


def test_warnings_and_errors_are_marked_and_outlast_a_flood_and_a_failed_link_a_restart(serve, browser):
    served = serve()
    with served.paused() as net:
        net.set_link("Atlanta-Tampa", up=False)
        net.expects_faults = True
        net.run().core.context.journal.contain("a test", lambda: 1 / 0)
        for _ in range(600):
            net.core.context.journal.info("host.found", "one more")
    browser.driver.refresh()
    browser.choose("warnings")
    browser.sees_count("#rows tr", 2)
    error, warning = browser.table()
    assert (error["Level"], warning["Level"]) == ("✕ Error", "⚠ Warning")
    assert "link Atlanta-Tampa is down" in warning["Event"]

    served.restart()
    browser.pick("links", "Atlanta-Tampa")
    browser.sees("#details", "✕ not found")
    browser.sees_ids("#map .link.failed", ["Atlanta-Tampa"])
    browser.choose("events")
    browser.sees("#rows", "switch Denver is up")
    assert "one more" not in browser.text("#rows")


def test_a_cell_of_the_matrix_lights_up_the_paths_onto_which_the_loop_has_moved_its_pair(serve, browser):
    slow = {"capacity_mbps": MBPS, "delay_ms": 50}
    links = {"ab": slow, "bc": slow, "ac": {"capacity_mbps": MBPS}, "da": {"capacity_mbps": MBPS}}
    served = serve(network_of("ab bc ac da", links=links))
    with served.paused() as net:
        send(net, 15, *BOTH)
    (route,) = served.get("routes")["routes"]
    pair, (path,) = f"{route['source']} → c", route["paths"]
    browser.choose("engineering")
    browser.sees("#rows", "The fullest is link ac from a at 10")
    browser.sees("#rows", f"so moved {route['source']} > c onto {' - '.join(path['nodes'])}")
    browser.click(f"#rows [data-id='{pair}'] button")
    browser.sees("#details", f"Engineered route{' → '.join(path['nodes'])}")

    browser.choose("traffic")
    browser.sees_ids("#matrix button:not(.shade-0)", ["a → c", "d → c"])
    assert list(map(float, browser.read("#matrix .shade-5"))) == pytest.approx([MBPS / 2] * 2, rel=0.05)
    browser.click("#matrix .shade-5:not(.chosen)")
    browser.sees("#details", "Standing route")
    browser.sees_ids("#map .node.chosen", {"a", "c", "d"} - {route["source"]} | {"a"})
    browser.click(f"#matrix [data-id='{pair}']")
    browser.sees_count("#map .route", len(path["links"]))
    browser.sees_ids("#map .node.chosen", path["nodes"])


def test_a_trace_takes_a_source_port_and_shows_every_way_and_every_destination(serve, browser):
    served = serve(network_of("ab bc ad dc"))
    browser.act("reserve", "#flows")
    browser.fill(source="a", destinations="c, b", ip_proto=17, src_port=1234, dst_port=7000)
    browser.act("trace", "#reserving")
    browser.sees("#details", "udp 10.0.0.1:1234 → 10.0.0.2:7000: delivered")
    browser.sees("#details", "May takea → b → c; a → d → c")
    browser.act("cancel", "#reserving")

    with served.paused() as net:
        net.stream(3, 1, 3, port=7000, per_s=50, size=1400)
    (running,) = served.get("flows")
    browser.click("#best-effort [data-id=trace]")
    browser.sees("#details", "Way" + " → ".join(["a", *(hop["target"] for hop in running["hops"])]))
    browser.sees("#rows", running["name"])


def test_the_tables_are_labelled_and_sorted_and_name_hosts_as_the_lab_does(serve, browser):
    served = serve(network_of("ab bc ca", links={"ab": {"capacity_mbps": 9}, "bc": {"capacity_mbps": 1000}}))
    served.reserve({"source": "b", "destinations": ["c"], "bandwidth_mbps": 0.004})
    browser.catch_up()
    browser.choose("links")
    browser.sees("#rows [data-id=bc]", "0.004")
    for order in (["1,000", "100", "9"], ["9", "100", "1,000"]):
        browser.click("#tab th[data-id='Capacity, Mbit/s'] button")
        assert [row["Capacity, Mbit/s"] for row in browser.table()] == order
    browser.choose("hosts")
    assert [(row["Switch"], row["Name"], row["Address"]) for row in browser.table()][2] == (
        "c",
        "h3",
        "10.0.0.3",
    )
    browser.choose("switches")
    assert [row["In a lab"] for row in browser.table()] == ["s1", "s2", "s3"]


def test_on_a_crowded_map_what_has_failed_or_is_selected_is_named(serve, browser):
    network = load_network("sndlib:germany50")
    served = serve(network, forwarding="reactive")
    browser.sees("#map text", "Berlin")
    hidden = set(network.node) - set(browser.read("#map text"))
    failed = next(link for link in network.links if {link.source, link.target} <= hidden)
    with served.paused() as net:
        net.set_link(failed.id, up=False)
        net.run()
    browser.catch_up()
    browser.sees_ids("#map .link.failed", [failed.id])
    for node in sorted(hidden - {failed.source, failed.target})[:3]:
        browser.pick("switches", node)
        assert {node, failed.source, failed.target} <= set(browser.read("#map text"))


def test_200_switches_stay_apart_and_legible_and_any_can_be_found(serve, browser):
    serve(load_network("grid:10x20"), forwarding="reactive")
    before = browser.centres()
    assert min(abs(a - b) for a, b in combinations(before.values(), 2)) > 8
    labels = browser.read("#map text", "getBoundingClientRect()")
    assert len(labels) > 20
    assert not [
        (a, b)
        for a, b in combinations(labels, 2)
        if min(a["right"], b["right"]) > max(a["x"], b["x"]) and abs(a["y"] - b["y"]) < 12
    ]
    browser.read("#map", "focus()")
    browser.press("+++++", Keys.ARROW_LEFT)
    assert browser.centres() != before
    browser.choose("switches")
    browser.read("#rows button[tabindex='0']", "focus()")
    browser.press(Keys.END, Keys.ENTER)
    last = browser.table()[-1]["Switch"]
    assert (browser.text("#selected"), browser.text("#map text.strong")) == (f"Switch {last}", last)
