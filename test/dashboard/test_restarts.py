"""The page while plants, nodes and its own server end and start again."""

import signal

import pytest

from support.bench_rig import device_of, modbus_section
from support.browser import start_dashboard
from support.desk import QUICK_RIG, Desk
from support.processes import fresh_namespace, wait_until
from support.relay import Relay
from tank_control import load_experiment, load_rig
from tank_control.files.documents import dump_yaml

pytestmark = pytest.mark.timeout(600)  # each wait has a limit of its own


def test_a_page_stays_with_its_rig_and_says_how_its_run_ended(browser, processes):
    def start(namespace):
        return processes.node("simulator", namespace, experiment="quanser_manual", duration="1000 s")

    first = start("/first")
    server, address = start_dashboard(processes)
    browser.get(f"{address}/lab")
    browser.is_live("1 rig")
    with Relay(address) as relay:
        browser.get(relay.address)
        browser.shows(".title", "first")
        browser.says("meaning", "quanser_manual")
        first.end()
        browser.says("state", "Ended")
        relay.cut()
        start("/second")
        browser.warns_of("Connection lost")
        browser.reloads_after(relay.restore)
        assert browser.current_url.endswith("/rig?name=%2Ffirst") and browser.text_of(".title") == "first"

    browser.get(f"{address}/rig?name=second")
    browser.says("meaning", "quanser_manual")
    server.end(signal.SIGKILL)
    browser.press("Stop")
    browser.says("stop", "Stop NOT confirmed")
    browser.reloads_after(lambda: start_dashboard(processes, port=address.rpartition(":")[2]))
    browser.says("stop", "second is running")
    browser.press("Dismiss")
    browser.until(lambda: not browser.said("stop"), "the message to go")


def test_a_run_that_takes_its_dashboard_with_it_does_not_look_like_a_crash(browser, processes, probe):
    server, address = start_dashboard(processes)
    processes.tankctl("up", "quanser_mpc", "--namespace", probe.namespace, "--speed", 0.01, "--set", "duration=50")
    browser.get(f"{address}/rig?name={probe.namespace}")
    browser.is_live("Running")
    assert probe.set("simulator", {"speed": 50.0}).successful
    browser.says("state", "Finished")
    server.end(signal.SIGTERM)
    browser.warns_of("The run is over")
    assert browser.said("problems") == ""


def test_a_real_rig_is_shown_stopped_through_a_pulled_cable_and_a_restart(browser, processes, tmp_path):
    hardware = modbus_section(load_rig(QUICK_RIG), watchdog=False) | {"port": str(tmp_path / "port")}
    document = {
        "rig": QUICK_RIG,
        "period": 0.2,
        "controller": {"type": "manual", "input": [3, 4]},
        "safety": {"timeout": 1000, "overflow_guard": False},
        "hardware": hardware | {"answer_timeout": 1},
    }
    (tmp_path / "bench.yaml").write_text(dump_yaml(document))
    namespace = fresh_namespace()

    def start():
        return processes.tankctl("up", tmp_path / "bench.yaml", "--plant", "hardware", "--namespace", namespace)

    with Desk(device_of(load_experiment(document)), tmp_path / "port") as desk:
        rig = start()
        _, address = start_dashboard(processes)
        browser.get(f"{address}/rig?name={namespace}")
        browser.is_live("Running")
        browser.says("problems", "overflow guard is off")
        wait_until(lambda: desk.pumping, "the pumps to run")

        desk.plugged = False
        browser.is_live("Hardware offline")
        browser.press("Stop")
        browser.says("stop", "Stop NOT confirmed")
        desk.plugged = True
        browser.says("stop", "Stop confirmed")
        assert not desk.pumping

        rig.end(signal.SIGKILL)
        browser.says("state", "Plant silent")
        assert browser.said("stop") == ""
        start()
        browser.is_live("Stopped")
        browser.says("meaning", "Stopped since")
        assert not desk.pumping
        browser.press("Resume")
        wait_until(lambda: desk.pumping, "the pumps to run again")
