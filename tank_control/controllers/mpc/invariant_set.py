"""The states from which the LQR keeps every limit for ever."""

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError

MAX_STEPS = 300
_FAR = 1e3  # usual sizes of a state: keeps the linear programs bounded


def invariant_steps(closed_loop: Array, G: Array, low: Array, high: Array, size: Array) -> int:
    """The least K such that low <= G closed_loop^k x <= high for k < K implies it for every k.

    Steps are added until linear programs show the next one's rows to be redundant (Gilbert and Tan, 1991). A row
    that is redundant at one step is so at all later ones. `size` is the usual size of each state.
    """
    from scipy.optimize import linprog  # slow to import, and needed for a terminal set alone

    bounds = np.concatenate([high, -low])
    finite = np.isfinite(bounds)
    rows = np.vstack([G, -G])[finite] * size / bounds[finite, None]  # each is now "at most one"
    step = closed_loop * size / size[:, None]
    kept = rows

    def binds(row: Array) -> bool:
        worst = linprog(-row, kept, np.ones(len(kept)), bounds=(-_FAR, _FAR))
        return not worst.success or bool(-worst.fun > 1 + 1e-9)

    for steps in range(1, MAX_STEPS + 1):
        rows = np.array([row for row in rows @ step if binds(row)])
        if not len(rows):
            return steps
        kept = np.vstack([kept, rows])
    raise InputError(
        f'is "set", but the LQR is so slow that its invariant set takes more than the limit of {MAX_STEPS} steps. '
        'Raise the stride or Q, or choose "cost".',
        key="terminal",
    )
