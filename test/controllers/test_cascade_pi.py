import control
import numpy as np
import pytest

from support.designs import assert_quanser_row, designed, varied
from support.reference_values import assert_lab
from tank_control import InputError, design, simulate


def test_the_derived_gains_are_the_course_gains():
    report = designed("quanser_coupled", type="cascade_pi").report()
    for name in ("inner_kp", "inner_ki", "outer_kp", "outer_ki"):
        assert_lab("coupled", name, report[name])


def test_the_run_has_the_course_figures():
    assert_quanser_row("quanser_coupled_cascade_pi", 33.7, 0.4, None, 0.77, 13.2)


def test_the_closed_loop_is_the_second_order_one_of_the_two_lambdas():
    changes = {"period": 0.01, "controller.inner_lambda": 2, "controller.outer_lambda": 5}
    time, response = design("quanser_coupled_cascade_pi", changes).loop.step_response(40)
    expected = control.step_response(control.tf(1, [2 * 5, 5, 1]), time).outputs
    np.testing.assert_allclose(response[:, 0, 0], expected, atol=2e-3)


def test_feedforward_alone_holds_the_set_point():
    gentle = {"type": "cascade_pi", "feedforward": True, "inner_lambda": 1e12, "outer_lambda": 1e12}
    result = simulate({"rig": "quanser_coupled", "duration": 400, "controller": gentle, "reference": {"value": 0.22}})
    assert_lab("coupled", "ff_outer", result.true[-1, 0] / 0.22)
    assert_lab("coupled", "ff_single", result.input[-1, 0] / 0.22**0.5)


def test_the_upper_tank_is_never_asked_to_pass_its_limit():
    changes = {"reference.steps": [{"at": 0, "value": 0.24}], "simulation.disturbances": [], "period": 0.5}
    result = simulate("quanser_coupled_cascade_pi", changes)
    assert 0.245 < result["true.tank1"].max() < 0.252
    assert abs(result.error[-1, 0]) < 1e-5


@pytest.mark.parametrize(
    ("rig", "message"),
    [
        ("quanser_quadruple", "one pump and one controlled level. Use pi"),
        ("quanser_single", "no inner loop. Use pi"),
        (varied("quanser_coupled", {"sensors": ["tank2"]}), "needs a sensor on tank1.*use pi"),
    ],
)
def test_other_plumbing_is_refused(rig, message):
    with pytest.raises(InputError, match=message):
        designed(rig, type="cascade_pi")
