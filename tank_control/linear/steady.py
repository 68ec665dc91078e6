"""The steady states of a linear model."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array
from tank_control.linear.model import LinearModel

_SINGULAR = 1e-9


@dataclass(frozen=True)
class SteadyStates:
    """The solutions of A x + B u + E d = 0 and C x = r. Each matrix has the rows of u, and then those of x."""

    by_set_point: Array  # (inputs + states, outputs)
    by_inflow: Array  # (inputs + states, states)
    free: Array  # the directions that spare inputs leave open, in multiples of `size`; orthonormal columns
    independent: bool  # the inputs can set each output; if not, the solutions are those of least squares


def steady_states(model: LinearModel, size: Array) -> SteadyStates:
    """Those of a continuous `model`. Where there is a choice, (u, x) is the shortest in multiples of `size`."""
    states, inputs = model.B.shape
    no_feedthrough = np.zeros((len(model.C), inputs))
    equations = np.block([[model.B, model.A], [no_feedthrough, model.C]]) * size
    lengths = np.linalg.norm(equations, axis=1, keepdims=True)
    lengths[lengths == 0] = 1.0
    left, values, right = np.linalg.svd(equations / lengths)
    rank = int((values > _SINGULAR * values[0]).sum())
    inverse = size[:, None] * (right[:rank].T / values[:rank]) @ left[:, :rank].T / lengths.T
    return SteadyStates(
        by_set_point=inverse[:, states:],
        by_inflow=-inverse[:, :states] @ model.E,
        free=right[rank:].T,
        independent=bool(np.abs(left[states:, rank:]).max(initial=0.0) <= 1e-6),
    )
