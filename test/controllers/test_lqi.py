import control
import numpy as np
import pytest

from support.designs import assert_chalmers_row, designed, sampled_by_python_control, with_spare_pump
from support.reference_values import assert_lab
from tank_control import simulate


@pytest.mark.parametrize("rho", [1, 2, 5, 10, 40])
@pytest.mark.parametrize(("form", "tag"), [("sampled", "disc"), ("continuous", "cont")])
def test_the_gains_are_the_course_gains(form, tag, rho):
    report = designed("chalmers_double", 0.5, type="lqi", rho=rho, form=form).report()
    for name in ("L", "LI", "Kr"):
        assert_lab("double_tank", f"lqi_{tag}_rho{rho}_{name}", report[name])


def test_the_gain_is_python_controls_with_integral_action():
    # It sums y - r without the period, which is 1 here. Tanks of 30 cm make the weight 1 / (1.5 cm)^2.
    report = designed("quanser_quadruple_nmp", 1.0, type="lqi", rho=2, eta=0.01).report()
    plant = sampled_by_python_control("quanser_quadruple_nmp", 1.0)
    weights = np.diag([2, 2, 0.02, 0.02, 0.01, 0.01]) / 0.015**2
    gain, _, _ = control.dlqr(plant, weights, np.eye(2) / 2.2**2, integral_action=plant.C)
    np.testing.assert_allclose(np.hstack([report["L"], -report["LI"]]), gain, rtol=1e-6)


@pytest.mark.parametrize(
    "row",
    [
        ("chalmers_lqi", 31, 12.2, (0, 0)),
        ("chalmers_lqi_slow", 41.5, 0, (0, 0)),
        ("chalmers_lqi_one_sensor", 31, 12.4, (0, 1.22)),
    ],
    ids=lambda row: row[0],
)
def test_the_runs_have_the_course_figures(row):
    assert_chalmers_row(*row)


def test_spare_pumps_share_the_work():
    result = simulate({"rig": with_spare_pump(), "duration": 200, "controller": "lqi", "reference": {"value": 0.19}})
    assert abs(result.error[-1, 0]) < 1e-5
    assert result.input[-1, 0] == pytest.approx(result.input[-1, 1], rel=0.05)
