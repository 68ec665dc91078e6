"""`pid`, `linear` and `state_feedback`: designs that a student works out and enters."""

import json

import control
import numpy as np
import pytest
import scipy.io

from support.designs import designed, sampled_by_python_control, varied
from tank_control import Controller, InputError, design, load_experiment, load_rig, metrics, simulate
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import change

s = control.tf("s")
LEAD = 100 * (15 * s + 1) / (15 * s) * (10 * s + 1) / (2 * s + 1)  # V/m
STEPS = 60


def small_step(rig, controller, period=1.0):
    """The nonlinear rig's answer to a step of a micrometre in its first set point, for each micrometre."""
    model = load_rig(rig)
    value = model.set_point + 1e-6 * np.eye(len(model.outputs))[0]
    experiment = {"rig": rig, "period": period, "duration": STEPS * period, "reference": {"value": value}}
    levels = simulate(experiment | {"controller": controller}).true[:, model.output_index]
    return (levels - model.set_point) / 1e-6


def step_by_python_control(loop, period=1.0):
    return control.step_response(loop, np.arange(STEPS + 1) * period, squeeze=False).outputs[:, 0].T


def unity_feedback(rig, sampled_controller):
    plant = sampled_by_python_control(rig, sampled_controller.dt)
    return control.feedback(plant * sampled_controller, np.eye(plant.noutputs))


@pytest.mark.parametrize("filter_time", [0.0, 2.0])
def test_pid_is_python_controls_loop_of_two_degrees_of_freedom(filter_time):
    z = control.tf([1, 0], [1], 0.5)
    integral = 6 * 0.5 / (z - 1)
    derivative = 600 * (z - 1) / ((filter_time + 0.5) * z - filter_time)
    plant = sampled_by_python_control("quanser_coupled", 0.5)
    loop = control.feedback(plant, 150 + integral + derivative) * (0.7 * 150 + integral)
    gains = {"kp": "1.5 V/cm", "ki": "0.06 V/cm/s", "kd": "6 V*s/cm"}
    controller = {"type": "pid", **gains, "filter_time": filter_time, "setpoint_weight": 0.7}
    found = small_step("quanser_coupled", controller, 0.5)
    np.testing.assert_allclose(found, step_by_python_control(loop, 0.5), atol=1e-4)


def test_pid_with_no_gains_is_pi_and_with_kp_alone_is_proportional():
    np.testing.assert_allclose(small_step("quanser_quadruple_nmp", "pid"), small_step("quanser_quadruple_nmp", "pi"))
    loop_gain = 100 * 0.032395
    final = small_step("quanser_single", {"type": "pid", "kp": 100})[-1]
    assert final == pytest.approx([loop_gain / (1 + loop_gain)], rel=1e-4)


@pytest.mark.parametrize(
    "controller",
    [
        LEAD,
        control.ss(LEAD),
        control.ss(LEAD).sample(1.0, "tustin"),
        LEAD.sample(1.0, "tustin"),
        {"type": LEAD / 100, "level_unit": "cm"},
        {"type": LEAD * 0.06024, "level_unit": "6.024 cm/V"},
        {"type": LEAD * 0.06024, "level_unit": "6.024 cm"},
        {"type": LEAD / 16.6, "level_unit": "16.6 V/m"},
        {"type": "linear", "numerator": [0, 15000, 2500, 100], "denominator": [30, 15, 0]},
    ],
    ids=["tf", "ss", "sampled ss", "sampled tf", "cm", "cm a volt", "one volt", "volts a metre", "polynomials"],
)
def test_linear_is_python_controls_loop_however_it_is_given(controller):
    expected = step_by_python_control(unity_feedback("quanser_coupled", control.ss(LEAD).sample(1.0, "tustin")))
    np.testing.assert_allclose(small_step("quanser_coupled", controller), expected, atol=1e-4)


def test_a_matrix_of_transfer_functions_shares_its_integrators():
    Kp = np.array([[200.0, -60.0], [-70.0, 180.0]])
    Ki = Kp / [12, 15]
    numerator = np.stack([Kp, Ki], axis=-1)
    controller = control.tf(numerator.tolist(), [[[1, 0]] * 2] * 2)
    loop = unity_feedback("quanser_quadruple", control.ss(np.zeros((2, 2)), np.eye(2), Ki, Kp).sample(1.0, "tustin"))
    np.testing.assert_allclose(small_step("quanser_quadruple", controller), step_by_python_control(loop), atol=1e-4)
    found = design({"rig": "quanser_quadruple", "controller": controller})
    np.testing.assert_allclose(found.loop.sampled_poles, np.sort_complex(loop.poles()), atol=1e-9)


@pytest.mark.parametrize("holder", [None, "K"])
def test_a_matlab_file_becomes_part_of_the_experiment(tmp_path, holder):
    system = control.ss(LEAD).sample(1.0, "tustin")
    variables = {"A": system.A, "B": system.B, "C": system.C, "D": system.D, "Ts": 1.0}
    scipy.io.savemat(tmp_path / "k.mat", {holder: variables} if holder else variables)
    document = {"rig": "quanser_coupled", "controller": {"type": "linear", "file": "k.mat"}}
    (tmp_path / "mine.yaml").write_text(json.dumps(document))
    recorded = load_experiment(tmp_path / "mine.yaml").to_json()
    (tmp_path / "k.mat").unlink()
    experiment = change(Experiment.from_json(recorded), {"controller.anti_windup": False})
    np.testing.assert_array_equal(experiment.build("controller").system.B, system.B)
    with pytest.raises(InputError, match="never from the network"):
        change(experiment, {"controller.file": "other.mat"})


@pytest.mark.parametrize("integral", [False, True])
def test_state_feedback_takes_python_controls_gain_as_it_is(integral):
    plant = sampled_by_python_control("chalmers_double", 1.0)
    weights = np.diag([5e4, 3e4, 500, 500][: 4 if integral else 2])
    gain = control.dlqr(plant, weights, np.eye(2), **({"integral_action": plant.C} if integral else {}))[0]
    K, Ki = gain[:, :2], gain[:, 2:] if integral else np.zeros((2, 2))
    closed = plant.A - plant.B @ K
    Kr = np.linalg.inv(control.dcgain(control.ss(closed, plant.B, plant.C, 0, 1.0)))
    A = np.block([[closed, plant.B @ Ki], [-plant.C, np.eye(2)]])
    loop = control.ss(A, np.vstack([plant.B @ Kr, np.eye(2)]), np.eye(2, 4), 0, 1.0)
    controller = {"type": "state_feedback", "K": K / 100, "Ki": Ki / 100 if integral else None, "level_unit": "cm"}
    np.testing.assert_allclose(small_step("chalmers_double", controller), step_by_python_control(loop), atol=1e-4)


def test_an_entry_with_a_unit_is_not_scaled_again():
    found = designed("quanser_coupled", type="state_feedback", K=["140 V/m", 2], level_unit="cm")
    np.testing.assert_allclose(found.report()["K"], [[140, 200]])


@pytest.mark.parametrize(
    ("rig", "poles"),
    [
        ("quanser_coupled", [-0.2 + 0.1j, -0.2 - 0.1j]),
        ("quanser_coupled", [-0.2, -0.2, -0.2]),
        ("chalmers_double", [-0.1] * 4),
        ("refrigerated_truck", [-1e-3, -2e-3, -3e-3]),
    ],
)
def test_the_closed_loop_has_the_poles_that_were_asked_for(rig, poles):
    experiment = load_experiment({"rig": rig, "controller": {"type": "state_feedback", "poles": poles}})
    found = design(Experiment.from_json(experiment.to_json()))
    np.testing.assert_allclose(np.poly(found.loop.poles), np.poly(poles), rtol=1e-6)


@pytest.mark.parametrize(
    "controller",
    [
        {"type": "pi"},
        {"type": "pid", "kp": 100, "ki": 8, "kd": 50},
        {"type": control.tf([100, 8], [1, 0])},
        {"type": control.tf([100, 8], [0.5, 1, 0])},
        {"type": "state_feedback", "poles": [-0.3, -0.08]},
    ],
    ids=["pi", "pid", "linear", "strictly proper", "state_feedback"],
)
def test_without_anti_windup_the_pump_stays_saturated_long_after_it_should(controller):
    steps = [{"at": 0, "value": 0.24}, {"at": 120, "value": 0.15}]
    experiment = {
        "rig": varied("quanser_single", {"pumps.pump1.max": 10}),
        "duration": 200,
        "controller": controller,
        "reference": {"type": "steps", "steps": steps, "project": False},
    }
    with_it, without = (simulate(experiment, {"controller.anti_windup": on}) for on in (True, False))
    assert (with_it.input[123:] < 10).all() and abs(with_it.error[-1, 0]) < 1e-3
    assert (without.input[120:] == 10).all()


def test_a_controller_class_runs_and_a_new_one_of_the_same_name_does_not_replace_it():
    def holding(voltage):
        class Mine(Controller):
            def step(self, estimate, reference):
                return np.array([voltage])

        return Mine

    first = load_experiment({"rig": "quanser_single", "duration": 2, "controller": holding(3.0)})
    second = load_experiment(first, {"controller.type": holding(4.0)})
    assert [simulate(each).input[-1, 0] for each in (first, second)] == [3, 4]


@pytest.mark.parametrize("name", ["quanser_coupled_pid", "quanser_coupled_linear", "chalmers_state_feedback"])
def test_the_shipped_designs_settle_and_reject_their_load(name):
    result = simulate(name, {"period": 0.5})
    assert metrics(result)["settling_time"] < 100 and np.abs(result.error[-1]).max() < 1e-4


@pytest.mark.parametrize(
    ("rig", "controller", "message"),
    [
        ("quanser_quadruple", LEAD, "numerator: must be 2 by 2"),
        ("quanser_quadruple", control.ss(LEAD), "B: is 2 by 1, but must be 2 by 2"),
        ("quanser_single", s + 1, "improper"),
        ("quanser_single", LEAD.sample(0.5), "period: is 0.5 s, but the experiment's period is 1 s"),
        ("quanser_single", control.tf([1], [1, -1], True), "no period"),
        ("quanser_single", control.frd(LEAD, [1, 2]), "must be a linear system"),
        ("quanser_single", 1 / (s - 2), "Tustin"),
        ("quanser_single", dict, "subclass of tank_control.Controller"),
        ("quanser_single", "linear", "has no system"),
        ("quanser_single", {"type": "linear", "A": 0, "B": 1}, "C: is missing"),
        ("quanser_single", {"type": "linear", "A": [[0, 1], [0]], "B": 1, "C": 1}, "different lengths"),
        ("quanser_single", {"type": "linear", "numerator": 1, "denominator": [0]}, "denominator: is zero"),
        ("quanser_single", {"type": "linear", "D": 1, "level_unit": "V"}, "a sensor's gain"),
        ("quanser_single", {"type": "linear", "D": "many"}, "not a finite number"),
        ("quanser_single", {"type": "linear", "file": __file__}, "not a MATLAB file"),
        ("quanser_single", "state_feedback", "K: is missing"),
        ("quanser_quadruple", {"type": "state_feedback", "K": np.ones((4, 2))}, "Transpose it"),
        ("quanser_coupled", {"type": "state_feedback", "poles": [0.9, 0.8]}, r"ln\(z\) / period"),
        ("quanser_coupled", {"type": "state_feedback", "poles": ["-1+1i", -1]}, "without its conjugate"),
        ("quanser_coupled", {"type": "state_feedback", "poles": [-1]}, "needs 2"),
        ("quanser_single", {"type": "state_feedback", "poles": [-1], "K": 1}, "together with K"),
        ("quanser_single", {"type": "pid", "ki": "1 V/cm"}, "wrong dimension"),
        ("chalmers_one_sensor", "pid", "needs a sensor"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_design_is_refused_with_its_cause(rig, controller, message):
    with pytest.raises(InputError, match=message):
        load_experiment({"rig": rig, "controller": controller}).build("controller")
