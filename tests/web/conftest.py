import os

import pytest

from benchmarks.chromium import chromium
from benchmarks.report import SkippedError
from tests.web.browser import DESKTOP, Browser
from tests.web.served import Served
from topologies.node_link import from_node_link

PLACES = {"Denver": [-105, 40], "Atlanta": [-84, 34], "Tampa": [-82, 28], "Washington, DC": [-77, 39]}
CABLES = ["Denver-Atlanta", "Atlanta-Tampa", "Denver-Washington, DC", "Washington, DC-Tampa"]
# Hosts h1 to h4 are at these switches, in this order. By its delays, Denver reaches Tampa through Atlanta.
RING = from_node_link(
    {
        "nodes": [{"id": name, "pos": position} for name, position in PLACES.items()],
        "links": [
            {"source": source, "target": target, "capacity_mbps": 100, "delay_ms": delay_ms}
            for (source, target), delay_ms in zip(
                (cable.split("-") for cable in CABLES), (1, 1, 9, 9), strict=True
            )
        ],
    }
)


@pytest.fixture(scope="session")
def running_browser():
    try:
        driver = chromium()
    except SkippedError as reason:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(reason))
    with driver:
        yield Browser(driver)


@pytest.fixture
def browser(running_browser):
    yield running_browser
    running_browser.driver.get("about:blank")
    assert running_browser.faults() == []


@pytest.fixture
def serve(browser):
    """Serve a fake network, and open its page."""
    running = []

    def start(network=RING, size=DESKTOP, **options):
        running.append(Served(network, **options))
        browser.open(running[-1].url, size)
        browser.sees_count("#map .node", len(network.nodes))
        return running[-1]

    yield start
    for served in running:
        served.close()
