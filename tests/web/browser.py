"""The web page in real Chromium, used as a person uses it: with a mouse and keys, or with fingers."""

from selenium import webdriver

from mininet_scripts.errors import LabError
from mininet_scripts.system.programs import wait_for

DESKTOP, PHONE = (1280, 800), (360, 740)
TIME_ZONE = "Asia/Kolkata"  # Far from UTC, so that a time that is not converted shows.

# Scrolls to an element as a person would, and returns its middle once it is the topmost thing there.
_AIM = """
const element = document.querySelector(arguments[0]);
const middleOf = () => {
  const { x, y, width, height } = element.getBoundingClientRect();
  const point = { x: x + width / 2, y: y + height / 2 };
  return element.contains(document.elementFromPoint(point.x, point.y)) && point;
};
if (!element || element.closest("[aria-busy], [aria-disabled]")) return null;
if (arguments[1] && !middleOf()) element.scrollIntoView({ block: "center", inline: "center" });
return middleOf();
"""


class Browser:
    def __init__(self, driver):
        self.driver = driver
        self.is_phone = False

    def open(self, url, size=DESKTOP):
        self.is_phone, (width, height) = size == PHONE, size
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": self.is_phone}
        self._command("Emulation.setDeviceMetricsOverride", **screen)
        self._command("Emulation.setTouchEmulationEnabled", enabled=self.is_phone, maxTouchPoints=2)
        self._command("Emulation.setTimezoneOverride", timezoneId=TIME_ZONE)
        self.driver.get(url)

    def faults(self):
        """Return script errors and breaches of the content policy. A refused call is neither."""
        return [entry for entry in self.driver.get_log("browser") if entry["source"] != "network"]

    # Looking.

    def read(self, selector, what="textContent"):
        """Read all matches in one step, so that the page cannot change in between."""
        return self.driver.execute_script(
            f"return [...document.querySelectorAll(arguments[0])].map(element => element.{what})", selector
        )

    def text(self, selector):
        return "\n".join(self.read(selector))

    def table(self):
        """Return the open tab's rows, each as its cells by their headings."""
        heads, *rows = self.read("#tab tr", "innerText.split('\\t')") or [[]]
        return [dict(zip(map(str.strip, heads), map(str.strip, row), strict=True)) for row in rows]

    def form(self):
        """Return the form's fields that hold anything."""
        pairs = self.read(
            "#reserving [name]",
            "name && [element.name, element.type == 'checkbox' ? element.checked : element.value]",
        )
        return {name: value for name, value in pairs if value}

    def centres(self):
        found = self.read(
            "#map .body", "parentNode && [element.parentNode.dataset.id, element.getBoundingClientRect()]"
        )
        return {name: complex(b["x"] + b["width"] / 2, b["y"] + b["height"] / 2) for name, b in found}

    def is_in_sight(self, selector):
        return bool(self.driver.execute_script(_AIM, selector, False))

    def until(self, condition, what):
        return wait_for(condition, what)

    def sees(self, selector, text):
        try:
            wait_for(lambda: text in self.text(selector), f"{text!r} in {selector}")
        except LabError as error:
            raise AssertionError(f"{error}, which has {self.text(selector)[:1000]!r}") from None

    def sees_ids(self, selector, ids):
        wait_for(lambda: set(self.read(selector, "dataset.id")) == set(ids), f"{ids} as {selector}")

    def sees_count(self, selector, count):
        wait_for(lambda: len(self.read(selector)) == count, f"{count} of {selector}")

    def catch_up(self):
        """Have the page read the controller now, as it does when its tab comes to the front."""
        self.driver.execute_script("document.dispatchEvent(new Event('visibilitychange'))")

    # Doing.

    def aim(self, selector):
        return wait_for(
            lambda: self.driver.execute_script(_AIM, selector, True), f"{selector} to be in reach"
        )

    def click(self, selector):
        self.click_at(self.aim(selector))

    def click_at(self, point, count=1):
        """A ``count`` of 2 makes it the second click of a double click."""
        if self.is_phone:
            self.touch([point])
            return
        self._command("Input.dispatchMouseEvent", type="mouseMoved", **point)
        for kind in ("mousePressed", "mouseReleased"):
            self._command("Input.dispatchMouseEvent", type=kind, button="left", clickCount=count, **point)

    def act(self, name, within="#actions"):
        self.click(f"{within} [data-id='{name}']")

    def choose(self, value):
        self.click(f".choice [data-id='{value}']")

    def pick(self, tab, row):
        self.choose(tab)
        self.click(f"#rows [data-id='{row}'] button")

    def press(self, *keys):
        webdriver.ActionChains(self.driver, duration=0).send_keys(*keys).perform()

    def fill(self, within="#reserving", **values):
        """Times and choices are set as their pickers set them, and the rest is typed."""
        for name, value in values.items():
            field = f"{within} [name={name}]"
            wait_for(lambda field=field: self.read(field), field)
            if self.read(f"details:not([open]) [name={name}]"):
                self.click(f"details:has([name={name}]) summary")
            if isinstance(value, bool):
                self.click(field)
            elif self.read(field, "type")[0] in ("text", "number"):
                self.read(field, "select()")
                self._command("Input.insertText", text=str(value))
            else:
                events = "['input', 'change'].forEach(type => element.dispatchEvent(new Event(type)))"
                self.read(field, f"name && (element.value = '{value}', {events})")

    def touch(self, *steps):
        """Put fingers on the points of the first step, move them through the others, and lift them."""
        for number, points in enumerate(steps):
            fingers = [{"id": finger, **point} for finger, point in enumerate(points)]
            kind = "touchMove" if number else "touchStart"
            self._command("Input.dispatchTouchEvent", type=kind, touchPoints=fingers)
        self._command("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])

    def _command(self, name, **parameters):
        return self.driver.execute_cdp_cmd(name, parameters)
