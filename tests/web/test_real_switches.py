import threading
from itertools import combinations
from wsgiref.simple_server import make_server

import pytest
from selenium.webdriver import Keys

from controller.api.routes import create_api
from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.port_forwarding import PortForwarder
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Receiver, Sender
from tests.controller.api.test_views import FakeDriver
from tests.controller.fakes.network import FakeNetwork
from tests.lab.browser import chromium
from tests.lab.steps import LINE, kill_controller, shell, start_controller
from topologies.node_link import from_node_link

pytestmark = pytest.mark.lab

MARKUP = '<img src=x onerror="alert(1)">'
NETWORK = from_node_link(
    {
        "name": "<b>net</b>",
        "nodes": [
            {"id": MARKUP, "pos": [0, 50]},
            {"id": "north", "pos": [5, 54], "flow_table": 20},
            {"id": "east", "pos": [10, 50]},
            {"id": "nowhere"},
        ],
        "links": [
            {"id": "direct", "source": MARKUP, "target": "east", "capacity_mbps": 10},
            {"id": "up", "source": MARKUP, "target": "north", "capacity_mbps": 10},
            {"id": "down", "source": "north", "target": "east", "capacity_mbps": 10},
            {"id": "air", "source": "east", "target": "nowhere", "channel": "6"},
        ],
    }
)


@pytest.fixture(scope="module")
def running_browser():
    with chromium() as running:
        yield running


@pytest.fixture
def browser(running_browser):
    yield running_browser
    running_browser.driver.get("about:blank")
    assert running_browser.faults() == []


@pytest.fixture(scope="module")
def served_lab():
    with Lab(LabPlan(NETWORK)) as lab, PortForwarder(lab.connect_to_api, 0) as forwarder:
        yield lab, forwarder.url


@pytest.fixture
def lab(served_lab, browser):
    browser.driver.get(served_lab[1])
    browser.wait_for_ids(".node[data-id]", NETWORK.node)
    return served_lab[0]


def centres(browser):
    boxes = browser.read("#map .body", "getBoundingClientRect()")
    names = browser.read("#map .node", "dataset.id")
    return {name: complex(box["x"], box["y"]) for name, box in zip(names, boxes, strict=True)}


def test_the_map_follows_geography_shows_markup_as_text_and_loads_nothing_from_outside(lab, browser):
    at = centres(browser)
    assert at[MARKUP].real < at["north"].real < at["east"].real
    assert at["north"].imag < at["east"].imag
    assert browser.driver.title == "<b>net</b> · Flowloom"
    browser.wait_for_text("#map text", MARKUP[:20])
    browser.wait_for_text("#map text", "ch 6")
    browser.wait_for_text("#record-rows", f"switch {MARKUP} is up")
    browser.one(".node[data-id=north]").click()
    browser.wait_for_text("#selected", "of 20 flow entries")
    browser.choose("switches")
    browser.wait_for_text("#record-rows button", MARKUP)
    assert browser.read("main img, header b") == []
    loaded = browser.driver.execute_script("return performance.getEntriesByType('resource').map(r => r.name)")
    assert {url.startswith(browser.driver.current_url) for url in loaded} == {True}


def test_a_reservation_is_made_refused_and_released_by_keyboard(lab, browser):
    tab = Keys.TAB
    browser.one("#flow-search").click()
    browser.press(tab, MARKUP, tab, "east", tab, "50", Keys.ENTER)
    browser.wait_for_text("#outcome", "10 Mbit/s free, 50 needed")
    browser.press(Keys.BACKSPACE, tab, tab, "U", tab, "5001", tab, Keys.SPACE, tab, Keys.ENTER)
    browser.wait_for_text("#selected", f"Route: {MARKUP} → east. Backup: {MARKUP} → north → east.")
    browser.wait_for_count("#map .route:not(.backup)", 1)
    browser.wait_for_count("#map .route.backup", 2)
    (held,) = lab.api.get("/v1/requests")
    assert held["flows"][0]["match"] == {"ip_proto": 17, "dst_port": 5001}
    browser.choose("booked")
    browser.wait_for_text("#map text", "50%")

    browser.one("#flow-search").click()
    browser.press(tab, Keys.ENTER)
    browser.wait_for_count("#map .route", 0)
    browser.press(tab, Keys.ENTER)
    browser.wait_for_text("#outcome", f"Released {held['id']}")
    browser.wait_for_count("#reservations li", 0)
    assert lab.api.get("/v1/requests") == []
    assert browser.driver.switch_to.active_element == browser.one("#flow-search")


def test_a_packet_is_traced_a_reservation_changed_and_its_link_drained(lab, browser):
    tab = Keys.TAB
    browser.one("#reserve summary").click()
    browser.one("[name=priority]").send_keys("3", tab, "600", tab, tab, tab, "nowhere")
    browser.one("[name=source]").send_keys(MARKUP, tab, "east", tab, "4", Keys.ENTER)
    browser.wait_for_text("#reservations", "priority 3 · until")
    (held,) = lab.api.get("/v1/requests")
    assert held["flows"][0]["avoid_nodes"] == ["nowhere"]

    browser.one("#actions [data-id=change-0]").click()
    browser.press("9", Keys.ENTER)
    browser.wait_for_text("#outcome", f"Changed {held['id']}")
    browser.wait_for_text("#reservations", "9 Mbit/s")

    browser.choose("links")
    browser.one("#record-rows [data-id=direct] button").click()
    browser.one("#actions [data-id=dry-run]").click()
    browser.wait_for_text("#action-outcome", f"It would move {held['id']}")
    browser.one("#actions [data-id=drain]").click()
    browser.wait_for_ids("#map .link.drained", ["direct"])

    browser.one("#trace").click()
    browser.wait_for_text("#selected", f"delivered to 10.0.0.3. Way: {MARKUP} → north → east.")
    browser.wait_for_count("#map .route", 2)
    browser.wait_for_text("#record-rows [data-id='0']", "meter")

    browser.one(".node[data-id=north]").click()
    browser.one("#actions [data-id=drain]").click()
    browser.wait_for_text("#action-outcome", f"it would break {held['id']}")
    browser.one("#actions [data-id=force]")
    browser.choose("links")
    browser.one("#record-rows [data-id=direct] button").click()
    browser.one("#actions [data-id=put-back]").click()
    browser.wait_for_ids("#map .link.drained", [])
    lab.api.call("DELETE", f"/v1/requests/{held['id']}")


def test_traffic_and_a_failure_appear_without_a_reload(lab, browser):
    with Receiver(lab, 3, 6000), Sender(lab, 1, "10.0.0.3", 6000, size=1200) as sender:
        sender.start(0.004)
        browser.one("#best-effort [data-id$=':6000'] .pick").click()
        browser.wait_for_text("#selected", f"Route: {MARKUP} → east.")
        browser.one(".link[data-id=direct]:is(.load-1, .load-2)")
        port = next(k["source_port"] for k in lab.api.get("/v1/topology")["links"] if k["id"] == "direct")
        shell(lab, f"ip link set s1-eth{port} down")
        browser.wait_for_ids("#map .link.failed", ["direct"])
        browser.wait_for_text("#selected", f"Route: {MARKUP} → north → east.")
    browser.wait_for_text("#best-effort-count", "paused")  # The pointer still rests on the list.
    browser.wait_for_text("#map text", "✕")
    browser.wait_for_text("#record-rows", "⚠ link direct is down")
    shell(lab, f"ip link set s1-eth{port} up")
    browser.wait_for_ids("#map .link.failed", [])


def test_in_ryus_server_with_a_token_it_asks_shows_sleeping_links_and_notices_an_outage(start_lab, browser):
    options = {"api_token": "sesame", "energy": "true", "energy_hold_down_s": "0.5"}
    lab = start_lab(LINE, options=options, controller=False)
    start_controller(lab, "ryu.app.ofctl_rest", configured=True)
    for switch in ("s1", "s2", "s3"):  # By now they would wait for seconds before they tried again.
        shell(lab, f"ovs-vsctl del-controller {switch}; ovs-vsctl set-controller {switch} tcp:127.0.0.1:6653")
    with PortForwarder(lab.connect_to_api, 0) as forwarder:
        browser.driver.get(forwarder.url)
        browser.one("#sign-in[open]")
        browser.press("barley", Keys.ENTER)
        browser.wait_for_text("#sign-in-problem", "wrong")
        assert browser.read("#map .node") == []
        browser.press("sesame", Keys.ENTER)
        browser.wait_for_ids("#map .link.asleep", ["ab", "bc"])
        kill_controller(lab)
        browser.wait_for_text("#connection", "Out of date")


def test_200_switches_stay_apart_and_legible_and_any_can_be_found(browser):
    links = [
        (n, n + step) for n in range(200) for step in (1, 20) if n + step < 200 and (step > 1 or n % 3 == 0)
    ]
    network = from_node_link(
        {
            "nodes": [{"id": f"switch {n}"} for n in range(200)],
            "links": [{"source": f"switch {a}", "target": f"switch {b}"} for a, b in links],
        }
    )
    net = FakeNetwork(network, forwarding="reactive").run(0.5)
    with make_server("127.0.0.1", 0, create_api(FakeDriver(net))) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            browser.driver.get(f"http://127.0.0.1:{server.server_port}")
            browser.wait_for_count("#map .link", len(links))
            before = centres(browser)
            assert min(abs(a - b) for a, b in combinations(before.values(), 2)) > 8
            labels = browser.read("#map text", "getBoundingClientRect()")
            assert len(labels) > 20
            assert not [
                (a, b)
                for a, b in combinations(labels, 2)
                if min(a["right"], b["right"]) > max(a["x"], b["x"]) and abs(a["y"] - b["y"]) < 12
            ]
            browser.one("#map").send_keys("+++++", Keys.ARROW_LEFT)
            wait_for(lambda: centres(browser) != before, "the map to zoom")
            browser.choose("switches")
            browser.one("#record-search").send_keys("switch 19")
            browser.one("#record-rows button").send_keys(Keys.END, Keys.ENTER)
            browser.wait_for_text("#selected", "switch 199:")
            browser.wait_for_text("#map text.strong", "switch 199")
        finally:
            server.shutdown()
