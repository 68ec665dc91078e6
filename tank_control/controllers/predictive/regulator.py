"""The linear-quadratic problem that stands for all that lies beyond a plan's horizon."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array


@dataclass(frozen=True)
class RegulatorProblem:
    """An ordinary LQR problem (A, B, Q, R) in the state s = (the previous input, x).

    Its input is u - `carried` s. Its Riccati solution prices a plan's last input and state together.
    """

    A: Array
    B: Array
    Q: Array
    R: Array
    carried: Array


def with_move_weight(A: Array, B: Array, Q: Array, R: Array, S: Array) -> RegulatorProblem:
    """For x+ = A x + B u, at a cost of x'Q x + u'R u + (u - previous)'S (u - previous) a step.

    Completing the square in u removes the product of u and the previous input from the cost.
    """
    states, inputs = B.shape
    share = np.linalg.solve(R + S, S)
    carried = np.hstack([share, np.zeros((inputs, states))])
    by_input = np.vstack([np.eye(inputs), B])
    transition = by_input @ carried
    transition[inputs:, inputs:] = A
    cost = np.zeros(transition.shape)
    cost[:inputs, :inputs] = S - S @ share
    cost[inputs:, inputs:] = Q
    return RegulatorProblem(transition, by_input, cost, R + S, carried)
