"""In front of real switches, the page's figures are those of ovs-ofctl and of the sender."""

import re
from collections import Counter

import pytest
from selenium.webdriver import Keys

from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.port_forwarding import PortForwarder
from mininet_scripts.traffic.streams import Receiver, Sender, tally
from tests.lab.conftest import _labs_can_run, start_lab  # noqa: F401
from tests.lab.steps import LINE, kill_controller, shell, start_controller
from tests.web.test_form import begin_reserving, submit
from topologies.node_link import from_node_link

pytestmark = pytest.mark.lab

MARKUP = '<img src=x onerror="alert(1)">'
NETWORK = from_node_link(
    {
        "name": "<b>net</b>",
        "nodes": [
            {"id": MARKUP, "pos": [0, 50]},
            {"id": "north/1", "pos": [5, 54]},
            {"id": "east", "pos": [10, 50]},
            {"id": "nowhere"},
        ],
        "links": [
            {"id": "direct", "source": MARKUP, "target": "east", "capacity_mbps": 1000},
            {"id": "up", "source": MARKUP, "target": "north/1", "capacity_mbps": 10},
            {"id": "down", "source": "north/1", "target": "east", "capacity_mbps": 10},
            {"id": "air", "source": "east", "target": "nowhere", "channel": "6"},
        ],
    }
)
HEADER_BYTES = 42


@pytest.fixture(scope="module")
def served_lab():
    with Lab(LabPlan(NETWORK)) as lab, PortForwarder(lab.connect_to_api, 0) as forwarder:
        yield lab, forwarder.url


@pytest.fixture
def lab(served_lab, browser):
    browser.open(served_lab[1])
    browser.sees_ids("#map .node", NETWORK.node)
    return served_lab[0]


def ofctl(lab, command):
    return shell(lab, f"ovs-ofctl -O OpenFlow13 {command}")


def number(text):
    return 0 if text == "none" else float(text.replace(",", ""))


def test_the_map_follows_geography_shows_markup_as_text_and_loads_nothing_from_outside(lab, browser):
    at = browser.centres()
    assert at[MARKUP].real < at["north/1"].real < at["east"].real
    assert at["north/1"].imag < at["east"].imag
    assert browser.driver.title == "<b>net</b> · Flowloom"
    browser.sees("#map text", MARKUP[:20])
    browser.sees("#map text", "ch 6")
    browser.sees("#rows", f"switch {MARKUP} is up")
    browser.choose("switches")
    browser.sees("#rows button", MARKUP)
    assert browser.read("main img, header b") == []
    loaded = browser.driver.execute_script("return performance.getEntriesByType('resource').map(r => r.name)")
    assert {url.startswith(browser.driver.current_url) for url in loaded} == {True}


def test_a_reservations_packets_and_a_switchs_rules_and_groups_are_as_counted(lab, browser):
    ofctl(lab, "add-flow s2 priority=7,idle_timeout=700,hard_timeout=900,dl_type=0x1234,actions=drop")
    begin_reserving(browser, source="h2", destinations="east", bandwidth_mbps=2, ip_proto=17, dst_port=6001)
    browser.fill(protect=True)
    submit(browser)
    browser.sees("#action-outcome", "Reserved")
    with Receiver(lab, 3, 6001) as receiver, Sender(lab, 2, "10.0.0.3", 6001, size=100) as sender:
        sender.send(37, 0.005)
        assert tally([(sender, receiver)]) == (37, 0, 0)
    browser.sees("#details", "37 offered, 0 policed, 37 delivered")

    def rules_of_the_switch():
        """The probes' rule goes on counting, so its counters are left out on both sides."""
        found = Counter()
        for line in ofctl(lab, "dump-flows s2").splitlines()[1:]:
            fields = dict(re.findall(r"(\w+)=(\d+)", line.partition(" actions=")[0]))
            names = ["table", "priority", "idle_timeout", "hard_timeout", "n_packets", "n_bytes"]
            found[tuple(int(fields.get(name, 0)) for name in names[: 4 if "0x88cc" in line else 6])] += 1
        return found

    def rules_of_the_page():
        heads = ["Table", "Priority", "Idle timeout, s", "Hard timeout, s", "Packets", "Bytes"]
        return Counter(
            tuple(number(row[head]) for head in heads[: 4 if "0x88cc" in row["Match"] else 6])
            for row in browser.table()
        )

    browser.pick("switches", "north/1")
    browser.act("rules")
    browser.sees("#tab .caption", "Switch north/1")
    rules = browser.until(lambda: (r := rules_of_the_switch()) == rules_of_the_page() and r, "the same rules")
    assert {(0, 7, 700, 900, 0, 0), (37, 37 * (100 + HEADER_BYTES))} <= {
        *rules,
        *(rule[4:] for rule in rules),
    }

    def groups_of_the_switch():
        lines = re.findall(r"group_id=(\d+),(.*)", ofctl(lab, "dump-group-stats s2"))
        return {
            id_: sum(map(int, re.findall(r"bucket\d+:\S*?byte_count=(\d+)", rest))) for id_, rest in lines
        }

    def groups_of_the_page():
        return {row["Group"]: number(row["Bytes of all buckets"]) for row in browser.table()}

    browser.act("groups")
    groups = browser.until(
        lambda: (g := groups_of_the_switch()) == groups_of_the_page() and g, "the same groups"
    )
    assert max(groups.values()) >= 37 * (100 + HEADER_BYTES)
    browser.sees("#details", f"Holds{rules.total()} rules and {len(groups)} groups")
    lab.api.call("DELETE", f"/v1/requests/{lab.api.get('/v1/requests')[0]['id']}")


def test_rates_are_the_senders_and_a_failure_appears_without_a_reload(lab, browser):
    size, per_s = 1208, 200
    sent = pytest.approx(8e-6 * (size + HEADER_BYTES) * per_s, rel=0.05)  # 0.2% of the link.

    def shows(selector, pattern):
        def agrees():
            found = re.search(pattern, browser.text(selector))
            return found and number(found[1]) == sent

        browser.until(agrees, f"the sender's rate in {selector}")

    def height_in_the_plot():
        """Read the line's last point against the scale, as the eye does."""
        top, bottom = (
            float(d.split()[1].partition("H")[0])
            for d in browser.read("#plot .grid", "getAttribute('d')")[::-2]
        )
        last = float(browser.read("#plot .line.side-0", "getAttribute('d')")[0].split()[-1])
        return number(browser.read("#plot text")[2]) * (bottom - last) / (bottom - top)

    with Receiver(lab, 3, 6000), Sender(lab, 1, "10.0.0.3", 6000, size=size) as sender:
        sender.start(1 / per_s)
        browser.pick("links", "direct")
        shows("#details", r"([\d.]+) Mbit/s measured")
        shows("#rows [data-id=direct] td:nth-child(4)", r"(.+)")
        browser.sees_ids("#map .link.load-1", ["direct"])
        browser.until(lambda: browser.read("#plot") and height_in_the_plot() == sent, "the rate in the plot")
        browser.choose("traffic")
        shows("#matrix .shade-5[data-id$='→ east']", r"(.+)")

        browser.click("#best-effort [data-id$=':6000'] button")
        browser.sees("#details", f"Route{MARKUP} → east")
        port = next(k["source_port"] for k in lab.api.get("/v1/topology")["links"] if k["id"] == "direct")
        shell(lab, f"ip link set s1-eth{port} down")
        browser.sees_ids("#map .link.failed", ["direct"])
        browser.sees("#details", f"Route{MARKUP} → north/1 → east")
    browser.sees("#best-effort-count", "paused")  # The pointer still rests on the list.
    shell(lab, f"ip link set s1-eth{port} up")
    browser.sees_ids("#map .link.failed", [])


def test_in_ryus_server_with_a_token_it_asks_shows_sleeping_links_and_notices_an_outage(start_lab, browser):  # noqa: F811
    options = {"api_token": "sesame", "energy": "true", "energy_hold_down_s": "0.5"}
    lab = start_lab(LINE, options=options, controller=False)
    start_controller(lab, "ryu.app.ofctl_rest", configured=True)
    for switch in ("s1", "s2", "s3"):  # By now they would wait for seconds before they tried again.
        shell(lab, f"ovs-vsctl del-controller {switch}; ovs-vsctl set-controller {switch} tcp:127.0.0.1:6653")
    with PortForwarder(lab.connect_to_api, 0) as forwarder:
        browser.open(forwarder.url)
        browser.sees_count("#sign-in[open]", 1)
        browser.press("barley", Keys.ENTER)
        browser.sees("#sign-in-problem", "wrong")
        assert browser.read("#map .node") == []
        browser.press("sesame", Keys.ENTER)
        browser.sees_ids("#map .link.asleep", ["ab", "bc"])
        kill_controller(lab)
        browser.sees("#connection", "Out of date")
