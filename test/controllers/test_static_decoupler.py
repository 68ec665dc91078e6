import pytest

from support.designs import assert_quanser_row, designed
from support.reference_values import assert_lab
from tank_control import metrics, simulate


@pytest.mark.parametrize(
    ("group", "rig"), [("quadruple", "quanser_quadruple"), ("quadruple_nonminimum_phase", "quanser_quadruple_nmp")]
)
def test_the_derived_gains_are_the_course_gains(group, rig):
    decoupler = designed(rig, 0.5, type="static_decoupler")
    assert_lab(group, "static_Kp", decoupler.Kp)
    assert_lab(group, "static_Ki", decoupler.Ki)


def test_the_inverse_stands_next_to_the_plant():
    decoupler = designed("quanser_quadruple", type="static_decoupler", lambda_=[4, 10])
    loop = [[0.0169283469, 0.00952219511], [0.0112668132, 0.0200298901]] @ decoupler.Ki
    assert loop.ravel() == pytest.approx([1 / 4, 0, 0, 1 / 10], abs=1e-6)


def test_the_run_has_the_course_figures():
    assert_quanser_row("quanser_static_decoupler", 20.2, 0, 0.29, 0.32, 10.1)


def test_the_non_minimum_phase_rig_settles_in_the_course_time():
    assert metrics(simulate("quanser_nmp_static_decoupler"))["settling_time"] == pytest.approx(191, abs=0.6)


def test_a_lambda_that_outruns_the_zero_is_warned_of(caplog):
    simulate("quanser_nmp_static_decoupler", {"controller.lambda": 5, "duration": 2})
    assert "unstable" in caplog.text
