"""The base of a learnt controller, and the scaled vectors that it shares with the Gymnasium environment."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tank_control.arrays import Array, clip
from tank_control.controllers.base import Controller, estimated_levels
from tank_control.signals import DisturbanceKind, Estimate, Reference

Observation = NDArray[np.float32]

OBSERVATION_LIMIT = 10.0


class Policy(Controller):
    """A controller that maps the observation of `environment` to its action. Define `act`.

    The observation is a float32 vector, clipped to plus or minus 10. Its parts, in order:

    | Part | Length | Scaled as |
    | --- | --- | --- |
    | Error, set point less reading | outputs | A share of each output's `rig.span` |
    | Set point | outputs | Its distance from the operating point, as a share of the span |
    | Estimated state | states | Likewise |
    | Applied input | inputs | An action |
    | Estimated disturbance | none, sensors or states | The share of the span by which it moves a state |

    An action has one entry an input: -1 is its `input_min`, and 1 its `input_max`.

    Example:
        >>> class Integral(Policy):
        ...     def act(self, observation):
        ...         error, _, _, applied = observation
        ...         return [applied + 0.5 * error]
        >>> policy = Integral(load_rig("quanser_single"), Integral.Settings(), period=1.0)
        >>> level = np.array([0.15])
        >>> estimate = Estimate(state=level, measured=level, applied=np.array([11.0]))
        >>> policy.step(estimate, Reference(value=np.array([0.18]))).round(2).tolist()
        [11.55]
    """

    @abstractmethod
    def act(self, observation: Observation) -> ArrayLike:
        """The action for an observation. A policy with a memory clears it in `start`."""

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        action = np.asarray(self.act(observe(self, estimate, reference)), dtype=float)
        if action.shape != estimate.applied.shape or not np.isfinite(action).all():
            return action  # unscaled, so that the loop refuses it
        return input_of(self, action)


def observe(controller: Controller, estimate: Estimate, reference: Reference) -> Observation:
    """The observation of a step, as `Policy` describes it. Leading axes are a batch."""
    rig = controller.rig
    origin = rig.nearest_point.state
    outputs = controller.outputs(estimate)
    set_point = np.broadcast_to(reference.value, outputs.shape)
    parts = [
        (set_point - outputs) / rig.span[rig.output_index],
        (set_point - origin[rig.output_index]) / rig.span[rig.output_index],
        (estimated_levels(rig, estimate) - origin) / rig.span,
        2 * (estimate.applied - rig.input_min) / (rig.input_max - rig.input_min) - 1,
    ]
    if estimate.disturbance_kind == DisturbanceKind.OUTPUT:
        parts.append(estimate.disturbance / rig.span[rig.sensor_index])
    elif estimate.disturbance_kind == DisturbanceKind.INFLOW:
        parts.append(estimate.disturbance / rig.capacity * rig.time_scale / rig.span)
    return clip(np.concatenate(parts, axis=-1), -OBSERVATION_LIMIT, OBSERVATION_LIMIT).astype(np.float32)


def input_of(controller: Controller, action: Array) -> Array:
    """The input that an action stands for, within its limits."""
    rig = controller.rig
    inputs = rig.input_min + (action + 1) / 2 * (rig.input_max - rig.input_min)
    return clip(inputs, rig.input_min, rig.input_max)
