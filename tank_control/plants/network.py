"""The matrices of a network of tanks or zones."""

from collections.abc import Mapping, Sequence

import numpy as np

from tank_control.arrays import Array


def share_matrix(names: Sequence[str], columns: Sequence[Mapping[str, float]]) -> Array:
    """One row a name, and one column for each mapping of shares."""
    return np.array([[shares.get(name, 0.0) for shares in columns] for name in names]).reshape(len(names), -1)


def laplacian(size: int, links: Sequence[tuple[int, int]], conductance: Array) -> Array:
    """L such that `L @ levels` is what leaves each node through the links. `conductance` may be a batch."""
    matrix = np.zeros((*conductance.shape[:-1], size, size))
    for at, (i, j) in enumerate(links):
        for row, column, sign in ((i, i, 1), (j, j, 1), (i, j, -1), (j, i, -1)):
            matrix[..., row, column] += sign * conductance[..., at]
    return matrix
