import numpy as np
import pytest

from support.random_rigs import random_rig
from tank_control import InputError, load_rig
from tank_control.files.locations import shipped
from tank_control.plants.targets import Targets

RIGS = [*shipped("rigs"), *range(16)]


def rig_of(name):
    return load_rig(random_rig(name) if isinstance(name, int) else name)


@pytest.mark.parametrize("name", RIGS)
def test_the_fast_target_is_the_rigs_own_projection(name):
    rig, rng = rig_of(name), np.random.default_rng(1)
    targets, n, index = Targets(rig, rig.state_min, rig.state_max), len(rig.states), rig.output_index
    for size in (0.01, 0.1, 0.4):
        asked = np.maximum(rig.set_point + size * rig.span[index] * rng.uniform(-1, 1, len(index)), rig.floor[index])
        inflow = 0.01 * rig.capacity * rig.span / rig.time_scale * rng.uniform(0, 1, n)
        target = targets.nearest(asked, inflow)
        assert (np.abs(target[index] - rig.project(asked, inflow).value) < 1e-5 * rig.span[index]).all()
        assert np.abs(rig.rates(target[:n], target[n:], inflow) * rig.time_scale / rig.span).max() < 1e-5


def test_an_inflow_that_leaves_no_steady_state_within_the_limits_still_gives_a_target():
    rig, flood = load_rig("hdmpc"), np.array([0, 0, 1e-3, 0])
    with pytest.raises(InputError, match="no steady state"):
        rig.project(rig.set_point, flood)
    target = Targets(rig, rig.state_min, rig.state_max).nearest(rig.set_point, flood)
    assert (target[2], target[5]) == pytest.approx((1.3, 0.0))  # tank 3 is full, and its pump is off


@pytest.mark.parametrize("name", RIGS[::3])
def test_the_tangent_has_the_models_rates_and_slopes(name):
    rig = rig_of(name)
    state = rig.operating_point.state * [[1.0], [0.7]]
    A, constant = rig.tangent(state)
    np.testing.assert_allclose(A, rig.jacobians(state)[0], rtol=1e-12)
    np.testing.assert_allclose(
        (A @ state[..., None])[..., 0] + constant, rig.rates(state, rig.effective_min), atol=1e-14
    )
