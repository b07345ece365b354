"""The web page in Chromium, in front of 200 scripted switches and 1,000 reservations."""

import random
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import quantiles
from typing import Any

from selenium.webdriver import ActionChains, Chrome
from selenium.webdriver.common.by import By

from benchmarks import report
from benchmarks.chromium import chromium
from benchmarks.controllers import FLOWLOOM, Controller, attach_to_flowloom, running
from benchmarks.scripted.network import ScriptedNetwork
from mininet_scripts.system.programs import wait_for
from topologies.load import load_network

_NETWORK, _RESERVATIONS = "grid:10x20", 1000
_CLIENTS, _PATIENCE_S = 16, 300.0
_FRAMES, _RESTING_S = 240, 8.0
_TABS = "traffic", "timeline", "switches", "links", "hosts", "events"
# Thirty frames a second, and the usual bound for a response that feels immediate.
_FRAME_TARGET_MS, _RESPONSE_TARGET_MS = 34.0, 200.0

# Moves and zooms the map once in each frame, and returns the times between the frames.
_MOVE_THE_MAP = """
const [frames, done] = arguments, map = document.getElementById("map"), times = [];
const { x, y, width, height } = map.getBoundingClientRect();
requestAnimationFrame(function step(time) {
  if (times.push(time) > frames) return done(times.slice(1).map((later, place) => later - times[place]));
  const at = { clientX: x + width * (0.5 + 0.3 * Math.sin(times.length / 20)), clientY: y + height / 2 };
  map.dispatchEvent(new WheelEvent("wheel", { ...at, deltaY: times.length % 60 < 30 ? -8 : 8 }));
  requestAnimationFrame(step);
});
"""
# Notes the time from each click to the first frame after it.
_WATCH_CLICKS = """
window.responses = [];
addEventListener("click", ({ timeStamp, target }) => {
  const note = () => responses.push(performance.now() - timeStamp);
  if (target.tagName !== "INPUT") requestAnimationFrame(() => setTimeout(note));
}, true);
"""


def run() -> bool:
    with (
        ScriptedNetwork(load_network(_NETWORK)) as network,
        running(FLOWLOOM) as flowloom,
        chromium() as browser,
    ):
        attach_to_flowloom(network, flowloom)
        network.run_during(partial(_reserve, network, flowloom), _PATIENCE_S)
        report.note(_NETWORK, f"{len(network.links)} links and {_RESERVATIONS:,} reservations")
        return network.run_during(partial(_measure, browser, flowloom, len(network.switches)))


def _reserve(network: ScriptedNetwork, flowloom: Controller) -> None:
    rng = random.Random(0)

    def request(port: int) -> dict[str, object]:
        source, target = (host.address for host in rng.sample(network.hosts, 2))
        ends = {"source": source, "destinations": [target], "match": {"ip_proto": 17, "dst_port": port}}
        return {"flows": [ends | {"bandwidth_mbps": 1}], "duration_s": 1000 + port}

    with ThreadPoolExecutor(_CLIENTS) as pool:
        list(pool.map(partial(flowloom.call, "/v1/requests"), map(request, range(_RESERVATIONS))))


def _measure(browser: Chrome, flowloom: Controller, switches: int) -> bool:
    def script(source: str, *arguments: object) -> Any:
        return browser.execute_script(source, *arguments)

    def count(selector: str) -> int:
        return int(script("return document.querySelectorAll(arguments[0]).length", selector))

    def click(selector: str, brings: str) -> None:
        wait_for(partial(count, selector), selector)
        element = browser.find_element(By.CSS_SELECTOR, selector)
        ActionChains(browser, duration=0).click(element).perform()
        wait_for(partial(count, brings), brings)

    def controllers_cpu_s() -> float:
        return flowloom.cpu_s()["controller"]

    def pages_work_s() -> float:
        metrics = browser.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
        return float(next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration"))

    (without_page,) = _percent_of_a_core(controllers_cpu_s)
    browser.get(flowloom.url)
    wait_for(lambda: count("#map .node") == switches and count("#reservations li"), "the page")
    report.show("until the map and lists are drawn", [script("return performance.now()")], "ms")
    browser.execute_cdp_cmd("Performance.enable", {})
    with_page, page = _percent_of_a_core(controllers_cpu_s, pages_work_s)
    report.note(
        "controller's CPU", f"{without_page:.0f}% of a core without the page, {with_page:.0f}% with it"
    )
    report.show("the resting page's main thread", [page], "% busy")

    script(_WATCH_CLICKS)
    for row, tab in enumerate(_TABS * 2, 1):
        click(f".choice [data-id={tab}]", f"#tab [data-id={tab}] :is(td, li)")
        click(f"#reservations li:nth-child({row % 3 + 1}) button", "#map .route")
        click("#zoom-in" if row % 2 else "#zoom-fit", "#map .node")
    responses = script("return responses")
    report.show("from a click to its frame", responses, "ms")

    click(".choice [data-id=links]", "#tab [data-id=links] td")
    click(".choice [data-id=booked]", "#map .load-1")
    browser.set_script_timeout(_PATIENCE_S)
    frames = browser.execute_async_script(_MOVE_THE_MAP, _FRAMES)
    report.show("a frame while the map moves", frames, "ms")
    verdicts = [
        report.at_most("19 of 20 frames", quantiles(frames, n=20)[-1], _FRAME_TARGET_MS, " ms"),
        report.at_most("the slowest click", max(responses), _RESPONSE_TARGET_MS, " ms"),
    ]
    return all(verdicts)


def _percent_of_a_core(*clocks: Callable[[], float]) -> list[float]:
    before = [clock() for clock in clocks]
    time.sleep(_RESTING_S)
    return [100 * (clock() - then) / _RESTING_S for clock, then in zip(clocks, before, strict=True)]


if __name__ == "__main__":
    raise SystemExit(int(not run()))
