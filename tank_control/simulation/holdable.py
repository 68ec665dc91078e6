"""Which set points each true plant of a batch could hold.

It solves the balance of `plants/steady` for all draws at once. One by one would take longer than simulating them.
"""

import numpy as np

from tank_control.arrays import Array, Mask, clip, matvec
from tank_control.experiments.experiment import Experiment
from tank_control.plants.rig import Rig

_BALANCED = 1e-6  # of a span, in one time constant


def holdable(experiment: Experiment, true_rig: Rig, set_points: Array, inflow: Array) -> Mask:
    """Whether each draw's plant holds its row of `set_points` under its row of `inflow`, with a reserve.

    Newton's method runs within the allowed levels and inputs, so it finds a balance only if there is one there.
    The unknowns z are the states' coordinates and the inputs, each divided by its usual size.
    """
    rig = experiment.rig
    states = len(rig.states)
    outputs = rig.output_index
    scale = np.concatenate([np.full(states, np.abs(true_rig.coordinates(true_rig.span)).max()), true_rig.input_range])
    low, high = (bound / scale for bound in _bounds(experiment, true_rig))
    free = np.setdiff1d(np.arange(len(scale)), outputs)
    has_spare_inputs = len(rig.inputs) > len(outputs)

    usual_flow = rig.capacity_at(rig.search_start) * rig.span / rig.time_scale

    def imbalance(z: Array) -> tuple[Array, Array]:
        """In spans a time constant, and its Jacobian by the free unknowns."""
        values = z * scale
        net, by_state, by_input = true_rig.net_inflow(values[..., :states], values[..., states:])
        jacobian = np.concatenate([by_state, by_input], axis=-1) * scale / usual_flow[:, None]
        return (net + inflow) / usual_flow, jacobian[..., free]

    middle_inputs = true_rig.effective_min + true_rig.input_range / 2
    start = np.concatenate([true_rig.coordinates(rig.nearest_point.state), middle_inputs])
    z = np.tile(clip(start / scale, low, high), (len(set_points), 1))
    z[:, outputs] = true_rig.coordinates(set_points, outputs) / scale[outputs]
    allowed = ((z >= low) & (z <= high)).all(axis=1)
    z = clip(z, low, high)
    for _ in range(30 if has_spare_inputs else 6):
        residual, jacobian = imbalance(z)
        if has_spare_inputs:  # what presses on its limit is left there, and the rest make up for it
            step = _shortest_step(jacobian, residual)
            stuck = ((z[:, free] <= low[free]) & (step < 0)) | ((z[:, free] >= high[free]) & (step > 0))
            jacobian = jacobian * ~stuck[:, None, :]
        z[:, free] += _shortest_step(jacobian, residual)
        z = clip(z, low, high)
    held: Mask = allowed & (np.abs(imbalance(z)[0]).max(axis=1) < _BALANCED)
    return held


def _bounds(experiment: Experiment, true_rig: Rig) -> tuple[Array, Array]:
    """The lowest and the highest coordinates and inputs that leave the reserve free."""
    settings = experiment.simulation.metrics
    lowest = np.maximum(true_rig.floor, -np.inf if settings.floor is None else settings.floor)
    highest = true_rig.ceiling - settings.reserve * true_rig.span
    input_reserve = settings.reserve * true_rig.input_range
    return (
        np.concatenate([true_rig.coordinates(lowest), true_rig.effective_min + input_reserve]),
        np.concatenate([true_rig.coordinates(highest), true_rig.input_max - input_reserve]),
    )


def _shortest_step(jacobian: Array, residual: Array) -> Array:
    """The least-squares step, damped just enough for a singular `jacobian`."""
    transposed = np.ascontiguousarray(np.swapaxes(jacobian, 1, 2))
    normal = transposed @ np.ascontiguousarray(jacobian)
    damping = (1e-13 * np.abs(normal).max(axis=(1, 2), keepdims=True) + 1e-30) * np.eye(normal.shape[1])
    gradient = matvec(transposed, residual)
    return np.asarray(np.linalg.solve(normal + damping, -gradient[..., None])[..., 0], dtype=float)
