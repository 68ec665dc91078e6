"""Commands from a real browser to a room of five rigs, through a relay that stalls and cuts the link."""

import json
import time
import urllib.request

import pytest

from support.browser import start_dashboard
from support.probe import Probe
from support.processes import Processes
from support.relay import Relay
from tank_control.files.documents import dump_yaml
from tank_control.signals import SafetyState

pytestmark = pytest.mark.timeout(600)  # each wait has a limit of its own

LONG_NAME = "the_bench_by_the_window_in_the_north_wing_44"
BENCHES = ["bench1", "bench2", "bench10", LONG_NAME]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    (folder / "bench.yaml").write_text("rig: quanser_single\ncontroller: pi\nsafety: {timeout: 100}")
    rigs = {name: {"experiment": "bench.yaml"} for name in BENCHES} | {"truck": {"experiment": "truck_mpc"}}
    (folder / "lab.yaml").write_text(dump_yaml({"rigs": rigs}))
    with Processes(folder) as processes:
        processes.tankctl("up", folder / "lab.yaml", "--processes", 1)
        yield start_dashboard(processes)[1]


@pytest.fixture
def relay(address):
    with Relay(address) as relay:
        yield relay


@pytest.fixture(scope="module")
def operator(address):
    with Probe("/bench1", topics=["measurement", "reference"]) as probe:
        yield probe


@pytest.fixture
def bench(browser, relay, operator):
    """Another operator's view of bench1, which runs, and whose page is open through the relay."""
    assert operator.call("resume").success
    browser.get(f"{relay.address}/rig?name=bench1")
    browser.is_live("Running")
    return operator


def next_sample(probe, topic):
    """The message of a sample that is yet to be taken. The probe may still have older ones to read."""
    now = time.time()
    return probe.next(topic, lambda message: message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec > now)


def state_of(probe):
    return SafetyState(next_sample(probe, "measurement").safety).name.lower()


def test_what_was_pressed_on_a_stalled_link_is_not_done_when_it_flows_again(browser, relay, bench, address):
    browser.press("Stop")
    browser.says("stop", "Stop confirmed")
    browser.is_live("Stopped")
    relay.stall()
    browser.press("Resume")
    with urllib.request.urlopen(f"{address}/stop?name=bench1", data=b"") as answer:  # as from another page
        assert json.load(answer)["rigs"]["/bench1"]["failure"] == ""
    relay.restore()
    browser.until(lambda: "NOT" in browser.said("resume") or "Not done" in browser.said("resume"), "a refusal")
    assert state_of(bench) == "stopped"

    browser.is_live("Stopped")
    relay.stall()
    browser.enter("tank1", "7")
    browser.warns_of("Connection lost")
    assert browser.enabled_commands() == ["Stop"]
    relay.restore()
    browser.says("setpoint", "Not done")
    assert list(next_sample(bench, "reference").value) != [0.07]


def test_across_a_cut_link_only_stop_can_be_pressed_and_it_is_not_confirmed_even_after_a_reload(browser, relay, bench):
    relay.stall()
    browser.press("Stop")
    browser.says("stop", "Asking to stop")
    relay.cut()
    browser.says("stop", "Stop NOT confirmed")
    browser.warns_of("Connection lost")
    browser.enter("tank1", "6")
    assert browser.enabled_commands() == ["Stop"]

    browser.reloads_after(relay.restore)
    browser.says("stop", "bench1 is running")
    assert "NOT confirmed" in browser.said("stop")
    assert state_of(bench) == "running" and list(next_sample(bench, "reference").value) != [0.06]

    assert bench.call("stop").success
    browser.says("stop", "Stop confirmed")
    assert bench.call("resume").success
    browser.is_live("Running")
    assert browser.said("stop") == ""


def test_a_stop_that_a_stalled_link_holds_up_is_not_confirmed_until_it_arrives(browser, relay, bench):
    relay.stall()
    browser.press("Stop")
    browser.says("stop", "Stop NOT confirmed")
    relay.restore()
    browser.says("stop", "Stop confirmed")
    assert state_of(bench) == "stopped"


def test_a_field_with_the_focus_follows_another_viewer_and_takes_a_decimal_comma(browser, bench):
    browser.enter("tank1", "13,5")
    assert bench.next("reference", lambda reference: list(reference.value) == [0.135])
    browser.says("setpoint", "Done")
    assert bench.set("reference", {"reference.value": [0.09]}).successful
    browser.has("tank1", "9")
    browser.until(lambda: not browser.count(".fields .q-field--with-bottom"), "the field to be in line again")
    assert browser.switch_to.active_element == browser.field("tank1")


def test_an_unstable_tuning_is_no_success_and_a_refused_switch_leaves_the_form_on_what_runs(browser, bench):
    browser.enter("kp", "-50")
    browser.shows("[data-name=controller][data-tone=warn]", "unstable")
    browser.says("problems", "unstable")
    browser.enter("kp", "75")
    browser.says("gains", "Kp =75")
    browser.until(lambda: "unstable" not in browser.text_of(".outcome"), "the warnings to go")

    browser.enter("lambda", "-3")
    browser.shows(".edited", "In use: default")
    browser.choose("Type", "cascade_pi")
    browser.says("type", "cascade_pi is not running yet")
    browser.press("Switch")
    browser.says("type", "pi: ")
    assert "Refused" in browser.said("controller")
    browser.until(lambda: not browser.text_of(".edited"), "the form to show what runs")
    browser.shows(".q-select.type", "Typepi")

    browser.enter("pump1", "3.5")
    browser.says("problems", "Open loop")
    browser.press("Back to closed loop")
    browser.says("type", "pi:")
    browser.has("kp", "75.0")
    assert "Open loop" not in browser.said("problems")


def test_a_rig_with_a_long_period_shows_what_was_confirmed_at_once(browser, relay):
    browser.get(f"{relay.address}/rig?name=truck")
    browser.is_live("Running")
    browser.until(lambda: browser.series("levels")["frozen"], "the last sample, which was taken before the page opened")
    for name, value in (("frozen", "-19"), ("chilled", "2")):
        browser.enter(name, value)
        browser.until(lambda: not browser.text_of(".edited") and "Done" in browser.said("setpoint"), "the set point")

    with Probe("/truck", topics=["settings"]) as probe:

        def in_use(key, value):
            probe.until(lambda: value in [json.loads(each.resolved).get(key) for each in probe.seen["settings"]])

        in_use("reference.value", [-19, 2])
        browser.has("frozen", "-19")
        for name, value in (("freezer", "-700"), ("chiller", "-300")):
            browser.enter(name, value)
            browser.until(lambda: not browser.text_of(".edited") and "Done" in browser.said("manual"), "the input")
        in_use("controller.input", [-700, -300])

    assert browser.count("svg .running") == 2
    browser.press("Stop")
    browser.is_live("Stopped")
    assert browser.count("svg .running") == 0
    browser.until(lambda: browser.series("inputs")["freezer"][-1][1] == 0, "the plot to end at zero")


def test_a_room_is_stopped_and_resumed_at_once_and_fits_a_phone(browser, relay):
    browser.get(f"{relay.address}/lab")
    browser.is_live("5 rigs")
    assert browser.text_of(".tile .heading").split() == [*BENCHES, "truck"]
    browser.press("Stop all")
    browser.says("stop", "Stop confirmed by all 5 plants")
    browser.until(lambda: browser.text_of(".tile .badge").split() == ["Stopped"] * 5, "all to be stopped")
    browser.press("Resume all")
    browser.until(lambda: browser.text_of(".tile .badge").split() == ["Running"] * 5, "all to run")
    assert browser.said("stop") == ""

    with browser.on_a_phone():
        assert browser.stop_is_in_view()
        browser.get(f"{relay.address}/rig?name={LONG_NAME}")
        browser.is_live("Running")
        assert browser.stop_is_in_view() and browser.title.startswith(LONG_NAME)
