"""The past inputs that a plan depends on."""

from collections.abc import Sequence

import numpy as np

from tank_control.arrays import Array, clip
from tank_control.estimators.delay_line import DelayLine, delay_steps
from tank_control.plants.rig import Rig
from tank_control.signals import Estimate


class InputHistory:
    """The inputs that are still on their way through the rig's delay, and the one from which a plan moves on."""

    def __init__(self, rig: Rig, period: float) -> None:
        self._rig = rig
        self.delay_steps = delay_steps(rig, period)
        self.reset()

    def reset(self) -> None:
        """Forget everything."""
        self._line: DelayLine | None = None
        self._step = 0
        self._acted: Array | None = None
        self.commanded: Array | None = None  # the controller's last input; None after a failed solve

    def pending(self, estimate: Estimate) -> Sequence[Array]:
        """The inputs that will act before this step's does, one a period. Call it at every step."""
        if self._line is None:
            self._line = DelayLine(self.delay_steps, estimate.applied)
        for _ in range(min(estimate.step - self._step, self.delay_steps)):
            self._acted = self._line.push(estimate.applied)
        self._step = estimate.step
        return self._line.pending

    def acted(self, estimate: Estimate) -> Array:
        """The input that acted in the last period."""
        if self.delay_steps:
            self.pending(estimate)
        return estimate.applied if self._acted is None else self._acted

    def previous(self, estimate: Estimate) -> Array:
        """The last command or, where the plant overrode it, the applied input.

        The applied input alone will not do: a converter could round each small move away.
        """
        previous = estimate.applied
        if self.commanded is not None:
            overridden = estimate.limited if estimate.limited.size else False
            previous = np.where(overridden, previous, self.commanded)
        return clip(previous, self._rig.effective_min, self._rig.input_max)
