"""Array types, and arithmetic whose rounding does not depend on the size of a batch."""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_SHORT = 16  # values, up to which Python is faster than a call of numpy
_EMPTY: Array = np.zeros(0)
_EMPTY.flags.writeable = False


def empty() -> Array:
    """The array that stands for "not given"."""
    return _EMPTY


def matvec(matrix: Array, vector: Array) -> Array:
    """`matrix @ vector` for each vector of a batch.

    `vectors @ matrix.T` would round differently for different batch sizes, so that a draw rerun
    alone would drift from itself. This form runs the same routine once a vector.
    """
    vector = np.ascontiguousarray(vector)
    if vector.ndim == 1:
        return matrix @ vector
    columns: Array = np.matmul(matrix, vector[..., None])
    return columns[..., 0]


def as_index(indices: Indices) -> Indices | slice:
    """The same as a slice where they are neighbours in order, which picks them without a copy."""
    first = int(indices[0])
    return slice(first, first + len(indices)) if (np.diff(indices) == 1).all() else indices


def clip(values: Array, lowest: Array | float, highest: Array | float) -> Array:
    """`np.clip`, at a third of its cost on short vectors."""
    return np.minimum(np.maximum(values, lowest), highest)


def all_within(values: Array, lowest: Array, highest: Array) -> bool:
    """Whether every value lies between its bounds, which NaN does not. On short vectors, counting beats `all`."""
    return bool(np.count_nonzero(values >= lowest) + np.count_nonzero(values <= highest) == 2 * values.size)


def all_finite(values: Array) -> bool:
    """`np.isfinite(values).all()`, at a fraction of its cost: a sum is finite only if its terms are."""
    flat = values if values.ndim == 1 else values.ravel("K")
    total = sum(flat.tolist()) if len(flat) <= _SHORT else np.vdot(flat, flat)
    return math.isfinite(total) or bool(np.isfinite(flat).all())  # finite terms can overflow
