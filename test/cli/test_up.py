import json
import signal

import numpy as np
import pytest

from support.probe import Probe
from support.processes import fresh_namespace
from tank_control.cli.main import main


@pytest.mark.parametrize(
    "words",
    [
        ["quanser_mpc", "--set", "simulation.delay.input=0.5", "--set", "simulation.bits=12"],
        ["truck_lqr", "--set", "simulation.noise=0.1"],
    ],
    ids=lambda words: words[0],
)
def test_at_max_speed_the_nodes_give_the_offline_run_bit_for_bit(processes, tmp_path, words):
    up = processes.tankctl("up", *words, "--speed", "max", "--namespace", fresh_namespace(), "--out", tmp_path / "up")
    assert main(["simulate", *words, "--out", str(tmp_path / "offline")]) == 0
    assert up.finish() == 0
    assert (tmp_path / "up/run.csv").read_bytes() == (tmp_path / "offline/run.csv").read_bytes()
    live, offline = (json.loads((tmp_path / name / "summary.json").read_text()) for name in ("up", "offline"))
    assert live["settings"] == offline["settings"] and live["unanswered_steps"] == 0
    assert (tmp_path / "up/run.png").exists() and "final error" in up.output()
    assert "number of timers" not in up.output()  # which rclpy prints at 8 on one clock


def test_a_rig_split_over_two_commands_gives_the_same_run_and_a_signal_ends_it_cleanly(processes, tmp_path):
    words = ["quanser_mpc", "--set", "duration=40"]
    shared = [*words, "--namespace", fresh_namespace()]
    computing = processes.tankctl("up", *shared, "--nodes", "estimator,reference,controller")
    plant = processes.tankctl("up", *shared, "--nodes", "simulator", "--speed", "max", "--out", tmp_path / "up")
    assert main(["simulate", *words, "--out", str(tmp_path / "offline")]) == 0
    assert plant.finish() == 0
    live, offline = (
        np.genfromtxt(tmp_path / name / "run.csv", delimiter=",", names=True) for name in ("up", "offline")
    )
    for column in ("truetank1", "inputpump1", "inputpump2"):
        assert np.array_equal(live[column], offline[column])
    assert computing.end(signal.SIGTERM) == 0 and "Traceback" not in computing.output()


def test_ctrl_c_keeps_what_has_been_run(processes, tmp_path):
    with Probe(fresh_namespace()) as probe:
        up = processes.tankctl("up", "quanser_pi", "--namespace", probe.namespace, "--out", tmp_path)
        step = probe.next("command", lambda command: command.step >= 3).step
    up.send_signal(signal.SIGINT)
    assert up.end() == 0 and "Traceback" not in up.output()
    times = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)[:, 0]
    assert len(times) > step and np.array_equal(times, 0.1 * np.arange(len(times)))


def test_a_controller_that_raises_ends_the_run_with_1_and_its_rows_are_kept(processes, tmp_path):
    (tmp_path / "slip.py").write_text(
        "from tank_control import Controller\nclass Slip(Controller):\n"
        "    def step(self, estimate, reference):\n        return estimate.applied + 0 * (1 // (5 - estimate.step))\n"
    )
    (tmp_path / "slip.yaml").write_text("{rig: quanser_single, controller: {type: 'slip:Slip'}}")
    up = processes.tankctl(
        "up", tmp_path / "slip.yaml", "--speed", "max", "--namespace", fresh_namespace(), "--out", tmp_path
    )
    assert up.finish() == 1 and "ZeroDivisionError" in up.output()
    assert len((tmp_path / "run.csv").read_text().splitlines()) == 1 + 6


def test_a_controller_that_hangs_cannot_keep_the_command_from_ending(processes, tmp_path):
    (tmp_path / "hang.py").write_text(
        "import time\nfrom tank_control import Controller\nclass Hang(Controller):\n"
        "    def step(self, estimate, reference):\n"
        "        while estimate.step:\n            time.sleep(0.001)\n        return estimate.applied\n"
    )
    (tmp_path / "hang.yaml").write_text("{rig: quanser_single, duration: 8, controller: {type: 'hang:Hang'}}")
    up = processes.tankctl("up", tmp_path / "hang.yaml", "--speed", 10, "--namespace", fresh_namespace())
    assert up.finish() == 1
    assert "plant timed out at" in up.output() and "never returned from a step" in up.output()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["quanser_mcp"], 'Did you mean "quanser_mpc"'),
        (["quanser_mpc", "--set", "controller.horizn=3"], 'Did you mean "horizon"'),
        (["quanser_mpc", "--speed", "0"], "speed"),
        (["quanser_mpc", "--host", "pc1"], "--host: is for a lab file"),
        (["classroom", "--out", "out"], "--out: is for an experiment"),
        (["classroom", "--processes", "0"], "at least 1"),
        (["classroom", "--set", "period=-1"], "rigs.bench3"),
    ],
)
def test_bad_input_exits_with_2_before_any_node_starts(capsys, words, message):
    assert main(["up", *words]) == 2
    error = capsys.readouterr().err
    assert message in error and "Starting" not in error
