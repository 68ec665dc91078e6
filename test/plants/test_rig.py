import numpy as np
import pytest
from scipy.optimize import minimize

from support.four_tank import hdmpc
from support.random_rigs import random_rig
from support.reference_values import BENCHMARK, assert_benchmark, assert_lab
from tank_control import InputError, load_rig


@pytest.mark.parametrize(
    ("name", "group"), [("quanser_quadruple", "quadruple"), ("quanser_quadruple_nmp", "quadruple_nonminimum_phase")]
)
def test_the_quadruple_tank_has_the_published_equilibrium_and_model(name, group):
    model = load_rig(name).linearise()
    sampled = model.sampled(1.0)
    found = {"h0": model.state, "u0": model.input, "A": model.A, "B": model.B, "Ad": sampled.A, "Bd": sampled.B}
    for key, value in found.items():
        assert_lab(group, key, value)


def test_the_truck_has_the_published_target_and_sampled_model():
    truck = load_rig("refrigerated_truck")
    sampled = truck.linearise().sampled(60)
    for key, value in {"T_sp": sampled.state, "p_sp": sampled.input, "Ad": sampled.A, "Ed": sampled.E}.items():
        assert_lab("truck", key, value)
    heat = 2 * truck.parameters.loss + [86.44, 99.74, 31.50]
    assert_lab("truck", "p_sp_disturbed", truck.equilibrium(truck.set_point, heat).input)


def test_the_truck_moves_as_its_sampled_model_says():
    truck = load_rig("refrigerated_truck")
    model, x, du = truck.linearise().sampled(600), np.array([3.0, 1, -2]), np.array([100.0, -200])
    moved = truck.advance(model.state + x, model.input + du, 600)
    np.testing.assert_allclose(moved - model.state, model.A @ x + model.B @ du, atol=1e-7)


@pytest.mark.parametrize("seed", range(16))
def test_the_equilibrium_stays_put_and_the_jacobians_match_finite_differences(seed):
    rig = load_rig(random_rig(seed))
    point = rig.operating_point
    assert point.state[rig.output_index].tolist() == rig.set_point.tolist()
    np.testing.assert_allclose(rig.advance(point.state, point.input, rig.time_scale), point.state, rtol=1e-9)
    A, B = rig.jacobians(point.state)
    dx, du = 1e-5 * point.state, 1e-5 * point.input
    change = rig.rates(point.state + dx, point.input + du) - rig.rates(point.state - dx, point.input - du)
    np.testing.assert_allclose(change / 2, A @ dx + B @ du, atol=1e-8 * np.abs(A * dx).max())


@pytest.mark.parametrize("name", [name for name in BENCHMARK if name.startswith("projection.")])
def test_projection_finds_the_nearest_point_of_the_admissible_polygon(name):
    case = BENCHMARK[name]
    point = load_rig(hdmpc(*case["gamma"])).project(
        np.array(case["request"]), margin=case["margin"], lowest=np.full(4, case["floor"])
    )
    assert_benchmark(name, point.value)
    assert bool(point.reason) == (case["value"] != case["request"])


@pytest.mark.parametrize("seed", range(24))
def test_no_other_solver_finds_a_nearer_set_point_that_can_be_held(seed):
    rig, rng = load_rig(random_rig(seed)), np.random.default_rng(seed)
    n, index, start = len(rig.states), rig.output_index, rig.operating_point
    request = rig.set_point * rng.uniform(0.05, 3, len(index))
    point = rig.project(request)
    assert np.all(point.state <= rig.state_max) and np.all(point.input <= rig.input_max)
    assert np.abs(rig.rates(point.state, point.input) * rig.time_scale / rig.span).max() < 1e-5

    def distance(levels):
        return np.sum((np.sqrt(levels[index]) - np.sqrt(request)) ** 2) / rig.span.max()

    def balance(z):
        return rig.rates(z[:n] ** 2 * rig.span, z[n:] * rig.input_max) * rig.time_scale / rig.span

    bounds = [(0, 0.9**0.5)] * n + [(low, 1) for low in rig.effective_min / rig.input_max]
    first = np.concatenate([np.sqrt(start.state / rig.span), start.input / rig.input_max])
    other = minimize(
        lambda z: distance(z[:n] ** 2 * rig.span), first, bounds=bounds, constraints={"type": "eq", "fun": balance},
        method="SLSQP", options={"ftol": 1e-12},
    )  # fmt: skip
    assert np.abs(balance(other.x)).max() < 1e-5
    assert distance(point.state) <= other.fun + 1e-6


def test_a_set_point_that_can_be_held_comes_back_unchanged():
    point = load_rig("quanser_quadruple").project(np.array([0.1234567, 0.14]))
    assert (point.value.tolist(), point.reason) == ([0.1234567, 0.14], "")


def test_an_operating_point_out_of_reach_names_the_limit():
    rig = load_rig({**load_rig("quanser_quadruple").as_dict(), "controlled": {"tank1": 0.02, "tank2": 0.25}})
    with pytest.raises(InputError, match=r"controlled: cannot be held: .*pump1 would need -[\d.]+ V"):
        rig.linearise()
    assert rig.nearest_point.input[0] == 0


def test_splits_that_add_up_to_one_cannot_set_both_levels():
    document = load_rig("quanser_quadruple").as_dict()
    document["pumps"]["pump1"]["feeds"] = {"tank1": 0.36, "tank4": 0.64}
    with pytest.raises(InputError, match="independently"):
        load_rig(document).linearise()


def test_a_tank_with_no_drain_holds_any_level_with_its_pump_off():
    tanks = {"tank": {"area": 0.01, "outlet": 0, "height": 1}}
    rig = load_rig(
        {"tanks": tanks, "pumps": {"p": {"gain": 1e-5, "max": 10, "feeds": "tank"}}, "controlled": {"tank": 0.4}}
    )
    assert rig.operating_point.input.tolist() == [0]
    assert rig.steady_state(np.array([1.0])) is None
    assert rig.time_scale == pytest.approx(0.01 * 1 / 1e-4)


def test_limits_that_nothing_satisfies_are_reported():
    with pytest.raises(InputError, match="no steady state"):
        load_rig("hdmpc").project(np.array([0.65, 0.66]), lowest=np.full(4, 1.29))
