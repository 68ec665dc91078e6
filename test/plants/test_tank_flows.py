import numpy as np
import pytest
from scipy.integrate import solve_ivp

from support.random_rigs import random_rig
from tank_control import InputError, load_rig


def textbook_levels(document, start, inputs, times, leak=0.0):
    """The rig's equations written afresh from its file, and solved by scipy."""
    tanks, names = document["tanks"], list(document["tanks"])
    area, height = (np.array([tank[key] for tank in tanks.values()]) for key in ("area", "height"))

    def rates(_, levels):
        h = dict(zip(names, np.clip(levels, 0, height), strict=True))
        net = dict.fromkeys(names, 0.0)
        net[names[0]] -= leak
        for value, pump in zip(inputs, document["pumps"].values(), strict=True):
            for name, share in pump["feeds"].items():
                net[name] += share * pump["gain"] * max(value - pump.get("dead_zone", 0), 0)
        for name, tank in tanks.items():
            flow = tank["outlet"] * np.sqrt(2 * 9.81 * h[name])
            net[name] -= flow
            if tank.get("drains_to"):
                net[tank["drains_to"]] += flow
        for pipe in document.get("pipes", []):
            a, b = pipe["between"]
            net[a] -= pipe["conductance"] * (h[a] - h[b])
            net[b] += pipe["conductance"] * (h[a] - h[b])
        for name, tank in reversed(tanks.items()):  # in these rigs, spills go to earlier tanks
            if h[name] >= tank["height"] and net[name] > 0:
                for below, share in tank.get("spills_to", {}).items():
                    net[below] += share * net[name]
                net[name] = 0
            if h[name] <= 0:
                net[name] = max(net[name], 0)
        return np.array(list(net.values())) / area

    solution = solve_ivp(rates, (0, times[-1]), start, t_eval=times, rtol=1e-8, atol=1e-10, max_step=times[1])
    return np.clip(solution.y.T, 0, height)


def worst_error(rig, start, inputs, period, steps, leak=0.0):
    inflow = np.zeros(len(start))
    inflow[0] = -leak
    levels = [np.array(start, dtype=float)]
    for _ in range(steps):
        levels.append(rig.advance(levels[-1], np.array(inputs, dtype=float), period, inflow))
    expected = textbook_levels(rig.as_dict(), start, inputs, period * np.arange(steps + 1), leak)
    return np.abs(levels - expected).max()


@pytest.mark.parametrize("seed", range(16))
def test_levels_agree_with_solve_ivp_within_a_hundredth_of_a_millimetre(seed):
    rig = load_rig(random_rig(seed))
    point, rng = rig.operating_point, np.random.default_rng(seed)
    start = point.state * rng.uniform(0.6, 1.4, len(rig.states))
    assert worst_error(rig, start, 1.1 * point.input, rig.time_scale / 7, 14) < 1e-5


@pytest.mark.parametrize("period", [0.1, 1.0, 20.0])
@pytest.mark.parametrize(
    ("start", "inputs", "leak"),
    [
        pytest.param([0.1, 0.14, 0.03, 0.01], [0, 0], 0, id="runs dry"),
        pytest.param([0, 0, 0, 0], [22, 22], 0, id="fills and overflows"),
        pytest.param([0.1, 0.1, 0, 0], [8, 0.3], 0, id="a trickle through an empty tank"),
        pytest.param([0.05, 0.1, 0.02, 0], [0, 3], 2e-5, id="leaks dry"),
    ],
)
def test_empty_and_full_tanks_agree_within_a_tenth_of_a_millimetre(period, start, inputs, leak):
    assert worst_error(load_rig("quanser_quadruple"), start, inputs, period, round(40 / period), leak) < 1e-4


def spilling_rig():
    tank = {"area": 0.002, "outlet": 1e-5, "height": 0.3}
    upper = {**tank, "height": 0.1, "drains_to": "lower", "spills_to": {"lower": 0.5}}
    pumps = {"pump": {"gain": 4e-6, "max": 10, "dead_zone": 1, "feeds": "upper"}}
    return load_rig({"tanks": {"lower": tank, "upper": upper}, "pumps": pumps, "controlled": {"lower": 0.05}})


def test_a_spill_gives_its_share_to_the_tank_below():
    rig = spilling_rig()
    assert worst_error(rig, [0.02, 0.02], [8], 1.0, 80) < 1e-4
    drained = 1e-5 * np.sqrt(2 * 9.81 * 0.1)
    lower = ((drained + 0.5 * (7 * 4e-6 - drained)) / 1e-5) ** 2 / (2 * 9.81)
    np.testing.assert_allclose(rig.advance(np.zeros(2), np.array([8.0]), 2000), [lower, 0.1], atol=1e-9)


def test_nothing_flows_inside_the_dead_zone():
    assert spilling_rig().advance(np.zeros(2), np.array([0.99]), 10).tolist() == [0, 0]


def test_a_head_makes_a_tank_drain_as_if_it_were_that_much_deeper():
    def rig(head):
        tanks = {"tank": {"area": 0.002, "outlet": 1e-5, "height": 0.5, "head": head}}
        pumps = {"pump": {"gain": 4e-6, "max": 10, "feeds": "tank"}}
        return load_rig({"tanks": tanks, "pumps": pumps, "controlled": {"tank": 0.25 - head}})

    inputs = np.array([5.0])
    deeper = rig(0.05).advance(np.array([0.1]), inputs, 30) + 0.05
    np.testing.assert_allclose(deeper, rig(0).advance(np.array([0.15]), inputs, 30), atol=1e-9)
    np.testing.assert_allclose(rig(0.05).operating_point.input, rig(0).operating_point.input)


@pytest.mark.parametrize("name", ["quanser_quadruple", "chalmers_double", "refrigerated_truck", "spilling"])
def test_a_member_of_a_batch_has_the_bits_that_it_has_alone(name):
    rig, rng = spilling_rig() if name == "spilling" else load_rig(name), np.random.default_rng(0)
    n, m = len(rig.states), len(rig.inputs)
    factors = [rng.uniform(0.9, 1.1, (5, size)) for size in (n, n, m)]
    states, inputs = rig.span * rng.uniform(0, 1, (5, n)), rng.uniform(rig.input_min, rig.input_max, (5, m))
    together = rig.perturbed(*factors).advance(states, inputs, 20)
    for at in range(5):
        alone = rig.perturbed(*(factor[at] for factor in factors)).advance(states[at], inputs[at], 20)
        assert alone.tolist() == together[at].tolist()


@pytest.mark.parametrize("seed", range(16))
def test_on_any_network_a_batch_has_the_bits_of_its_members_when_empty_full_or_spilling(seed):
    document, rng = random_rig(seed), np.random.default_rng(seed)
    names = list(document["tanks"])
    document["tanks"][names[0]]["head"] = 0.01 * (seed % 2) * bool(document["tanks"][names[0]]["outlet"])
    if len(names) > 1:
        document["tanks"][names[-1]]["spills_to"] = {names[0]: 0.5}
    document["tanks"] = {name: document["tanks"][name] for name in rng.permutation(names).tolist()}
    rig = load_rig(document)
    n, m = len(rig.states), len(rig.inputs)
    factors = [rng.uniform(0.9, 1.1, (3, size)) for size in (n, n, m)]
    states = rig.span * rng.uniform(-0.3, 1.3, (2, 3, n)).clip(0, 1)
    inputs, inflow = rig.input_max * rng.uniform(0, 1, (2, 1, m)), rig.capacity * rng.normal(0, 1e-4, n)
    batch, time = rig.perturbed(*factors), 3 * rig.substep
    levels, rates = batch.advance(states, inputs, time, inflow), batch.rates(states, rig.effective_min)
    for row, at in np.ndindex(2, 3):
        alone = rig.perturbed(*(factor[at] for factor in factors))
        assert alone.advance(states[row, at], inputs[row, 0], time, inflow).tolist() == levels[row, at].tolist()
        assert alone.rates(states[row, at], rig.effective_min).tolist() == rates[row, at].tolist()


def test_a_period_that_would_take_endless_substeps_is_refused():
    with pytest.raises(InputError, match="Shorten the period"):
        load_rig("quanser_single").substeps(1e6)
