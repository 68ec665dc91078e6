"""The verdict on a loop, which `design` prints and every run logs."""

import control
import numpy as np
import pytest

from tank_control import design, load_rig, simulate
from tank_control.linear.delays import sampled_with_delay


def stepped(controller, delay, rig="chalmers_double"):
    reference = {"value": load_rig(rig).set_point + 1e-4}
    return {"rig": rig, "controller": controller, "reference": reference, "simulation": {"delay": delay}}


@pytest.mark.parametrize(
    ("controller", "delay", "stable"),
    [
        ("lqi", {"input": 2}, True),
        ("lqi", {"input": 4}, False),
        ("lqi", {"input": 2, "sensor": 2}, False),
        ({"type": "pi", "lambda": 3}, {"sensor": 3}, True),
        ({"type": "pi", "lambda": 3}, {"sensor": 6}, False),
        ("mpc", {"input": 7}, False),
    ],
)
def test_the_verdict_with_a_delay_is_what_the_simulation_shows(controller, delay, stable, caplog):
    experiment = stepped(controller, delay) | {"duration": 150}
    errors = np.abs(simulate(experiment).error)
    assert (errors[100:].max() < errors[:50].max()) == stable
    assert (f"With a delay of {sum(delay.values())} s the loop is unstable" in caplog.text) != stable
    found = design(experiment)
    assert found["closed_loop"]["stable"] == stable == (not found["warnings"])


def test_nonlinear_mpc_is_warned_of_a_delay_that_makes_it_swing(caplog):
    simulate(stepped("nonlinear_mpc", {"input": 4}) | {"duration": 1})
    assert "delay of 4 s" in caplog.text


def test_a_delay_that_is_declared_for_hardware_counts_too():
    found = design({"rig": "chalmers_double", "controller": "lqi", "safety": {"delay": 4}})
    assert found["delay"] == 4 and not found["closed_loop"]["stable"]


def test_a_delay_uses_up_as_much_of_the_delay_margin():
    without, delayed = (
        design(stepped("pi", {"input": delay}, "quanser_single"))["closed_loop"]["margins"]["pump1"] for delay in (0, 2)
    )
    assert delayed["delay"] == pytest.approx(without["delay"] - 2)


@pytest.mark.parametrize(("delay", "most", "tolerance"), [(2.0, 99, 1e-9), (2.3, 99, 1e-9), (20.0, 4, 1e-2)])
def test_a_delayed_model_gives_the_step_response_that_much_later(delay, most, tolerance):
    model = load_rig("quanser_coupled").linearise()
    late = sampled_with_delay(model, 1.0, delay, most)
    response = control.step_response(control.ss(late.A, late.B, late.C, 0, 1.0), np.arange(61.0)).outputs
    exact = control.step_response(control.ss(model.A, model.B, model.C, 0), np.linspace(0, 60, 601))
    expected = np.interp(np.arange(61) - delay, exact.time, exact.outputs)
    np.testing.assert_allclose(response, expected, atol=tolerance * expected.max())


def test_design_lists_the_warning_of_an_unstable_tuning():
    (warning,) = design("chalmers_pi", {"controller.lambda": 0.1})["warnings"]
    assert "unstable with this tuning" in warning and "controller.lambda" in warning


@pytest.mark.parametrize(("controller", "warns"), [("pi", True), ("lqi", False)])
def test_an_estimator_that_the_law_does_not_read_is_warned_of(controller, warns):
    warnings = design({"rig": "chalmers_double", "controller": controller, "estimator": "kalman"})["warnings"]
    assert any("changes nothing" in warning for warning in warnings) == warns


def test_the_papers_admissible_points_lie_in_the_reachable_set():
    found = design("hdmpc_emc_a_case_a")
    assert max(found["reachable"]["lowest"]) < 0.3
    assert not [text for text in found["warnings"] if "operating point" in text or "(0.3, 0.3)" in text]


def test_a_point_outside_the_reachable_set_is_warned_of_with_the_limit():
    (warning,) = design("quanser_quadruple", {"rig.tanks.tank3.min": 0.1})["warnings"]
    assert "operating point" in warning and "tank3" in warning
