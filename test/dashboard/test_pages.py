"""The pages in a real browser, against running nodes."""

import csv
import re
import signal

import pytest

from support.browser import start_dashboard
from support.processes import fresh_namespace, wait_until
from tank_control import load_rig
from tank_control.files.documents import dump_yaml

pytestmark = pytest.mark.timeout(600)  # each wait has a limit of its own


def start_rig(processes, experiment="quanser_pi", *flags):
    """A rig at five times real time, whose pumps wait out a busy test machine."""
    namespace = fresh_namespace()
    sets = ["duration=", "period=1", "reference=constant", "simulation.disturbances=", "safety.timeout=100"]
    words = [word for assignment in sets for word in ("--set", assignment)]
    return processes.tankctl("up", experiment, "--namespace", namespace, "--speed", 5, *words, *flags), namespace


def level(browser, name):
    return browser.series("levels")[name][-1][1]


def test_a_student_steers_a_rig(browser, processes, downloads):
    rig, namespace = start_rig(processes)
    _, address = start_dashboard(processes)
    browser.get(f"{address}/rig?name={namespace}")
    browser.is_live("Running")
    browser.says("type", "pi:")
    browser.until(lambda: browser.text_of("svg .reading").count("≈") == 2, "the two estimated levels")
    browser.filled("tank1", "tank2", "pump1", "pump2")

    browser.enter("lambda", "-3")
    browser.says("controller", "Refused: controller.lambda: is -3 s")
    browser.enter("lambda", "4 s")
    browser.says("controller", "Done")
    browser.until(lambda: "4.0" in browser.field("lambda").get_property("value"), "the value in use")
    assert browser.switch_to.active_element == browser.field("lambda")

    for pressed, hidden in (("false", True), ("true", False)):
        browser.press("tank3 (estimated)")
        browser.shows(f".legend [aria-pressed={pressed}]", "tank3")
        browser.until(lambda hidden=hidden: hidden != bool(browser.series("levels")["tank3 (estimated)"]), "the line")

    browser.choose("Type", "mpc")
    browser.press("Switch")
    browser.says("type", "mpc:")
    browser.enter("tank1", "13")
    browser.until(lambda: abs(level(browser, "tank1") - 13) < 0.2, "the level to follow")
    browser.until(lambda: browser.series("levels")["tank1 predicted"], "the predicted path")

    browser.press("Download CSV")
    saved = downloads / f"{namespace[1:]}.csv"
    rows = csv.DictReader(wait_until(lambda: saved.exists() and saved.read_text(), "the download").splitlines())
    assert "0.13" in {row["reference.tank1"] for row in rows}

    browser.enter("Flow", "2")
    browser.shows("svg .leak", "-2.0 mL/s")
    browser.enter("Flow", "2,5")
    browser.shows("svg .leak", "-2.5 mL/s")
    browser.until(lambda: browser.series("disturbance")["tank1"][-1][1] < -0.4, "the leak to be estimated")
    browser.press("Close all")
    browser.until(lambda: not browser.text_of("svg .leak"), "the leak to close")

    browser.enter("tank1", "28")
    browser.says("projection", "tank1 would need 0.28 m")

    browser.press("Stop")
    browser.says("stop", "Stop confirmed by the plant")
    browser.says("state", "Stopped")
    browser.until(lambda: browser.series("inputs")["pump1"][-1][1] == 0, "the pumps to be off")
    browser.press("Resume")
    browser.says("state", "Running")

    browser.enter("pump1", "3.5")
    browser.says("type", "manual:")
    browser.shows("svg .note", "3.5 V")

    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert loaded and all(url.startswith(address) for url in loaded)
    assert browser.get_log("browser") == []

    rig.end(signal.SIGKILL)
    browser.says("state", "Plant silent")
    browser.holds("getComputedStyle(document.querySelector('.live')).opacity == 0.5", "the old data to fade")
    browser.press("Stop")
    browser.says("stop", "Stop NOT confirmed")


def test_an_instructor_watches_the_room_and_needs_the_token_to_stop_it(browser, processes, tmp_path):
    server, address = start_dashboard(processes, "--host", "0.0.0.0")
    browser.get(f"{address}/lab")
    browser.shows(".command", "tankctl up quanser_mpc")

    name = "<b id=x>=1</b>"
    rig = dump_yaml(load_rig("quanser_single").as_dict(), inline=True).replace("tank1", f"'{name}'")
    (tmp_path / "odd.yaml").write_text(f"rig: {rig}\ncontroller: pi")
    _, odd = start_rig(processes, tmp_path / "odd.yaml")
    start_rig(processes, "truck_lqr", "--set", "period=1")
    browser.until(lambda: browser.text_of(".tile .badge").split() == ["Running"] * 2, "both tiles")
    browser.shows(".tile", "\xa0K")
    assert not browser.text_of(".command")

    browser.press("Stop all")
    browser.says("stop", "enter the token")
    browser.get(f"{address}/?token=guess")
    browser.says("token", "That is not the token")
    browser.is_live("2 rigs")
    browser.enter("Token", "another guess")
    browser.enter("Token", wait_until(lambda: re.search(r"token=(\S+)\n", server.output()), "the token")[1])
    browser.until(lambda: "Token" not in browser.text_of(".q-field"), "the page to unlock")
    browser.until(lambda: browser.text_of(".tile .badge").split() == ["Running"] * 2, "both to be running still")
    browser.press("Stop all")
    browser.says("stop", "confirmed by all 2 plants")

    browser.get(f"{address}/rig?name={odd}")
    browser.shows("svg", name)
    with browser.on_a_phone(360):
        assert browser.stop_is_in_view()
    assert not browser.text_of("#x")

    assert server.end(signal.SIGTERM) == 0
    browser.warns_of("Connection lost")
    server, _ = start_dashboard(processes, port=address.rpartition(":")[2])
    browser.holds("document.querySelector('#popup').ariaHidden == 'true'", "the page to return")
    browser.says("state", "Stopped")
    assert server.end(signal.SIGQUIT) == 0
