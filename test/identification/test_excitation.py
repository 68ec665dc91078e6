import numpy as np
import pytest

from support.random_rigs import random_rig
from support.synthetic_logs import log_of, time_constants, worn
from tank_control import load_experiment, load_rig, simulate
from tank_control.identification import fit_rig


@pytest.mark.parametrize(
    "rig",
    ["quanser_single", "quanser_coupled", "johansson_nmp", "hdmpc", "refrigerated_truck", random_rig(4)],
    ids=range(6),
)
def test_it_moves_every_input_and_stays_within_the_limits_of_any_rig(rig):
    result = simulate("excitation", {"rig": rig, "duration": "15 tau"})
    model = result.experiment.rig
    assert np.all((model.state_min <= result.true) & (result.true <= model.state_max))
    assert np.all(np.ptp(result.input, axis=0) > 0.05 * (model.input_max - model.input_min))


def test_its_period_and_duration_follow_the_rig():
    file = load_experiment("excitation", {"rig": "quanser_single"}).file  # whose time constant is 15.23 s
    assert (file.period, file.duration) == (0.3, 610)


@pytest.mark.parametrize(
    ("rig", "amplitude"), [("quanser_quadruple", [0.75 * 0.1, 0.75 * 0.11]), ("quanser_quadruple_nmp", [0.015] * 2)]
)
def test_its_steps_are_wide_only_where_no_hidden_tank_could_fill(rig, amplitude):
    # Pumps at full power hold the hidden tanks at 11 cm in the first rig, and would need 35 cm in the second.
    profile = load_experiment("excitation", {"rig": rig}).build("reference")
    assert np.abs(profile.value(0) - [0.1, 0.14]) == pytest.approx(amplitude)


@pytest.mark.parametrize("seed", [14, 24])  # a hidden tank holds under 1 mm at the operating point
def test_recording_it_in_closed_loop_identifies_the_rig(seed):
    document = worn("quanser_quadruple", seed)
    result = simulate("excitation", {"simulation.true_rig": document, "simulation.noise": "1 mm"})
    rig, truth = result.experiment.rig, load_rig(document)
    found = fit_rig(
        rig, log_of(rig, dict(zip(result.columns.names, result.rows.T, strict=True))), starts=1, hold_out=0
    ).rig
    assert np.all(result.true <= rig.state_max)
    point, true = found.operating_point, truth.operating_point
    assert point.input == pytest.approx(true.input, rel=0.03)
    assert time_constants(found, point.state) == pytest.approx(time_constants(truth, true.state), rel=0.03)
