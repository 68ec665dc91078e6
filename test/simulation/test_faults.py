"""`simulation.faults`. The tanks rest at 10 and 14 cm, with the guard off."""

import numpy as np
import pytest

from tank_control import InputError, load_experiment, load_rig, simulate
from tank_control.simulation.simulator import Simulator

RESTING = {"rig": "quanser_quadruple", "duration": 8, "safety": {"overflow_guard": False}}


def run(*faults, **changes):
    return simulate(RESTING, {"simulation.faults": list(faults), **changes})


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"type": "stuck", "value": "3 cm"}, [3, 3, 3]),
        ({"type": "offset", "value": "-5 mm"}, [9.5, 9.5, 9.5]),
        ({"type": "scale", "value": "75 %"}, [7.5, 7.5, 7.5]),
        ({"type": "drift", "value": "2 mm/s"}, [10, 10.2, 10.4]),
        ({"type": "saturation", "value": 0.08}, [8, 8, 8]),
        ({"type": "saturation", "value": 0.12}, [10, 10, 10]),
        ({"type": "floating"}, [14, 14, 14]),
        ({"type": "floating", "follows": "tank2", "value": 0.5}, [7, 7, 7]),
        ({"type": "loose", "value": 0}, [5, 5, 5]),
        ({"type": "loose", "value": 1}, [np.nan] * 3),
    ],
)
def test_a_sensor_is_wrong_from_at_until_until(fault, expected):
    measured = 100 * run({"at": 2, "until": 5, "sensor": "tank1", **fault}).measured
    np.testing.assert_allclose(measured[:, 0], [10, 10, *expected, 10, 10, 10, 10])
    np.testing.assert_allclose(measured[:, 1], 14)


def test_a_stuck_sensor_keeps_its_last_reading_also_when_other_faults_are_added_live():
    stuck = {"at": 1, "sensor": "tank1", "type": "stuck"}
    experiment = load_experiment(RESTING, {"simulation.faults": [stuck], "simulation.initial": 0.2})
    simulator = Simulator(experiment)
    simulator.advance()
    reading = simulator.plant.state[0]
    more = [{"sensor": "tank2", "type": "scale", "value": 0}, stuck]
    simulator.retune(load_experiment(experiment, {"simulation.faults": more}))
    simulator.advance()
    assert simulator.measurement.values.tolist() == [reading, 0] and simulator.plant.state[0] != reading


def test_a_parameter_changes_at_its_own_moment_and_factors_multiply():
    outlet = {"parameter": "tanks.tank1.outlet"}
    result = run(outlet | {"at": 2.25, "until": 6, "factor": 0.5}, outlet | {"at": 4, "factor": 0.8})
    document = load_rig("quanser_quadruple").as_dict()
    usual = document["tanks"]["tank1"]["outlet"]
    state = result.true[0]
    for duration, factor in [(2.25, 1), (1.75, 0.5), (2, 0.4), (2, 0.8)]:
        document["tanks"]["tank1"]["outlet"] = factor * usual
        state = load_rig(document).advance(state, result.input[0], duration)
    np.testing.assert_allclose(result.true[-1], state, atol=1e-7)
    assert state[0] > 0.12


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"at": 1}, "needs either a sensor or a parameter"),
        ({"sensor": "tank1"}, r"type: is missing"),
        ({"sensor": "tank3", "type": "stuck"}, r'faults\[0\].sensor: "tank3" has no sensor. Choose from: tank1, tank2'),
        ({"sensor": "tank9", "type": "stuck"}, '"tank9" is not in this rig'),
        ({"sensor": "tank1", "type": "offset"}, "value: is missing"),
        ({"sensor": "tank1", "type": "drift", "value": "2 V"}, "value"),
        ({"sensor": "tank1", "type": "stuck", "factor": 2}, "factor: has no meaning"),
        ({"sensor": "tank1", "type": "floating", "follows": "tank1"}, "another sensor"),
        ({"parameter": "tanks.tank1.outlt", "factor": 2}, 'Did you mean "tanks.tank1.outlet"'),
        ({"parameter": "tanks.tank1.area", "factor": 0}, "must stay above 0"),
        ({"parameter": "tanks.tank1.inflow", "factor": 2}, "is 0, so no factor changes it"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(fault, words):
    with pytest.raises(InputError, match=words):
        run(fault)
