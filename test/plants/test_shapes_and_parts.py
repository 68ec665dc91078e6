"""Shapes, orifices, curves, lags and valves, against laws that are written out here and scipy's `solve_ivp`."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

from support.holding_trial import time_to_hold
from support.random_rigs import random_rig
from tank_control import casadi_rates, load_rig, simulate
from tank_control.files.locations import shipped

SHAPES = {  # each 50 cm high, with its cross-section
    "cone": ({"type": "cone", "bottom_diameter": 0, "top_diameter": 0.3}, lambda h: math.pi * (0.3 * h) ** 2),
    "sphere": ({"type": "sphere", "diameter": 0.5}, lambda h: math.pi * h * (0.5 - h)),
    "drum": (
        {"type": "horizontal_cylinder", "diameter": 0.5, "length": 0.2},
        lambda h: 0.4 * math.sqrt(h * (0.5 - h)),
    ),
    "table": (
        {"type": "table", "levels": [0, 0.2, 0.5], "areas": [0, 0.03, 0.01]},
        lambda h: np.interp(h, [0, 0.2, 0.5], [0, 0.03, 0.01]),
    ),
}
PUMP = {"unit": "m^3/s", "max": 1e-3}


def torricelli(orifice, head):
    return orifice * math.copysign(math.sqrt(2 * 9.81 * abs(head)), head)


def path(rig, start, inputs, duration, steps=20):
    states = [np.array(start, dtype=float)]
    for _ in range(steps):
        states.append(rig.advance(states[-1], np.array(inputs, dtype=float), duration / steps))
    return np.array(states)


def expected(rates, start, duration, steps=20):
    times = np.linspace(0, duration, steps + 1)
    return solve_ivp(lambda _, y: rates(*y), (0, duration), start, "LSODA", times, rtol=1e-9, atol=1e-13).y.T


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("start", "inflow", "reaches"), [(0.3, 0.0, 0.0), (0.0, 3.131e-4, 0.499)], ids=["dry", "full"])
def test_a_shaped_tank_runs_dry_to_its_tip_and_fills_nearly_to_its_top(name, start, inflow, reaches):
    shape, area = SHAPES[name]
    tank = {"shape": shape, "outlet": 1e-4, "height": 0.5}
    rig = load_rig({"tanks": {"t": tank}, "pumps": {"p": PUMP | {"feeds": "t"}}, "controlled": {"t": 0.2}})
    heights = 0.25 * (1 - np.cos(np.linspace(0, math.pi, 4001)))
    volumes = np.cumsum([0, *(quad(area, low, high)[0] for low, high in pairwise(heights))])
    duration = 3000 if inflow else 500
    found = path(rig, [start], [inflow], duration, 100)[:, 0]
    wanted = expected(
        lambda volume: [inflow - torricelli(1e-4, np.interp(volume, volumes, heights))],
        [np.interp(start, heights, volumes)],
        duration,
        100,
    )
    np.testing.assert_allclose(found, np.interp(wanted[:, 0], volumes, heights), atol=1e-4)
    assert found[-1] == pytest.approx(reaches, abs=1e-3)


@pytest.mark.parametrize("above", [0, 0.15])
def test_two_levels_cross_through_an_orifice_at_any_height(above):
    tanks = {"a": {"area": 0.01, "outlet": 3e-5, "height": 1}, "b": {"area": 0.02, "outlet": 0, "height": 1}}
    pipes = [{"between": ["a", "b"], "orifice": 5e-5, "above": above}]
    rig = load_rig({"tanks": tanks, "pipes": pipes, "pumps": {"p": PUMP | {"feeds": "b"}}, "controlled": {"a": 0.2}})

    def rates(a, b):
        across = torricelli(5e-5, max(a, above) - max(b, above))
        return [(-torricelli(3e-5, a) - across) / 0.01, (6e-5 + across) / 0.02]

    found = path(rig, [0.5, 0.05], [6e-5], 200)
    np.testing.assert_allclose(found, expected(rates, [0.5, 0.05], 200), atol=1e-4)
    assert found[-1, 0] < found[-1, 1]


def test_a_curve_a_lag_an_inflow_a_pump_between_tanks_and_valves_follow_their_laws():
    curve = {"inputs": [0, 20, 100], "flows": [0, 0, 1.1e-4]}
    rig = load_rig(
        {
            "tanks": {
                "a": {"area": 0.01, "outlet": 0, "height": 1, "inflow": 1e-5},
                "b": {"area": 0.02, "outlet": 0, "height": 1, "head": 0.1},
            },
            "pumps": {
                "feed": {"unit": "%", "max": 100, "curve": curve, "time_constant": 8, "feeds": "a"},
                "lift": {"gain": 2e-6, "max": 22, "from": "b", "feeds": "a"},
            },
            "valves": {"link": {"from": "a", "to": "b", "orifice": 5e-5}, "drain": {"from": "b", "orifice": 1e-4}},
            "controlled": {"a": 0.3},
        }
    )

    def rates(a, b, flow):
        link, drain = 0.7 * torricelli(5e-5, a), 0.3 * torricelli(1e-4, b + 0.1)
        return [(1e-5 + flow + 1e-5 - link) / 0.01, (link - 1e-5 - drain) / 0.02, (5.5e-5 - flow) / 8]

    found = path(rig, [0.4, 0.3, 0], [60, 5, 70, 30], 100)
    np.testing.assert_allclose(found, expected(rates, [0.4, 0.3, 0], 100), rtol=1e-4)
    assert rig.safe_input.tolist() == [0, 0, 0, 100]


def test_water_is_conserved_in_a_closed_circuit_whose_pump_runs_its_source_dry():
    tanks = {name: {"shape": SHAPES[name][0], "outlet": 0, "height": 0.5} for name in ("cone", "sphere", "table")}
    rig = load_rig(
        {
            "tanks": tanks,
            "pipes": [{"between": ["sphere", "table"], "orifice": 1e-4}],
            "pumps": {"p": PUMP | {"from": "cone", "feeds": "sphere"}},
            "valves": {"v": {"from": "table", "to": "cone", "orifice": 1e-5}},
            "controlled": {"sphere": 0.2},
        }
    )
    levels = path(rig, [0.4, 0.1, 0.3], [1e-4, 50], 300)
    water = [sum(quad(SHAPES[name][1], 0, level)[0] for name, level in zip(tanks, row, strict=True)) for row in levels]
    np.testing.assert_allclose(water, water[0], rtol=1e-6)
    assert levels[-1, 0] < 0.01


@pytest.mark.parametrize("name", shipped("rigs"))
def test_a_changed_rig_is_whole_so_that_its_rates_derivatives_file_and_export_agree(name):
    rig = load_rig(name)
    rng = np.random.default_rng(0)
    changed = rig.perturbed(*(rng.uniform(0.9, 1.0, len(axis)) for axis in (rig.states, rig.states, rig.inputs)))
    state, inputs = rig.operating_point.state + 0.01 * rig.span, rig.operating_point.input
    rates = changed.rates(state, inputs)
    assert not np.allclose(rates, rig.rates(state, inputs), rtol=1e-3, atol=0)
    np.testing.assert_allclose(load_rig(changed.as_dict()).rates(state, inputs), rates, rtol=1e-9)
    np.testing.assert_allclose(casadi_rates(changed)(state, inputs).full().ravel(), rates, rtol=1e-9)
    steps = np.diag(1e-6 * rig.span)
    slopes = np.array([changed.rates(state + step, inputs) - changed.rates(state - step, inputs) for step in steps]).T
    np.testing.assert_allclose(changed.derivatives(state, inputs).A, slopes / (2e-6 * rig.span), rtol=1e-5, atol=1e-9)


def test_with_the_outlet_doubled_the_linear_model_and_the_equilibrium_follow():
    rig = load_rig("quanser_single")
    doubled = rig.with_parameters(outlet=2 * rig.parameters.outlet)
    assert pytest.approx(2 * rig.linearise().A) == doubled.linearise().A
    assert doubled.operating_point.input == pytest.approx(2 * rig.operating_point.input)


@pytest.mark.parametrize("seed", range(6))
def test_on_any_network_of_all_parts_the_equilibrium_stays_put(seed):
    rig = load_rig(random_rig(seed, all_parts=True))
    point = rig.operating_point
    np.testing.assert_allclose(rig.advance(point.state, point.input, rig.time_scale), point.state, rtol=1e-5)


def test_the_guard_opens_the_drain_of_a_tank_that_its_inflow_would_flood():
    document = {"rig": "surge_tank", "period": 10, "duration": 3000, "controller": {"type": "manual", "input": 0}}
    guarded = simulate(document)
    assert 0.45 < guarded.true.max() < 0.5 and guarded.input.max() == 100
    assert simulate(document, {"safety.overflow_guard": False}).true.max() == 0.5


def test_the_guard_cuts_a_heater_at_its_cutout():
    document = {"rig": "tclab", "period": 5, "duration": 1200, "controller": {"type": "manual", "input": 100}}
    steady = brentq(lambda t: 0.03496503497 * 100 - 0.05 * (t - 21), 0, 200)  # of heater1 alone
    assert 75 < simulate(document)["true.sensor1"].max() < 76 < steady


def test_the_guard_leaves_on_the_pump_that_empties_a_sump_which_the_tank_above_would_flood():
    tanks = {"top": {"area": 0.04, "outlet": 5e-5, "height": 1, "drains_to": "sump"}}
    tanks["sump"] = {"area": 0.01, "outlet": 1e-6, "height": 0.5}
    pumps = {"lift": PUMP | {"from": "sump", "feeds": "top"}, "feed": PUMP | {"feeds": "top"}}
    rig = {"tanks": tanks, "pumps": pumps, "controlled": {"top": 0.5, "sump": 0.2}}
    result = simulate({"rig": rig, "duration": 60})
    np.testing.assert_allclose(result.true[-1], [0.5, 0.2], atol=1e-6)


@pytest.mark.parametrize("controller", ["lqi", "mpc", "nonlinear_mpc"])
@pytest.mark.parametrize("seed", [106, 107, 118, 250])
def test_an_untuned_controller_holds_a_network_of_all_parts_that_is_off_its_model(seed, controller):
    assert time_to_hold(seed, controller, all_parts=True) < 20


@pytest.mark.parametrize("seed", [230, 364], ids=["an offset", "an empty start"])
def test_mpc_holds_shaped_tanks_behind_curves_and_valves_on_a_nonlinear_estimate(seed):
    assert time_to_hold(seed, "mpc", all_parts=True) < 20


@pytest.mark.parametrize("controller", ["pi", "lqi", "mpc", "nonlinear_mpc"])
@pytest.mark.parametrize("name", ["conical_tank", "surge_tank", "tclab"])
def test_an_untuned_loop_settles_behind_a_delay_of_half_the_time_constant(name, controller):
    rig = load_rig(name)
    document = {"rig": rig.as_dict() | {"delay": rig.time_scale / 2}, "period": "0.1 tau", "duration": "20 tau"}
    step = 0.04 * rig.span[rig.output_index]
    changes = {
        "controller": controller,
        "reference.value": rig.set_point + step,
        "simulation.uncertainty.outlets": 0.05,
    }
    assert (np.abs(simulate(document, changes).error[-20:]) < 0.01 * step).all()
