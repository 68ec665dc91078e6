import numpy as np
import pytest

from support.random_rigs import random_rig
from support.synthetic_logs import log_of, time_constants, worn
from tank_control import load_experiment, load_rig, simulate
from tank_control.analysis.identification import fit_rig


@pytest.mark.parametrize(
    "rig", ["quanser_coupled", "johansson_nmp", "hdmpc", "refrigerated_truck", random_rig(4)], ids=range(5)
)
def test_it_moves_every_input_and_stays_within_the_limits_of_any_rig(rig):
    result = simulate("excitation", {"rig": rig, "duration": "15 tau"})
    model = result.experiment.rig
    assert np.all((model.state_min <= result.true) & (result.true <= model.state_max))
    assert np.all(np.ptp(result.input, axis=0) > 0.05 * (model.input_max - model.input_min))


def test_its_period_and_duration_follow_the_rig():
    file = load_experiment("excitation", {"rig": "quanser_single"}).file  # whose time constant is 15.23 s
    assert (file.period, file.duration) == (0.8, 610)


def test_recording_it_in_closed_loop_identifies_the_rig():
    document = worn("quanser_quadruple", 3)
    result = simulate("excitation", {"simulation.true_rig": document, "simulation.noise": "1 mm"})
    rig, truth = result.experiment.rig, load_rig(document)
    found = fit_rig(
        rig, log_of(rig, dict(zip(result.columns.names, result.rows.T, strict=True))), starts=1, hold_out=0
    ).rig
    point, true = found.operating_point, truth.operating_point
    assert point.input == pytest.approx(true.input, rel=0.03)
    assert time_constants(found, point.state) == pytest.approx(time_constants(truth, true.state), rel=0.03)
