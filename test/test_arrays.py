import numpy as np
import pytest

from tank_control.arrays import all_finite


@pytest.mark.parametrize("shape", [(2,), (16,), (17,), (2, 3), (50, 4)])
def test_all_finite_is_numpys_answer(shape):
    values = np.full(shape, 1e308, order="F")  # their sum overflows
    assert all_finite(values)
    for odd in (np.nan, np.inf, -np.inf):
        values.flat[-1] = odd
        assert not all_finite(values)
