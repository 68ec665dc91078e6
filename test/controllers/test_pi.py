import numpy as np
import pytest

from support.designs import assert_chalmers_row, assert_quanser_row, designed, varied, with_spare_pump
from support.reference_values import assert_lab
from tank_control import InputError, design, metrics, simulate

MIXED = varied("chalmers_double", {"pumps.pump2.unit": "%"})


@pytest.mark.parametrize(
    ("rig", "period", "group", "prefix"),
    [
        ("quanser_quadruple", 0.1, "quadruple", "pi"),
        ("quanser_quadruple", 1.0, "quadruple", "pi"),
        ("quanser_single", 0.1, "coupled", "single"),
        ("chalmers_double", 0.5, "double_tank", "pi"),
    ],
)
def test_the_derived_gains_are_the_course_gains(rig, period, group, prefix):
    pi = designed(rig, period, type="pi")
    assert_lab(group, f"{prefix}_kp", np.diag(pi.Kp))
    assert_lab(group, f"{prefix}_ki", np.diag(pi.Ki))


def test_each_loop_takes_its_own_lambda():
    pi = designed("quanser_quadruple", type="pi", lambda_={"tank1": 2, "tank2": "0.5 min"})
    np.testing.assert_allclose(pi.Kp, np.diag([734.75 / 2, 734.75 / 30]), rtol=1e-4)
    np.testing.assert_allclose(pi.Ki, np.diag([59.07 / 2, 49.93 / 30]), rtol=1e-4)


@pytest.mark.parametrize(
    ("group", "rig"), [("quadruple", "quanser_quadruple"), ("quadruple_nonminimum_phase", "quanser_quadruple_nmp")]
)
def test_feedforward_has_the_cross_terms(group, rig):
    Kff = designed(rig, type="pi", feedforward=True).report()["Kff"]
    assert_lab(group, "ff_matrix", Kff)
    assert_lab(group, "ff_diagonal", 1 / np.diag(np.linalg.inv(Kff)))


def test_feedforward_of_one_tank_has_the_course_gain():
    assert_lab("coupled", "ff_single", designed("quanser_single", type="pi").Kff)


def test_feedforward_alone_holds_a_far_set_point_through_a_dead_zone():
    experiment = {
        "rig": varied("quanser_quadruple", {"pumps.pump1.dead_zone": 2}), "duration": 300,
        "controller": {"type": "pi", "kp": 0, "feedforward": True}, "reference": {"value": [0.2, 0.15]},
    }  # fmt: skip
    assert np.abs(simulate(experiment).error[-1]).max() < 1e-6


@pytest.mark.parametrize(
    "row",
    [
        ("quanser_single_pi", 18.3, 0.2, None, 0.38, 11.1),
        ("quanser_pi", 47.1, 0, 0.35, 0.36, 10.7),
        ("quanser_pi_feedforward", 41.1, 11.5, 0.13, 0.36, 10.4),
        ("quanser_pi_filtered", 55.8, 0, 0.17, 0.36, 10.1),
    ],
    ids=lambda row: row[0],
)
def test_the_quanser_runs_have_the_course_figures(row):
    assert_quanser_row(*row)


def test_the_double_tank_run_has_the_course_figures():
    assert_chalmers_row("chalmers_pi", 16.5, 0.2, (-0.005, 0.006), digits=3)


def test_johanssons_published_gains_are_stable_and_far_slower_at_non_minimum_phase():
    # K and K / Ti in V/V, with sensors of 50 V/m.
    controller = design("johansson_nmp_pi")["controller"]
    np.testing.assert_allclose(controller["Kp"], 50 * np.diag([1.5, -0.12]))
    np.testing.assert_allclose(controller["Ki"], 50 * np.diag([1.5 / 110, -0.12 / 220]))
    quick, slow = (metrics(simulate(f"johansson_{phase}_pi")) for phase in ("mp", "nmp"))
    assert quick["final_error"] < 1e-5 and slow["final_error"] < 5e-4
    assert slow["settling_time"] > 5 * quick["settling_time"]


def test_a_negative_relative_gain_crosses_the_pairing():
    assert designed("quanser_quadruple_nmp", type="pi").settings.pairing == ["pump2", "pump1"]


@pytest.mark.parametrize(
    ("rig", "settings", "message"),
    [
        ("quanser_quadruple_nmp", {"pairing": ["pump1", "pump2"]}, r"negative relative gain, -0.463.*\[pump2, pump1\]"),
        ("quanser_quadruple", {"pairing": ["pump1"]}, "controller.pairing: names 1 inputs"),
        ("quanser_quadruple", {"pairing": ["pump1", "pump1"]}, "repeated"),
        ("quanser_quadruple", {"pairing": ["pump1", "pmup2"]}, 'Did you mean "pump2"'),
        (varied("chalmers_double", {"pipes": []}), {"pairing": ["pump2", "pump1"]}, "pump2 does not act on tank1"),
        ("chalmers_one_sensor", {}, "none on tank2.*use lqi"),
        (varied("quanser_coupled", {"controlled.tank1": 0.15}), {}, "too few pumps.*mpc"),
        ("quanser_single", {"lambda": 0}, "controller.lambda: is 0 s"),
    ],
)
def test_a_refusal_says_why_and_what_can_work(rig, settings, message):
    with pytest.raises(InputError, match=message):
        designed(rig, type="pi", **settings)


def test_an_unstable_tuning_runs_with_a_warning(caplog):
    experiment = {"rig": "quanser_single", "duration": 2, "controller": "pi"}
    simulate(experiment, {"controller.lambda": 0.6})
    assert not caplog.records
    simulate(experiment, {"controller.lambda": 0.4})  # Kp Bd is about period / lambda, and must stay below 2
    assert "unstable" in caplog.text


def test_with_no_integral_action_a_leak_leaves_the_offset_of_the_loop_gain():
    changes = {"controller.kp": 100, "controller.integral_time": 0, "reference.steps": [], "period": 1}
    offset = -2e-6 / 3.3e-6 * 0.032395 / (1 + 100 * 0.032395)
    assert simulate("quanser_single_pi", changes).error[-1, 0] == pytest.approx(offset, rel=0.01)


def test_a_spare_pump_steps_in_when_the_paired_one_runs_out():
    result = simulate({"rig": with_spare_pump(), "duration": 400, "controller": "pi", "reference": {"value": 0.19}})
    assert abs(result.error[-1, 0]) < 1e-5
    assert result.input[-1].sum() == pytest.approx(23.9109 * 0.19**0.5, rel=1e-4)


def test_a_rig_with_too_many_pairings_to_try_is_still_paired():
    names = [f"t{at}" for at in range(9)]
    rig = {
        "tanks": {name: {"area": 1.5e-3, "outlet": 1.8e-5, "height": 0.3} for name in names},
        "pumps": {
            f"p{at}": {"gain": 3e-6, "max": 22, "feeds": {names[at - 1]: 0.8, names[at]: 0.2}} for at in range(9)
        },
        "controlled": dict.fromkeys(names, 0.1),
    }
    assert designed(rig, type="pi").settings.pairing == [f"p{(at + 1) % 9}" for at in range(9)]


@pytest.mark.parametrize(
    ("rig", "settings", "kp"),
    [
        ("chalmers_double", {"kp": "1.41 V/cm"}, 141),
        ("hdmpc", {"kp": ["3.6 m^3/h/m", "1 mL/s/mm"]}, [1e-3, 1e-3]),
        ("refrigerated_truck", {"kp": "0.2 kW/K"}, 200),
        (MIXED, {"kp": {"tank1": "2 %/cm", "tank2": "1 V/mm"}, "pairing": ["pump2", "pump1"]}, [200, 1000]),
    ],
)
def test_a_gain_takes_the_unit_of_its_own_loop(rig, settings, kp):
    assert designed(rig, type="pi", **settings).settings.kp == pytest.approx(kp)


@pytest.mark.parametrize(
    ("rig", "kp", "message"),
    [
        ("chalmers_double", "1.41 V", "same kind as V/m"),
        ("chalmers_double", [[1, 0], [0, 1]], "is a matrix, but must be one number"),
        (MIXED, "1 V/cm", "Give the pairing too"),
    ],
)
def test_a_gain_that_cannot_be_converted_is_refused(rig, kp, message):
    with pytest.raises(InputError, match=message):
        designed(rig, type="pi", kp=kp)
