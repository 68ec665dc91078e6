"""Which parts of a network can affect which."""

import numpy as np

from tank_control.arrays import Mask


def reaches(edges: Mask) -> Mask:
    """Entry (i, j) says that j is i, or that a path of `edges[to, from]` leads from j to i."""
    paths = edges | np.eye(len(edges), dtype=bool)
    for _ in range(len(edges).bit_length()):
        paths = paths @ paths
    return paths
