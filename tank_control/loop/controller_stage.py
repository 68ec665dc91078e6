"""From an estimate and a reference to a command: bumpless transfer, and what to do when a solve fails."""

import math
from dataclasses import replace
from time import perf_counter

import numpy as np

from tank_control.arrays import Array, all_finite, clip
from tank_control.controllers.base import Controller, Decision, estimator_of
from tank_control.controllers.parts.dead_zones import DeadZones
from tank_control.experiments.experiment import Experiment
from tank_control.loop.stage import Stage
from tank_control.signals import Command, DisturbanceKind, Estimate, Reference, Status

_OVERRIDE = 0.05  # of an input's range: a larger gap between the command and `applied` is not rounding
_SWITCHED_OFF = 0.005  # the same, where `applied` is the safe value
_NEGLIGIBLE = 1e-12  # of an input's range: an offset that has decayed to this is dropped


class ControllerStage(Stage[Command]):
    """Runs the controller.

    A retuned or switched controller waits for an estimate that it can use, and the old one runs until then.
    After a failed solve the last good input holds until `safety.timeout`, and then the inputs go safe.
    """

    section = "controller"
    part: Controller

    def __init__(self, experiment: Experiment, sender: str = "") -> None:
        super().__init__(experiment, sender)
        self._run_newest()
        self._good: Array = np.zeros(0)  # the last input that could be used
        self._good_step = 0

    def _design(self, experiment: Experiment) -> Controller:
        controller: Controller = experiment.build("controller")
        takeover_time = max(10 * experiment.period, experiment.rig.time_scale / 4)
        controller.settings = controller.settings.derive(takeover_time=takeover_time)
        return controller

    def answer(self, estimate: Estimate, reference: Reference) -> Command | None:
        """The command of a step; the same one again for a repeated step; None for an old one."""
        last = self._previous(estimate)
        if last is not None and estimate.step <= last.step:
            return last if estimate.step == last.step else None
        began = perf_counter()
        refusal = self.part.refusal(estimate.disturbance_kind, estimate.extra_kind)
        self.problem = refusal and f"the controller refuses the estimate: {refusal}"
        if last is None or (self.part is not self._running and not refusal):
            last = None
            self._begin(estimate)

        decision = self._decide(estimate, reference, last)
        rig = self._running.rig
        if decision.status < Status.NOT_CONVERGED:
            self._good = clip(decision.input, rig.input_min, rig.input_max)
            if self._dead_zones.exist and self._running.turns_off and not self._running.first_release:
                self._good = self._dead_zones.turn_off(self._good)
            self._good_step = estimate.step
        elif (estimate.step - self._good_step) * self._running.period >= self._timeout * (1 - 1e-9):
            self._good = np.zeros(self._good.shape)

        command = Command(
            input=self._good,
            status=decision.status,
            detail=decision.detail,
            solve_time=perf_counter() - began,
            prediction_times=decision.prediction_times,
            prediction=decision.prediction.ravel(),
            estimate_sender=estimate.sender,
            reference_sender=reference.sender,
        )
        return self._sign(command, estimate, last)

    def largest_error(self, estimate: Estimate, reference: Reference) -> float | None:
        """The largest distance of a controlled level from its set point; None if these do not fit the rig."""
        if self._fault(estimate, reference):
            return None
        return float(np.abs(self._running.outputs(estimate) - reference.value).max())

    def _run_newest(self) -> None:
        """Make the newest revision's controller the one that runs."""
        self._running = self.part
        self._timeout = self.experiment.timeout
        self._dead_zones = DeadZones(self.part.rig)
        self._started = False
        self._source: tuple[str, int, int] | None = None  # of the estimates that the running controller knows
        self._offset: Array | None = None  # what is left of the gap to the input that it took over

    def _begin(self, estimate: Estimate) -> None:
        self._run_newest()
        input_count = len(self.part.rig.inputs)
        is_usable = estimate.applied.shape[-1] == input_count and all_finite(estimate.applied)
        self._good = estimate.applied if is_usable else np.zeros(input_count)
        self._good_step = estimate.step

    def _decide(self, estimate: Estimate, reference: Reference, last: Command | None) -> Decision:
        controller = self._running
        if fault := self._fault(estimate, reference):
            return Decision(self._good, Status.FAILED, fault)
        estimate = self._with_limited(estimate, last)
        if not self._started:
            controller.start(estimate, reference)
            self._started = True
        result = controller.step(estimate, reference)
        decision = result if isinstance(result, Decision) else Decision(np.asarray(result, dtype=float))
        if decision.status >= Status.NOT_CONVERGED:
            return decision
        if decision.input.shape != estimate.applied.shape or not all_finite(decision.input):
            # Its state may be spoilt too, so it starts afresh.
            self._started = False
            self._source = None
            return Decision(self._good, Status.FAILED, "the controller's input is not one finite number a pump")
        if estimator_of(estimate) != self._source:
            self._source = estimator_of(estimate)
            return self._take_over(decision, estimate.applied) if estimate.step else decision
        return decision if self._offset is None else self._ease(decision, self._offset)

    def _take_over(self, decision: Decision, applied: Array) -> Decision:
        """Bumpless transfer from `applied`: through the controller's integrator, or else an offset that decays."""
        controller = self._running
        self._offset = None
        if not controller.eases_in:
            return decision
        if not controller.absorb(applied - decision.input):
            self._offset = applied - self._clipped(decision.input)
        return replace(decision, input=applied)

    def _ease(self, decision: Decision, offset: Array) -> Decision:
        controller = self._running
        time_constant = controller.settings.takeover_time
        offset = offset * (math.exp(-controller.period / time_constant) if time_constant else 0.0)
        ranges = controller.rig.input_max - controller.rig.input_min
        self._offset = offset if (np.abs(offset) > _NEGLIGIBLE * ranges).any() else None
        return replace(decision, input=self._clipped(decision.input) + offset)

    def _clipped(self, inputs: Array) -> Array:
        rig = self._running.rig
        return clip(inputs, rig.input_min, rig.input_max)

    def _with_limited(self, estimate: Estimate, last: Command | None) -> Estimate:
        """The estimate with `limited` inferred, where the plant does not say."""
        if estimate.limited.shape == estimate.applied.shape:
            return estimate
        rig = self._running.rig
        ranges = rig.input_max - rig.input_min
        sent = estimate.applied if last is None else last.input
        gap = np.abs(estimate.applied - sent)
        switched_off = (estimate.applied == 0) & (gap > _SWITCHED_OFF * ranges)
        return replace(estimate, limited=switched_off | (gap > _OVERRIDE * ranges))

    def _fault(self, estimate: Estimate, reference: Reference) -> str:
        """Why the running controller must not see these, which another program may have sent."""
        rig = self._running.rig
        kind = estimate.disturbance_kind
        if refusal := self._running.refusal(kind, estimate.extra_kind):
            return f"the controller refuses the estimate: {refusal}"
        needed = [
            ("estimate's state", estimate.state, rig.states),
            ("estimate's applied input", estimate.applied, rig.inputs),
            ("reference", reference.value, rig.outputs),
        ]
        if kind != DisturbanceKind.NONE:
            names = rig.sensors if kind == DisturbanceKind.OUTPUT else rig.states
            needed.append(("estimate's disturbance", estimate.disturbance, names))
        if reference.rate.size:
            needed.append(("reference's rate", reference.rate, rig.outputs))
        for what, values, names in needed:
            if values.shape[-1] != len(names):
                return f"the {what} has {values.size} values, but needs one for each of {', '.join(names)}"
            if not all_finite(values):
                return f"the {what} is not finite"
        if estimate.measured.shape[-1] not in (0, len(rig.sensors)):
            return f"the estimate has {estimate.measured.size} readings, but the rig has {len(rig.sensors)} sensors"
        if reference.preview.size != reference.preview_times.size * len(rig.outputs):
            return "the reference's preview does not have one row for each of its times"
        return ""
