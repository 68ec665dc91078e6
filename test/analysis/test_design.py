"""The analysis that courses ask for."""

import json

import control
import numpy as np
import pytest

from support.designs import sampled_by_python_control, undrained_pair, varied
from support.random_rigs import random_rig
from tank_control import design, load_rig, simulate
from tank_control.analysis.transfer_functions import transfer_functions
from tank_control.cli.main import main
from tank_control.linear.systems import System


def texts(found, symbol):
    return [[entry["text"] for entry in row] for row in found["transfer_functions"][symbol]]


def as_system(entry):
    return control.tf(entry["numerator"], entry["denominator"])


@pytest.mark.parametrize(
    ("unit", "gain"), [(None, "0.01693"), ("cm", "1.693"), ("6.024 cm/V", "0.281"), ("6.024 V/cm", "10.2")]
)
def test_the_quadruple_tanks_first_entry_in_each_unit(unit, gain):
    assert texts(design("quanser_quadruple", level_unit=unit), "G")[0][0] == f"{gain} / (12.44 s + 1)"


def test_a_cross_entry_has_the_upper_tanks_lag_too_and_beta_is_the_shares_less_one():
    found = design("quanser_quadruple", level_unit="cm")
    assert texts(found, "G")[0][1] == "0.9522 / ((12.44 s + 1) (6.353 s + 1))"
    assert found["beta"] == pytest.approx(0.64 + 0.64 - 1)


@pytest.mark.parametrize(
    "rig", [random_rig(15), random_rig(23), undrained_pair(), varied("quanser_single", {"tanks.tank1.outlet": 0})]
)
def test_each_transfer_function_has_the_models_frequency_response(rig):
    model = load_rig(rig).linearise()
    system = control.ss(model.A, model.B, model.C, 0)
    points = 1j * np.geomspace(1e-4, 1, 5)
    for row, entries in enumerate(transfer_functions(System(system.A, system.B, system.C, system.D))):
        for column, entry in enumerate(entries):
            expected = system[row, column](points)
            np.testing.assert_allclose(as_system(entry.as_dict())(points), expected, atol=1e-7 * np.abs(expected).max())


def test_the_controller_is_shown_as_it_was_designed():
    found = design("quanser_coupled_linear", level_unit="cm")
    assert texts(found, "K") == [["0.06667 (15 s + 1) (10 s + 1) / (s (2 s + 1))"]]
    functions = design("quanser_dynamic_decoupler")["transfer_functions"]
    G, K = (np.array([[as_system(entry)(0.1j) for entry in row] for row in functions[key]]) for key in "GK")
    np.testing.assert_allclose(G @ K, np.eye(2) / (5 * 0.1j), atol=1e-6)


def test_an_observer_based_controller_is_shown_from_its_sensor():
    found = design("chalmers_lqg")
    functions = found["transfer_functions"]
    K = control.append(*(control.ss(as_system(row[0])) for row in functions["K"])) * np.ones((2, 1))
    plant = sampled_by_python_control("chalmers_double", 0.5)[0, :]
    poles = control.feedback(plant, K.sample(0.5, "tustin")).poles()
    assert functions["K_from"] == ["tank1"]
    assert all(np.abs(poles - pole).min() < 1e-6 for pole in found.loop.sampled_poles)


def test_bandwidth_sensitivity_and_root_locus_are_python_controls():
    found = design("quanser_coupled_linear", {"period": 0.5})
    controller = control.ss(control.tf([15000, 2500, 100], [30, 15, 0])).sample(0.5, "tustin")
    L = sampled_by_python_control("quanser_coupled", 0.5) * controller
    S = control.feedback(1, L)
    T = control.feedback(L)
    loop = found["closed_loop"]
    assert abs(T(np.exp(0.5j * loop["bandwidth"]["tank2"]))) == pytest.approx(10 ** (-3 / 20))
    curves = found.curves["loop_response"]
    points = np.exp(0.5j * curves["frequencies"])
    np.testing.assert_allclose(curves["loop_gain"]["pump1"], L(points), rtol=1e-5)
    np.testing.assert_allclose([curves["S"][:, 0], curves["T"][:, 0]], np.abs([S(points), T(points)]), rtol=1e-5)
    assert loop["sensitivity"]["peak_S"] == pytest.approx(np.abs(S(points)).max())
    assert loop["peak_input"] == [[pytest.approx(controller.D[0, 0])]]
    locus = found.curves["root_locus"]
    expected = control.root_locus_map(L, locus["factors"][[100]]).loci[0]
    np.testing.assert_allclose(locus["poles"]["pump1"][100], np.sort_complex(np.log(expected) / 0.5), rtol=1e-6)


def test_on_a_linear_rig_the_nonlinear_step_responses_are_the_linear_ones():
    curves = design("truck_lqr", {"controller.Q": [0.005, 0.005, 0.001]}).curves
    opened = curves["open_loop_step"]
    np.testing.assert_allclose(opened["nonlinear"], opened["linear"], atol=1e-4)
    linear, nonlinear = (curves["closed_loop_step"][form] for form in ("linear", "nonlinear"))
    _, here, there = np.intersect1d(linear["times"], nonlinear["times"], return_indices=True)
    assert len(here) > 20
    np.testing.assert_allclose(nonlinear["outputs"][there], linear["outputs"][here], atol=1e-4)


def test_a_tanks_nonlinear_step_ends_by_the_square_law():
    step = design("quanser_single").curves["open_loop_step"]
    held = 0.15 * ((9.2606 + 2.2) / 9.2606) ** 2
    assert step["nonlinear"][-1, 0, 0] == pytest.approx(held - 0.15, rel=0.01)


def test_the_trucks_cost_from_its_start_is_the_courses():
    assert design("truck_lqr")["controller"]["cost_from_start"] == pytest.approx(9.769, abs=5e-4)


@pytest.mark.parametrize("name", ["hdmpc_emc_a_case_a", "hdmpc_emc_b_nmp"])
def test_emcs_linear_loop_foretells_a_small_step(name):
    point = design(name).rig.set_point
    changes = {"duration": 200, "simulation": {"delay": {"input": 2}}, "reference": {"value": np.add(point, [1e-6, 0])}}
    expected = design(name, changes).loop.step_response(200)[1][:, :, 0]
    np.testing.assert_allclose((simulate(name, changes).true[:, :2] - point) / 1e-6, expected, atol=2e-3)


def test_a_sweep_of_both_valves_moves_a_zero_into_the_right_half_plane(capsys, tmp_path):
    shares = [0.7, 0.55, 0.45, 0.3]
    flags = ["--together", "--json", "--out", str(tmp_path)]
    for pump, lower, upper in (("pump1", "tank1", "tank4"), ("pump2", "tank2", "tank3")):
        feeds = [{lower: share, upper: 1 - share} for share in shares]
        flags += ["--sweep", f"rig.pumps.{pump}.feeds={json.dumps(feeds)}"]
    assert main(["design", "quanser_quadruple", "--set", "rig.controlled.tank1=14 cm", *flags]) == 0
    rows = json.loads(capsys.readouterr().out)["sweep"]
    assert [row["minimum_phase"] for row in rows] == [True, True, False, False]
    for share, row in zip(shares, rows, strict=True):
        *_, T3, T4 = row["time_constants"]
        assert row["beta"] == pytest.approx(2 * share - 1)
        assert [(T3 * s + 1) * (T4 * s + 1) for s, _ in row["zeros"]] == pytest.approx([(1 / share - 1) ** 2] * 2)
    assert (tmp_path / "sweep.png").exists()


def test_a_row_that_cannot_be_designed_does_not_lose_the_others(capsys):
    assert main(["design", "chalmers_pi", "--sweep", "controller.lambda=0.1,0,5"]) == 0
    printed = capsys.readouterr()
    heading, unstable, _, stable, failure = printed.out.splitlines()
    assert "phase margin" in heading and " no " in unstable and " no " not in stable
    assert failure.startswith("lambda=0: ") and "lambda=0.1: The loop is unstable" in printed.err
