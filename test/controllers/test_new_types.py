"""What every type that runs a user's own design must do as the derived ones do."""

import numpy as np
import pytest

from tank_control import load_experiment, simulate
from tank_control.simulation.offline import OfflineLoop

EXPERIMENTS = ["quanser_coupled_pid", "quanser_coupled_linear", "chalmers_state_feedback", "chalmers_luenberger"]


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_a_draw_has_the_same_bits_in_a_batch_as_alone(name):
    changes = {"duration": 40, "simulation.noise": "0.5 mm", "simulation.uncertainty.outlets": 0.05}
    experiment = load_experiment(name, changes)
    batch = np.array([sample.true.state for sample in OfflineLoop(experiment, range(3))])
    assert np.array_equal(batch[:, 2], simulate(experiment, {"simulation.seed": 2}).true)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("quanser_coupled_pid", {"controller.kp": "3 V/cm"}),
        ("quanser_coupled_linear", {"controller.numerator": [300, 50, 2]}),
        ("chalmers_state_feedback", {"controller.poles": [-0.1, -0.12, -0.02, -0.03]}),
    ],
)
def test_a_retuning_in_the_middle_of_a_step_does_not_jolt_the_input(name, change):
    experiment = load_experiment(name)
    loop = OfflineLoop(experiment)
    while np.abs((sample := loop.step()).reference.value - sample.true.state[experiment.rig.output_index]).max() < 5e-3:
        pass
    before = [loop.step() for _ in range(5)][-1].command.input
    loop.controller.retune(load_experiment(experiment, change))
    after = loop.step().command.input
    np.testing.assert_allclose(after, np.clip(before, 0, experiment.rig.input_max), atol=1e-9)
