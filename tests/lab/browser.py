"""The web page in real Chromium, used as a person uses it."""

import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from mininet_scripts.system.programs import wait_for

_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-dev-shm-usage"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1440,1000",
)


@contextmanager
def chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for flag in (*_FLAGS, *(["--no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as running:
        yield Browser(running)


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def one(self, selector):
        return wait_for(lambda: self.driver.find_elements(By.CSS_SELECTOR, selector), selector)[0]

    def read(self, selector, what="textContent"):
        """Read all matches in one step, so that the page cannot change in between."""
        return self.driver.execute_script(
            f"return [...document.querySelectorAll(arguments[0])].map(element => element.{what})", selector
        )

    def wait_for_text(self, selector, text):
        wait_for(lambda: text in "\n".join(self.read(selector)), f"{text!r} in {selector}")

    def wait_for_ids(self, selector, ids):
        wait_for(lambda: set(self.read(selector, "dataset.id")) == set(ids), f"{ids} as {selector}")

    def wait_for_count(self, selector, count):
        wait_for(lambda: len(self.read(selector)) == count, f"{count} of {selector}")

    def press(self, *keys):
        webdriver.ActionChains(self.driver, duration=0).send_keys(*keys).perform()

    def choose(self, value):
        self.one(f"label:has([value={value}])").click()

    def faults(self):
        """Return script errors and breaches of the content policy. A refused call is neither."""
        return [entry for entry in self.driver.get_log("browser") if entry["source"] != "network"]
