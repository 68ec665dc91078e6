"""`specs` and `tankctl check`."""

import json
import math

import pytest

from tank_control import check, design, load_experiment, metrics, simulate
from tank_control.cli.main import main
from tank_control.errors import InputError

SHORT = {"duration": 60}


def specs(**limits):
    return SHORT | {"specs": limits}


def test_the_values_are_those_of_compare_and_design():
    limits = {name: {"min": 0} for name in ("settling_time", "overshoot", "rms_error", "phase_margin", "gain_margin")}
    verdict = check("chalmers_lqi", specs(**limits))
    figures = metrics(simulate("chalmers_lqi", SHORT))
    margins = design("chalmers_lqi")["closed_loop"]["margins"]["pump1"]
    for name in ("settling_time", "overshoot", "rms_error"):
        assert verdict[name] == figures[name]
    assert verdict["phase_margin"] == pytest.approx(margins["phase"])
    assert verdict["gain_margin"] == pytest.approx(margins["gain_up"])


@pytest.mark.parametrize(
    ("name", "limit", "value"),
    [
        ("overshoot", "10 %", 0.1),
        ("overshoot", 0.1, 0.1),
        ("final_error", "1 mm", 1e-3),
        ("settling_time", "2 min", 120),
        ("gain_margin", "20 dB", 10),
        ("phase_margin", "45°", 45),
        ("peak_input.pump2", "9 V", 9),
    ],
)
def test_limits_take_units(name, limit, value):
    (spec,) = load_experiment("chalmers_pi", {"specs": {name: {"max": limit}}}).specs
    assert spec.highest == pytest.approx(value)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({}, "nothing to check"),
        ({"setling_time": {"max": 1}}, 'Did you mean "settling_time"'),
        ({"overshoot": {"max": 10}}, 'Did you mean "10 %"'),
        ({"overshoot": 0.1}, "needs a max"),
        ({"overshoot": {"maxi": 0.1}}, 'Did you mean "max"'),
        ({"effort": {"min": 2, "max": 1}}, "min above its max"),
        ({"final_error": {"max": "1 s"}}, "final_error.max"),
    ],
)
def test_a_bad_spec_is_named(section, message):
    with pytest.raises(InputError, match=message):
        check("chalmers_pi", specs(**section))


@pytest.mark.parametrize(("limit", "status"), [(16.5, 0), (16.4, 1)])
def test_the_exit_status_turns_at_the_limit(capsys, limit, status):
    words = ["check", "chalmers_pi", "--set", "duration=60", "--set", f"specs.settling_time.max={limit}", "--json"]
    assert main(words) == status
    assert json.loads(capsys.readouterr().out)["specs"]["settling_time"]["value"] == 16.5


def test_a_figure_that_does_not_exist_fails():
    verdict = check("chalmers_pi", specs(load_error={"max": 1}))
    assert not verdict.passed
    assert "no load" in str(verdict)


def test_a_level_that_never_settles_fails():
    verdict = check("chalmers_pi", specs(settling_time={"max": 1000}) | {"controller.lambda": 200})
    assert (verdict.passed, verdict["settling_time"]) == (False, math.inf)


def test_an_unstable_loop_fails_whatever_its_figures():
    verdict = check("chalmers_pi", specs(final_error={"max": 1}) | {"controller": {"type": "pid", "kp": 1e5}})
    assert verdict.findings[0].passed
    assert not verdict.passed


def test_draws_give_the_worst_plant():
    changes = specs(final_error={"max": "1 mm"}) | {"simulation.uncertainty.outlets": 0.1}
    each = [check("chalmers_lqr", changes | {"simulation.seed": seed})["final_error"] for seed in range(4)]
    (worst,) = check("chalmers_lqr", changes, draws=4).findings
    assert (worst.value, worst.draw) == (max(each), each.index(max(each)))


def test_a_recorded_run_is_judged_in_place_of_the_simulation(tmp_path, caplog):
    main(["simulate", "chalmers_pi", "--set", "duration=60", "--set", "controller.lambda=9", "--out", str(tmp_path)])
    task = {"specs": {"settling_time": {"max": 20}}}
    verdict = check("chalmers_pi", task, run=tmp_path)
    assert not verdict.passed
    assert verdict["settling_time"] == pytest.approx(9 * math.log(50), rel=0.1)
    assert "it ends at 60 s, not at 610 s" in caplog.text
    with pytest.raises(InputError, match="another rig"):
        check("quanser_pi", task, run=tmp_path)


def test_the_filling_of_a_rig_can_be_left_out():
    task = specs(settling_time={"max": 20}, saturated_time={"max": 0}, rms_error={"max": "5 mm"})
    task |= {"duration": 360, "reference.steps[0].at": 300, "simulation.disturbances": []}
    task |= {"rig.tanks.tank1.min": "5 cm", "specs.broken_limits.max": 0}
    run = simulate("chalmers_pi", task | {"simulation.initial": 0})
    whole = check("chalmers_pi", task, run=run)
    assert whole["saturated_time"] > 0
    assert whole["broken_limits"] == check("chalmers_pi", task, run=run, since=1)["broken_limits"] == 1
    verdict = check("chalmers_pi", task, run=run, since=300)
    assert (verdict.passed, verdict["settling_time"]) == (True, 16.5)
    with pytest.raises(InputError, match="lasts from 0 to 360 s"):
        check("chalmers_pi", task, run=run, since=400)
