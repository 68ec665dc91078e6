"""Headless Chromium on the dashboard. It can reach nothing but this machine."""

import contextlib
import re
import shutil

import pytest
from selenium import webdriver
from selenium.common.exceptions import WebDriverException
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

from support.needs import require
from support.processes import wait_until

_FLAGS = (
    "--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-proxy-server",
    "--disable-background-networking", "--disable-component-update", "--force-prefers-reduced-motion",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)  # fmt: skip


def port_of(server):
    """The port that a process says it serves the page on. It listens by then."""
    return int(wait_until(lambda: re.search(r"is at http://.*:(\d+)/", server.output()), "the dashboard's address")[1])


def start_dashboard(processes, *flags, port=0):
    """The server's process, and its address on loopback."""
    server = processes.tankctl("dashboard", "--port", port, *flags)
    return server, f"http://127.0.0.1:{port_of(server)}"


class Browser(webdriver.Chrome):
    def __init__(self, downloads, **driver_options):
        require("browser")
        options = webdriver.ChromeOptions()
        for flag in _FLAGS:
            options.add_argument(flag)
        options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        super().__init__(options, webdriver.ChromeService(shutil.which("chromedriver"), popen_kw=driver_options))
        self.resize(1280, 900)

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def until(self, condition, what):
        """Wait for `condition`, through elements and data that are not there yet or are being replaced."""

        def met():
            with contextlib.suppress(WebDriverException, LookupError, TypeError):
                return condition()

        try:
            return wait_until(met, what)
        except pytest.fail.Exception as failure:
            lines = self.text_of("[data-name], #popup[aria-hidden=false]").splitlines()
            pytest.fail(f"{failure} The page says: {[line for line in lines if line]}")

    def text_of(self, selector):
        """The text of the elements that match, leaving out those that are hidden."""
        found = "[...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
        return self.execute_script(f"return {found}.map(e => e.textContent).join('\\n')", selector)

    def holds(self, expression, what):
        """Wait for a JavaScript expression to be true."""
        self.until(lambda: self.execute_script(f"return {expression}"), what)

    def shows(self, selector, text):
        self.until(lambda: text in self.text_of(selector), f"{text!r} in {selector}")

    def says(self, name, text):
        """Wait for one of the page's status lines."""
        self.shows(f"[data-name={name}]", text)

    def warns_of(self, text):
        """Wait for the banner about the link."""
        self.shows("#popup[aria-hidden=false]", text)

    def said(self, name):
        return self.text_of(f"[data-name={name}]")

    def count(self, selector):
        return len(self.find_elements(By.CSS_SELECTOR, selector))

    def enabled_commands(self):
        """The buttons that can be pressed, but for those that never leave the page."""
        return self.text_of(".q-btn:enabled:not(.dismiss)").splitlines()

    def is_live(self, state):
        """Wait for the badge to show `state` on a page that is in touch with its server."""
        self.until(lambda: self.execute_script("return link.isLive()") and state in self.said("state"), state)

    def reloads_after(self, action):
        """Do `action`, and wait for the page to load itself anew."""
        self.execute_script("window.isOldPage = true")
        action()
        self.holds("!window.isOldPage && link.isLive()", "the page to reload")

    @contextlib.contextmanager
    def on_a_phone(self, width=390):
        self.resize(width, 700)
        try:
            self.holds(f"innerWidth == {width}", "the window to shrink")
            yield
        finally:
            self.resize(1280, 900)

    def stop_is_in_view(self):
        """Whether Stop can be seen from the end of the page, which does not scroll sideways."""
        self.execute_script("scrollTo(0, 5000)")
        box = self.execute_script("return document.querySelector('.stop').getBoundingClientRect()")
        width = self.execute_script("return innerWidth")
        self.holds(f"document.documentElement.scrollWidth <= {width}", "the page to fit the window")
        return 0 <= box["top"] < box["bottom"] < 200 and 0 <= box["left"] < box["right"] <= width

    def press(self, text):
        """Press a button, by keyboard."""
        path = f'//button[normalize-space()="{text}"]'
        self.until(lambda: self.find_element(By.XPATH, path).send_keys(Keys.ENTER) or True, f"the button {text}")

    def field(self, label):
        """The field with this label that is in view."""
        script = "return [...document.querySelectorAll(arguments[0])].filter(e => e.closest('label').checkVisibility())"
        return self.execute_script(script, f'input[aria-label="{label}"]')[0]

    def has(self, label, text):
        self.until(lambda: self.field(label).get_property("value") == text, f"{text!r} in the field {label}")

    def filled(self, *labels):
        """Wait until these fields have the rig's values."""
        self.until(lambda: all(self.field(label).get_property("value") for label in labels), f"values in {labels}")

    def enter(self, label, text):
        """Replace a field's text, and press Enter. A value that was on its way from the rig makes it type again."""

        def typed():
            (field := self.field(label)).send_keys(Keys.CONTROL, "a", Keys.NULL, text)
            return field.get_property("value") == text and field

        self.until(typed, f"{text!r} in the field {label}").send_keys(Keys.ENTER)

    def choose(self, label, option):
        self.until(lambda: self.execute_script("arguments[0].click()", self.field(label)) or True, label)
        path = f'//*[@role="option"][normalize-space()="{option}"]'
        self.until(lambda: self.find_element(By.XPATH, path).click() or True, f"the option {option}")
        self.holds("!document.querySelector('.q-menu')", "the menu to close, and give the focus back")

    def series(self, chart):
        """The data of one plot, by name, as ECharts has it."""
        script = "return getElement(document.querySelector(arguments[0])).chart.getOption().series"
        return {line["name"]: line["data"] for line in self.execute_script(script, f".chart.{chart}") or () if line}
