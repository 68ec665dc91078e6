import control
import numpy as np
import pytest

from support.designs import assert_quanser_row, designed, varied, with_spare_pump
from support.reference_values import assert_lab
from tank_control import InputError, design


def test_the_continuous_form_is_the_inverse_of_the_rig_over_lambda_s():
    decoupler = designed("quanser_quadruple", type="dynamic_decoupler", form="continuous")
    model, Ke, Kx = decoupler.rig.linearise(), decoupler.Ke, decoupler.Kx
    response = control.ss(model.A - model.B @ Kx, model.B @ Ke, -Kx, Ke)(0.1j)
    assert_lab("quadruple", "dynamic_K_at_0p1_rad_s_real", response.real)
    assert_lab("quadruple", "dynamic_K_at_0p1_rad_s_imag", response.imag)


def test_each_level_follows_its_own_lambda_exactly_and_the_other_stands_still():
    found = design("quanser_dynamic_decoupler", {"period": 1, "controller.lambda": [3, 8]})
    time, response = found.loop.step_response(40)
    expected = -np.expm1(-time[:, None] / [3, 8])[:, :, None] * np.eye(2)
    np.testing.assert_allclose(response, expected, atol=1e-9)


def test_the_run_has_the_course_figures():
    assert_quanser_row("quanser_dynamic_decoupler", 18.1, 0.3, 0.02, 0.36, 10.7)


@pytest.mark.parametrize(
    ("rig", "message"),
    [
        ("quanser_quadruple_nmp", r"right-half-plane zero at \+0.0913 1/s.*static_decoupler"),
        ("quanser_coupled", "derivatives.*cascade_pi"),
        (with_spare_pump(), "spare pumps.*lqi"),
        (varied("quanser_single", {"tanks.tank1.outlet": 0}), "no drain.*pi"),
        ("chalmers_one_sensor", "none on tank2.*lqi"),
    ],
)
def test_a_rig_with_no_stable_inverse_is_refused(rig, message):
    with pytest.raises(InputError, match=message):
        designed(rig, type="dynamic_decoupler")
