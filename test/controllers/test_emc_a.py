import json

import numpy as np
import pytest

from support.four_tank import IDEAL, hdmpc
from tank_control import InputError, load_experiment, load_rig, simulate
from tank_control.cli.main import main
from tank_control.controllers.parts.emc_tuning import Tuning


def test_on_its_own_model_the_error_halves_at_each_step():
    step = {"reference.steps": [{"at": 0, "value": [0.652, 0.659]}], "duration": 6}
    error = simulate("hdmpc_emc_a_wide", IDEAL | step).error
    np.testing.assert_allclose(error, np.outer(0.5 ** np.arange(7), [-0.002, 0.001]), atol=4e-5)


def test_a_smoothed_set_point_is_followed_with_no_lag():
    step = {"reference.steps": [{"at": 0, "value": [0.7, 0.7]}], "reference.smoothing": 40, "duration": 100}
    result = simulate("hdmpc_emc_a_wide", IDEAL | step)
    assert np.abs(result.error).max() < 1e-4 < np.abs(np.diff(result.reference, axis=0)).max() / 10


@pytest.mark.parametrize(
    ("rig", "period"),
    [("johansson_mp", 1), ("quanser_quadruple", 1), ("quanser_quadruple", 0.2), ("chalmers_double", 1),
     ("quanser_single", 1), ("refrigerated_truck", 60)],
)  # fmt: skip
def test_the_defaults_leave_no_offset_under_model_error_delay_and_a_load(rig, period):
    model = load_rig(rig)
    span = model.span[0]
    load = {"at": 50 * period, "into": model.outputs[0], "flow": -0.03 * span * model.capacity[0] / model.time_scale}
    result = simulate({
        "rig": rig, "period": period, "duration": 400 * period, "controller": "emc_a",
        "reference": {"value": model.set_point + 0.03 * span},
        "simulation": {"delay": {"sensor": period, "input": period}, "disturbances": [load],
                       "uncertainty": {"areas": 0.1, "outlets": 0.05, "valves": 0.03}},
    })  # fmt: skip
    assert np.abs(result.error[-20:]).max() < 1e-4 * span


@pytest.mark.parametrize("rig", ["hdmpc", "johansson_nmp", "quanser_quadruple_nmp", hdmpc(0.48, 0.48), hdmpc(0.5, 0.5)])
def test_a_rig_that_is_not_minimum_phase_is_refused_unless_allowed(rig, caplog):
    experiment = load_experiment({"rig": rig, "controller": "emc_a"})
    with pytest.raises(InputError, match=r"not minimum phase.*allow_non_minimum_phase"):
        experiment.build("controller")
    load_experiment(experiment, {"controller.allow_non_minimum_phase": True}).build("controller")
    assert "not minimum phase" in caplog.text


def test_spare_pumps_share_the_work_as_at_the_operating_point():
    tank = {"area": 1.5e-3, "outlet": 1e-5, "height": 0.3}
    feeds = {"left": {"a": 0.9, "b": 0.1}, "shared": {"a": 0.5, "b": 0.5}, "right": {"a": 0.1, "b": 0.9}}
    pumps = {name: {"gain": 3e-6, "max": 20 if name == "shared" else 8, "feeds": to} for name, to in feeds.items()}
    rig = {"tanks": {"a": tank, "b": tank}, "pumps": pumps, "controlled": {"a": 0.2, "b": 0.03}}
    result = simulate({"rig": rig, "controller": "emc_a", "duration": 60})
    np.testing.assert_allclose(result.input[-1], result.experiment.rig.operating_point.input, atol=1e-6)
    assert np.abs(result.error).max() < 1e-6


@pytest.mark.parametrize(("period", "warns"), [(5, False), (10, True)])
def test_a_period_near_the_tanks_time_constant_is_warned_of(period, warns, caplog):
    simulate({"rig": "quanser_single", "controller": "emc_a", "period": period, "duration": period})
    assert ("is long for this rig" in caplog.text) == warns


def test_a_level_that_no_pump_feeds_is_refused():
    with pytest.raises(InputError, match="needs pumps that feed tank2 directly"):
        load_experiment({"rig": "quanser_coupled", "controller": "emc_a"}).build("controller")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("simulation.delay.input=4", ["fails the exact test", "it is unstable"]),
        ("estimator.eigenvalues=[0.01, 0.02, 0.03]", ["breaks the tuning inequality: drift needs 10.1 mHz"]),
        ("estimator.eigenvalues=[0.3, 0.3, 0.3]", ["the delay allows 38.8 mHz", "fails the exact test"]),
        # Inside the paper's inequality, and yet unstable.
        ("estimator.eigenvalues=[0.24, 0.24, 0.24]", ["38.8 mHz: holds", "it is unstable"]),
    ],
)
def test_design_warns_of_a_tuning_that_breaks_either_test(change, words, capsys):
    assert main(["design", "hdmpc_emc_a_wide", "--set", change]) == 0
    text = "".join(capsys.readouterr())
    assert all(word in text for word in words), text


@pytest.mark.parametrize(("delay", "warns"), [(2, False), (4, True)])
def test_a_run_warns_where_its_delay_makes_the_loop_unstable(delay, warns, caplog):
    simulate("hdmpc_emc_a_wide", {"duration": 1, "simulation.delay.input": delay})
    assert ("unstable" in caplog.text) == warns


def test_design_passes_the_published_tuning(capsys):
    assert main(["design", "hdmpc_emc_a_wide", "--json"]) == 0
    out, err = capsys.readouterr()
    assert "12.7 <= delay 38.8 mHz: holds" in json.dumps(json.loads(out)) and "passed" in out and not err


@pytest.mark.parametrize(("delay", "gain"), [(0, 1.0), (2, 1.3), (4, 0.8), (9, 1.0)])
def test_the_spectral_radius_is_that_of_the_characteristic_polynomial(delay, gain):
    z = np.poly1d([1, 0])
    w = z - 1
    denominator, numerator = (w + 0.5) * (w + 0.05) * (w + 0.08) * (w + 0.1), w**3 * (w + 0.73)
    roots = (z**delay * numerator + gain * (denominator - numerator)).roots
    assert Tuning([0.05, 0.08, 0.1], 0.5, 1.0).spectral_radius(delay, gain) == pytest.approx(np.abs(roots).max())
