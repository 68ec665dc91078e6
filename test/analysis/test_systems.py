import control
import numpy as np
import pytest

from support.designs import varied
from support.reference_values import assert_lab
from tank_control import InputError, linear_system, load_rig, nonlinear_system, simulate


def test_the_linear_system_has_named_signals_and_the_course_values():
    plant = linear_system("quanser_quadruple")
    assert (plant.input_labels, plant.output_labels) == (["pump1", "pump2"], ["tank1", "tank2"])
    assert plant.state_labels == ["tank1", "tank2", "tank3", "tank4"] and plant.isctime(strict=True)
    assert_lab("quadruple", "dc_gain", plant.dcgain())
    assert_lab("quadruple", "zeros", np.sort(plant.zeros().real))


def test_the_sampled_system_takes_extra_heat_as_inputs():
    plant = linear_system("refrigerated_truck", period=60, outputs="states", inflows=True)
    assert plant.dt == 60 and plant.noutputs == 3 and plant.input_labels[2] == "inflow_frozen"
    assert_lab("truck", "Ad", plant.A)
    assert_lab("truck", "Ed", plant.B[:, 2:])


@pytest.mark.parametrize("name", ["quanser_quadruple", "chalmers_double", "refrigerated_truck"])
def test_python_control_linearises_the_nonlinear_system_to_the_linear_one(name):
    point, linear = load_rig(name).operating_point, linear_system(name)
    theirs = nonlinear_system(name).linearize(point.state, point.input)
    np.testing.assert_allclose(theirs.A, linear.A, rtol=1e-3, atol=1e-12)
    np.testing.assert_allclose(theirs.B, linear.B, rtol=1e-3, atol=1e-12)


def test_the_nonlinear_system_saturates_and_overflows_as_the_simulator_does():
    full = {"rig": "quanser_coupled", "duration": 60, "controller": {"input": 22}, "safety": {"overflow_guard": False}}
    ours = simulate(full)
    theirs = control.input_output_response(
        nonlinear_system("quanser_coupled", outputs="sensors"), ours.time, 100, ours.true[0],
        solve_ivp_kwargs={"rtol": 1e-7, "atol": 1e-9},
    )  # fmt: skip
    np.testing.assert_allclose(theirs.outputs.T, ours.true, atol=1e-4)


def test_any_name_can_be_wired_by_python_control():
    rig = varied("quanser_single", {})
    rig["pumps"] = {"-p.1": rig["pumps"]["pump1"], "_p_1": rig["pumps"]["pump1"]}
    plant = linear_system(rig)
    assert plant.input_labels == ["_p_1", "_p_1_"]
    gain = control.ss([], [], [], -100, inputs="tank1", outputs="_p_1")
    assert control.interconnect([plant, gain], inputs="_p_1_", outputs="tank1").dcgain() == pytest.approx(
        0.032395 / 4.2395, rel=1e-4
    )


@pytest.mark.parametrize(
    ("options", "message"), [({"outputs": "state"}, '"states"'), ({"period": -1}, "period: is -1")]
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        linear_system("quanser_single", **options)
