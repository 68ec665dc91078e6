import control
import numpy as np
import pytest

from tank_control import InputError, design, linear_system, load_experiment, simulate

PLANT = linear_system("quanser_quadruple", outputs="sensors")
POLES = [-0.5, -0.6, -0.7 + 0.2j, -0.7 - 0.2j]
WRITTEN = [-0.5, -0.6, "-0.7+0.2j", "-0.7-0.2j"]


def observer(rig="quanser_quadruple", **settings):
    return load_experiment({"rig": rig, "period": 0.5, "estimator": {"type": "luenberger", **settings}}).build(
        "estimator"
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"poles": WRITTEN},
        {"poles": WRITTEN, "form": "continuous"},
        {"L": control.place(PLANT.A.T, PLANT.C.T, POLES).T},
        {"L": control.place(PLANT.sample(0.5).A.T, PLANT.C.T, np.exp(0.5 * np.array(POLES))).T, "form": "sampled"},
    ],
)
def test_the_error_has_the_poles_that_were_asked_for(settings):
    found = np.log(np.linalg.eigvals(observer(**settings).linear().A)) / 0.5
    np.testing.assert_allclose(np.sort_complex(found.round(8)), np.sort_complex(POLES), atol=1e-6)


def test_the_loop_has_the_poles_of_the_observer_and_of_the_feedback():
    found = np.log(design("chalmers_luenberger").loop.sampled_poles.real) / 0.5
    np.testing.assert_allclose(np.sort(found), [-0.4, -0.3, -0.1, -0.08], atol=1e-6)


def test_with_no_settings_it_finds_the_hidden_tanks_through_a_failed_sensor():
    simulation = {"initial": [0.1, 0.14, 0.035, 0.005], "sensor_failures": [{"at": 1, "until": 3, "sensor": "tank1"}]}
    result = simulate({"rig": "quanser_quadruple", "duration": 60, "estimator": "luenberger", "simulation": simulation})
    errors = np.abs(result.estimate - result.true).max(axis=1)
    assert errors[0] > 0.005 and errors[-1] < 1e-5


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"poles": [-1, -2]}, "needs 4"),
        ({"L": [[1, 0], [0, 1]]}, "a row for each of tank1, tank2, tank3, tank4"),
        ({"L": -np.eye(4, 2)}, "makes the estimate's error grow"),
        ({"L": np.eye(4, 2), "poles": WRITTEN}, "together with L"),
    ],
)
def test_what_cannot_work_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        observer(**settings)
