"""The plan's first move as a linear gain, which it is near the operating point while no limit is reached."""

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.nonlinear_mpc.aims import Outlook
from tank_control.controllers.nonlinear_mpc.problem import Problem


def first_move_gain(problem: Problem) -> Array:
    """The K of u - us = -K (previous input - us, x - xs), outside any zone."""
    rig = problem.rig
    point = rig.nearest_point
    inputs = len(rig.inputs)
    count = len(problem.intervals)
    units = problem.cost.units
    steady = np.concatenate([point.input - rig.effective_min, point.state]) / units
    outlook = Outlook(np.zeros((1, len(rig.states))), point.value[None], np.zeros(count + 1, dtype=np.intp))
    linearised = problem.prediction.about(np.tile(steady, (count, 1)), outlook.inflow)

    def first_move(before: Array) -> Array:
        matrix, right, bounds = problem.without_model(outlook, before[:inputs])
        matrix = problem.with_model(matrix, right, linearised, before[inputs:])
        no_bounds = np.full(len(bounds), np.inf)
        _, solution, _ = problem.qp.solve(matrix, right, no_bounds, np.zeros(len(bounds), dtype=bool))
        return solution[:inputs]

    at_rest = first_move(steady)
    scaled = np.column_stack([at_rest - first_move(steady + change) for change in np.eye(len(steady))])
    gain: Array = units[:inputs, None] * scaled / units
    return gain
