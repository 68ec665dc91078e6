"""Weights and covariances, as settings give them."""

import numpy as np
from numpy.typing import ArrayLike

from tank_control.arrays import Array


def as_matrix(weights: ArrayLike, size: int) -> Array:
    """The `size` by `size` matrix for one number, a diagonal, or a list of rows.

    >>> as_matrix([1, 2], 2).tolist()
    [[1.0, 0.0], [0.0, 2.0]]
    """
    values = np.array(weights, dtype=float)
    return values if values.ndim == 2 else np.diag(np.full(size, values))
