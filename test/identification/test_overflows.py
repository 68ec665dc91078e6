import numpy as np
import pytest

from support.synthetic_logs import TANK, log_of, one_tank_columns
from tank_control import load_rig
from tank_control.identification import fit_rig

RIG = load_rig(TANK)


def taper(level):
    return 0.01 + 0.05 * level


def swing(time, level):
    return 7.4 + 2 * np.sin(time / 70 + 0.75)


def holding(gain, set_point):
    """A P controller about the input that holds the set point."""
    return lambda time, level: 3e-5 * np.sqrt(2 * 9.81 * set_point) / 1.4e-5 + gain * (set_point - level)


def fit_of(columns):
    return fit_rig(RIG, log_of(RIG, columns), starts=4, hold_out=0)


@pytest.mark.parametrize("pump", [swing, holding(300, 0.3), holding(1000, 0.42)], ids=["peak", "loop", "hard loop"])
def test_no_rim_is_invented_to_trim_a_peak_or_a_set_point(pump):
    rig = fit_of(one_tank_columns(pump, area=taper)).rig
    assert (rig.ceiling[0], rig.set_point[0]) == (0.6, 0.4)


@pytest.mark.parametrize("pump", [swing, holding(300, 0.45)], ids=["open loop", "closed loop"])
def test_a_real_rim_is_found_even_where_the_model_is_imperfect(pump):
    assert fit_of(one_tank_columns(pump, area=taper, rim=0.36)).rig.ceiling[0] == pytest.approx(0.36, abs=0.003)


@pytest.mark.parametrize("top", [0.33, 0.38])
def test_no_rim_is_invented_above_a_saturated_sensor(top):
    columns = one_tank_columns(swing, area=taper)
    assert fit_of(columns | {"tank": np.minimum(columns["tank"], top)}).rig.ceiling[0] == 0.6
