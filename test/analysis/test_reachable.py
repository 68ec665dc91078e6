import numpy as np
import pytest
from matplotlib.path import Path

from support.random_rigs import random_rig
from tank_control import load_rig
from tank_control.analysis.reachable import ReachableSet, outline


def test_one_tank_ranges_from_empty_to_what_its_pump_can_hold():
    rig = load_rig("quanser_single").as_dict()
    rig["pumps"]["pump1"]["max"] = 10
    np.testing.assert_allclose(ReachableSet(load_rig(rig)).ranges(), [[0], [(10 / 23.9108723) ** 2]], atol=1e-7)


def test_the_quadruple_tanks_corners_are_where_a_pump_stops_or_a_level_is_at_its_limit():
    # With one pump off, the lower tanks' flows are as 0.36 to 0.64, and their levels as the squares.
    low = 0.25 * (0.36 / 0.64) ** 2
    corners = ReachableSet(load_rig("quanser_quadruple")).corners()
    expected = [[0, 0], [low, 0.25], [0.25, low], [0.25, 0.25]]
    np.testing.assert_allclose(sorted(corners.round(6).tolist()), expected, atol=1e-6)


def test_the_trucks_ranges_follow_from_its_heat_balance():
    # The freezer at full power beside a chilled zone at 0: 85 T = -2500 + 10 * 12.
    np.testing.assert_allclose(ReachableSet(load_rig("refrigerated_truck")).ranges(), [[-28, 0], [-15, 4]], atol=1e-5)


def test_with_a_pipe_the_outline_holds_just_the_levels_that_need_no_negative_input():
    rig = load_rig("chalmers_double")
    drawn = Path(outline(rig, ReachableSet(rig).corners()))
    levels = np.random.default_rng(0).uniform(0, 0.18, (500, 2))
    needed = ((0.238e-4 * np.sqrt(2 * 9.81 * levels) + 6e-4 * (levels - levels[:, ::-1])) / 1e-5).min(axis=1)
    clear = np.abs(needed) > 0.05
    assert drawn.contains_points(levels)[clear].tolist() == pytest.approx((needed > 0)[clear].tolist())


def test_asking_for_an_empty_tank_among_piped_ones_gives_a_true_steady_state():
    rig = load_rig(random_rig(7))
    point = rig.project(rig.set_point * [1, 1, 0])
    assert point.reason
    assert np.abs(rig.rates(point.state, point.input)).max() * rig.time_scale < 1e-5
