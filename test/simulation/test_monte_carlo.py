import csv
import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from support.four_tank import WIDE
from tank_control import InputError, load_experiment, simulate, simulate_draws
from tank_control.cli.main import main
from tank_control.simulation.segments import segments_of

STEPS = [{"at": 0, "value": [0.65, 0.66]}, {"at": 300, "value": [0.6, 0.7]}]
SHORT = {"duration": 600, "reference.steps": STEPS, "simulation.metrics.settled_after": 100}
OWN = """
import numpy as np
from tank_control import Controller, Decision, Status

class Single(Controller):
    def step(self, estimate, reference):
        assert estimate.state.ndim == 1
        return estimate.applied + 1e-4 * (reference.value - self.outputs(estimate))

class Fussy(Controller):
    batched = True
    def step(self, estimate, reference):
        return Decision(estimate.applied, Status.FAILED if (estimate.state[..., 0] > 0.66).any() else Status.OK)
"""


def assert_same(scores, rows, others):
    for field in fields(scores):
        assert np.array_equal(getattr(scores, field.name)[rows], getattr(others, field.name)), field.name


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        (WIDE, {"reference.smoothing": 20, "simulation.noise": 1e-3, "simulation.uncertainty.sensor_scale": 0.01}),
        ("hdmpc_emc_b_nmp", {"simulation.bits": 0}),
        ("hdmpc_nonlinear_mpc_drift", {"simulation.bits": 0, "controller.preview": True}),
        ("johansson_nonlinear_mpc", {"simulation.bits": 0, "reference": {"type": "sine"}}),
    ],
)
def test_a_draw_has_the_same_bits_alone_as_in_any_batch(name, changes):
    experiment = load_experiment(name, {"duration": 70, "simulation.metrics.settled_after": 30, **changes})
    many = simulate_draws(experiment, 7).scores
    assert_same(many, slice(2, 6), simulate_draws(experiment, 4, {"simulation.seed": 2}).scores)
    assert_same(many, [5], simulate_draws(experiment, 1, {"simulation.seed": 5}).scores)


def test_workers_change_nothing_and_report_all_progress():
    heard = []
    one, two = simulate_draws(WIDE, 10, SHORT), simulate_draws(WIDE, 10, SHORT, workers=2, progress=heard.append)
    assert_same(one.scores, slice(None), two.scores)
    assert one.summary == two.summary and np.array_equal(one.envelope.paths, two.envelope.paths)
    assert heard[-1] == 10


def test_the_figures_are_those_of_the_draws_own_run():
    changes = SHORT | {"simulation.seed": 3, "simulation.metrics.recovery": 120}
    scores, run = simulate_draws(WIDE, 1, changes).scores, simulate(WIDE, changes)
    size = np.abs(run.error).max(axis=1)
    for at, (start, stop) in enumerate([(0, 300), (300, 601)]):
        assert scores.largest[0, at] == size[start + 100 : stop].max()
        assert scores.squares[0, at] == pytest.approx((run.error[start + 100 : stop] ** 2).sum())
        outside = np.flatnonzero(size[start:stop] > 3.9e-3)
        assert scores.settling_time[0, at] == (outside[-1] + 1 if outside.size else 0)
    sent = run.input[1:]  # one step of delay
    last = np.flatnonzero(((sent == 0) | (sent > 0.998 * run.experiment.rig.input_max)).any(axis=1))[-1]
    assert last >= 300 and scores.unsaturated[0, 1] == 600 - (last + 120)
    steady = np.repeat([run.experiment.rig.equilibrium(np.array(step["value"])).input for step in STEPS], 300, axis=0)
    cost = (run.error[:600:5] ** 2).sum() + 0.01 * ((3600 * (run.input[:600] - steady)[::5]) ** 2).sum()
    assert scores.cost[0] == pytest.approx(cost)
    assert np.array_equal(scores.highest[0], run.true.max(axis=0))


def test_the_reachable_segments_are_those_of_the_closed_form():
    """Long periods make the run short: with constant inflows, only the draws' parameters matter."""
    changes = {"controller": "manual", "estimator": None, "period": 250, "simulation.delay": None}
    results = simulate_draws("hdmpc_nonlinear_mpc", 20, changes)
    for draw, found in enumerate(results.scores.reachable):
        u = np.random.default_rng(draw).uniform(-1, 1, 18)
        c = np.array([1.31, 1.51, 0.927, 0.882]) * 1e-4 * (1 + 0.1 * u[4:8]) * np.sqrt(2 * 9.81)
        (ga, gb), D = np.array([0.3, 0.4]) * (1 + 0.05 * u[8:10]), 5e-5 * u[14:]
        for levels, reachable in zip([(0.65, 0.66), (0.3, 0.3), (0.5, 0.75), (0.7, 0.75)], found, strict=True):
            q = np.linalg.solve([[ga, 1 - gb], [1 - ga, gb]], c[:2] * np.sqrt(levels) - D[:2] - D[2:])
            roots, shares = (q[::-1] * [1 - gb, 1 - ga] + D[2:]) / c[2:], q * 3600 / [3.26, 4]
            inside = (np.abs(shares - 0.5) <= 0.45) & (roots >= 0.21**0.5) & (roots**2 <= 0.95 * 1.3)
            assert reachable == inside.all()
    assert results.summary["excluded_segments"] == {"unreachable": 35, "short": 0}


def test_a_ramp_is_one_segment_between_those_that_hold():
    ramp = {"type": "ramp", "at": 50, "duration": 50, "to": [0.12, 0.14]}
    segments = segments_of(load_experiment("quanser_manual", {"reference": ramp, "duration": 200}))
    assert [(segment.start, segment.stop) for segment in segments] == [(0, 51), (51, 100), (100, 201)]


def test_a_step_at_the_very_end_is_not_held_against_the_segment_before():
    summary = simulate_draws(WIDE, 1, SHORT | {"duration": 300}).summary
    assert summary["all"]["largest_error"] < 2e-3 and summary["excluded_segments"]["short"] == 1


@pytest.mark.parametrize("kind", ["Single", "Fussy"])
def test_a_controller_that_is_not_batched_or_that_fails_runs_draw_by_draw(kind, tmp_path, monkeypatch):
    (tmp_path / "own_draws.py").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)
    experiment = load_experiment("hdmpc_emc_b_nmp", {"controller": f"own_draws:{kind}", "duration": 100})
    scores = simulate_draws(experiment, 6).scores
    for draw in range(6):
        assert_same(scores, [draw], simulate_draws(experiment, 1, {"simulation.seed": draw}).scores)
    assert 0 < np.count_nonzero(scores.failed_solves) < 6 if kind == "Fussy" else not scores.failed_solves.any()


def test_the_command_names_the_worst_draw_and_writes_its_files(tmp_path, capsys):
    words = ["simulate", "johansson_emc_a", "--draws", "6", "--set", "simulation.seed=100", "--out", str(tmp_path)]
    assert main(words) == 0
    text, summary = capsys.readouterr().out, json.loads((tmp_path / "draws.json").read_text())
    with (tmp_path / "draws.csv").open() as file:
        rows = list(csv.DictReader(file))
    worst = max((row for row in rows if row["reachable"] == "1"), key=lambda row: float(row["largest_error"]))
    assert len(rows) == 12 and "draws 100 to 105" in text and "of 12 segments as unreachable" in text
    assert f"--set simulation.seed={worst['draw']}" in text
    assert summary["reachable"]["largest_error"] == float(worst["largest_error"])
    assert (tmp_path / "draws.png").read_bytes().startswith(b"\x89PNG")


def test_a_thermal_rig_is_judged_in_kelvin():
    document = {"rig": "refrigerated_truck", "period": 60, "duration": 12000, "controller": "nonlinear_mpc"}
    results = simulate_draws(document, 4, {"simulation.uncertainty.outlets": 0.05})
    assert "in 0.03 K" in repr(results) and results.summary["reachable"]["within_band"] == 4


def test_a_run_that_ends_before_any_window_says_so():
    results = simulate_draws(WIDE, 2, {"duration": 20})
    assert results.summary["all"]["largest_error"] is None and "2 that end before" in repr(results)


@pytest.mark.parametrize(
    ("draws", "changes", "words"),
    [(0, {}, "draws: is 0"), (10**7, {}, "1 to 1000000"), (2, {"duration": None}, "duration: is missing")],
)
def test_bad_input_is_refused(draws, changes, words):
    with pytest.raises(InputError, match=words):
        simulate_draws(WIDE, draws, changes)


def test_draws_that_are_all_alike_are_warned_of(caplog):
    simulate_draws("quanser_manual", 2, {"duration": 5})
    assert "all draws are alike" in caplog.text


def test_ctrl_c_ends_the_workers_quietly():
    words = ["simulate", WIDE, "--draws", "8", "--workers", "2", "--set", "duration=200000"]
    process = subprocess.Popen(
        [sys.executable, "-m", "tank_control", *words], stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    try:
        assert "of 8 draws" in process.stderr.readline()
        while len(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()) < 2:
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=60)[1]  # returns once no worker holds the pipe
    finally:
        process.kill()
    assert process.returncode == 130 and "Traceback" not in errors
