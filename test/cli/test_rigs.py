"""`tankctl status`, `set`, `stop` and `resume`, against a running lab."""

import os
import re
import subprocess
import sys

import pytest

from support.domains import claim_domain
from support.probe import Probe
from support.processes import Processes
from tank_control.cli.main import main
from tank_control.msg import Measurement
from tank_control.operator.console import Answer, ConsoleNode
from tank_control.operator.visit import Visit
from tank_control.ros.discovery import choose_range

RIGS = "one: {experiment: quanser_pi, set: {duration: null, safety.timeout: 30}}, two: {experiment: truck_lqr}"
PATIENT = ["--timeout", "50"]  # which only a command that fails uses up


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Two rigs in a domain of their own. Gives a lab file that also lists a third."""
    folder = tmp_path_factory.mktemp("lab")
    (folder / "running.yaml").write_text(f"rigs: {{{RIGS}}}")
    (folder / "room.yaml").write_text(f"rigs: {{{RIGS}, absent: {{experiment: quanser_pi}}}}")
    with pytest.MonkeyPatch.context() as patch, Processes(folder) as processes:
        patch.setenv("ROS_DOMAIN_ID", str(claim_domain()))
        processes.tankctl("up", folder / "running.yaml")
        for namespace in ("/two", "/one"):
            with Probe(namespace) as probe:
                probe.until(lambda probe=probe: "error" in probe.figures["controller"])
                probe.until(lambda probe=probe: "latency" in probe.figures["simulator"])
        yield str(folder / "room.yaml")


def test_status_shows_every_rig_in_one_table(lab, capsys):
    assert main(["status", *PATIENT]) == 0
    where, heads, one, two, *_ = capsys.readouterr().out.splitlines()
    assert where.startswith("Looking on this machine only")
    assert re.split(r"\s\s+", heads) == ["rig", "state", "time", "controller", "error", "latency", "missed steps"]
    assert re.fullmatch(r"/one +running +[\d.]+ s +pi +[\d.]+ mm +[\d.]+ ms +\d+", one)
    assert re.fullmatch(r"/two +running +[\d.]+ s +lqr +[\d.]+ K +[\d.]+ ms +\d+", two)


def test_stop_all_stops_those_that_are_there_and_names_the_one_that_is_not(lab, capsys):
    with Probe("/one") as probe:
        assert main(["stop", "--all", "--lab", lab, "--timeout", "8"]) == 1
        out, error = capsys.readouterr()
        assert "/one: stopped\n/two: stopped" in out and "/absent: the stop was NOT confirmed" in error
        assert not any(probe.next("measurement", lambda sample: sample.safety == Measurement.STOPPED).applied)
        assert main(["resume", "one", "--namespace", "/two", *PATIENT]) == 0
        probe.next("measurement", lambda sample: sample.safety == Measurement.RUNNING)


def test_among_several_rigs_one_must_be_chosen(lab, capsys):
    assert main(["resume", *PATIENT]) == 2
    assert "there are 2 rigs: /one, /two" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("in_sight", "found", "stopped", "status", "said"),
    [
        (["/a"], ["/a"], ["/a"], 0, "/a: stopped"),
        (["/a"], ["/a", "/b"], ["/a"], 2, "Only /a, which was found first, was told to stop"),
        (["/a", "/b"], ["/a", "/b"], [], 2, "None was stopped"),
    ],
)
def test_stop_does_not_wait_for_the_end_of_the_search(monkeypatch, capsys, in_sight, found, stopped, status, said):
    asked, asked_before_the_search = [], []

    def trigger(node, namespace, service, done, patience):
        asked.append(namespace)
        done(Answer(True, "stopped"))

    monkeypatch.setattr(ConsoleNode, "trigger", trigger)
    monkeypatch.setattr(ConsoleNode, "namespaces", lambda node: in_sight)
    monkeypatch.setattr(Visit, "search", lambda visit: asked_before_the_search.extend(asked) or found)
    assert main(["stop"]) == status
    assert asked_before_the_search == asked == stopped
    assert said in "".join(capsys.readouterr())


def test_set_takes_each_key_to_its_node_and_gives_the_reason_for_a_refusal(lab, capsys):
    with Probe("/one") as probe:
        assert main(["set", "--namespace", "one", "setpoint=[9 cm, 13 cm]", "controller.lambda=-1", *PATIENT]) == 2
        assert "controller.lambda: is -1 s" in capsys.readouterr().err
        assert main(["set", "--namespace", "one", "setpoint=[11 cm, 13 cm]", "safety.timeout=40", *PATIENT]) == 0
        assert "taken by the controller and the reference and the simulator" in capsys.readouterr().out
        reference = probe.next("reference", lambda reference: reference.revision)
        assert (list(reference.value), reference.revision) == ([0.11, 0.13], 1)


@pytest.mark.parametrize(
    "words", [["status"], ["stop"], ["stop", "--all"], ["resume", "x"], ["set", "speed=2"]], ids=str
)
def test_a_command_that_reaches_nobody_fails(monkeypatch, capsys, words):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "OFF")
    assert main([*words, "--timeout", "0.1"]) == 1
    assert "found" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["set", "controler.type=pi"], 'Did you mean "controller"'),
        (["set", "period=2"], "cannot change while the loop runs"),
        (["set", "horizon"], "is not KEY=VALUE"),
        (["stop", "one", "--all"], "--all"),
        (["status", "--lab", "quanser_mpc"], "is an experiment"),
        (["status", "--timeout", "nan"], "--timeout"),
    ],
)
def test_bad_input_exits_with_2_before_any_search(capsys, words, message):
    assert main(words) == 2
    out, error = capsys.readouterr()
    assert message in error and not out


@pytest.mark.parametrize(
    ("chosen", "is_lab", "used"),
    [("", False, "LOCALHOST"), ("", True, "SUBNET"), ("LOCALHOST", True, "LOCALHOST"), ("SUBNET", False, "SUBNET")],
)
def test_the_search_keeps_to_this_machine_unless_told_otherwise(monkeypatch, chosen, is_lab, used):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", chosen)  # ROS is not started here
    assert f"={used})" in choose_range(is_lab)
    assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == used


def test_a_stop_does_not_wait_for_the_import_of_the_models():
    program = "import sys, tank_control.cli.stop, tank_control.operator.visit; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {"casadi", "scipy", "tank_control.controllers"}.isdisjoint(modules)
