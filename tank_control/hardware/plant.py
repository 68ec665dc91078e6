"""A real rig as the loop's plant: sampled on a fixed grid, and driven through the safety rules."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, Mask, clip
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.port import Port
from tank_control.hardware.wiring import Wiring
from tank_control.plants.rig import Rig
from tank_control.safety.supervisor import SafetySettings, Supervisor
from tank_control.signals import Command, Measurement, SafetyState

_log = logging.getLogger(__name__)
_JUST_AFTER = 1e-4  # s
_REPEAT_WARNING = 10.0  # s


@dataclass(slots=True)
class _Sample:
    step: int
    applied: Array
    limited: Mask


class HardwarePlant:
    """Call `poll` when `due`, when bytes arrive, and after any change. It never waits.

    Step k is due at the start plus k periods, so the clock cannot drift. A step that comes while the device
    is still answering an earlier one is NaN, and one that this process sleeps through is left out.
    """

    def __init__(
        self, rig: Rig, settings: HardwareSettings, safety: SafetySettings, period: float, run: int, port: Port
    ) -> None:
        self._rig, self._settings, self._period, self._run, self._port = rig, settings, period, run, port
        self.wiring = Wiring(rig, settings, port)
        self.link = self.wiring.link
        self._off = np.zeros(len(rig.inputs))
        resolution = np.abs(self.wiring.sensors.scale)
        self.supervisor = Supervisor(rig, self._with_run_on(safety), period, run, self._off, resolution)
        self.overruns = 0
        """Steps that could not be sampled in time."""
        self.failed_sensors: list[str] = []
        self._active = False
        self._start: float | None = None
        self._next_step = 0
        self._queue: list[_Sample] = []  # the reading on its way is for the first
        self._limited = self._overridden = np.zeros(len(rig.inputs), dtype=bool)
        self._acting, self._inputs = self.link.acting, self._off
        self._sum, self._summed_from, self._summed_to = self._off, 0.0, 0.0
        self._failures, self._problem, self._warned_at = 0, "", -math.inf

    def configure(self, safety: SafetySettings) -> None:
        """Take new safety settings, also while running."""
        self.supervisor.configure(self._with_run_on(safety))

    def _with_run_on(self, safety: SafetySettings) -> SafetySettings:
        """The guard must leave room for a cut that never arrives, so that the pumps run on until the watchdog."""
        run_on = (self.link.driver.watchdog or 0.0) + self._settings.answer_timeout
        return safety.model_copy(update={"delay": (safety.delay or 0.0) + run_on})

    def open(self) -> None:
        """Connect, with the pumps off."""
        self.wiring.connect()

    def close(self) -> None:
        """Turn the pumps off and disconnect."""
        self._active = False
        self.wiring.close()

    def activate(self) -> None:
        """Obey commands. The first activation starts the clock."""
        self._active = True
        if self._start is None:
            self._start = self._summed_from = self._summed_to = self._port.now()

    def deactivate(self) -> None:
        """Keep the pumps off. Sampling goes on, so that the guard knows the levels at the next activation."""
        self._active = False

    @property
    def time(self) -> float:
        """Plant time: seconds since step 0."""
        return 0.0 if self._start is None else self._port.now() - self._start

    @property
    def state(self) -> SafetyState:
        """Why the pumps are, or are not, following the commands."""
        if not self.link.online:
            return SafetyState.OFFLINE
        return self.supervisor.state if self._active else SafetyState.STOPPED

    def offer(self, command: Command) -> str:
        """Take a command, or return why not."""
        return self.supervisor.offer(command, self.time) if self._active else "the plant is not active"

    @property
    def due(self) -> float:
        """When `poll` must next be called, on the port's clock."""
        if self._start is None:
            return self.link.due
        if self._queue and not self.link.waiting:
            return -math.inf
        due = min(self.link.due, self._start + self._next_step * self._period)
        if self.link.outputs != self.wiring.pumps.off:
            due = min(due, self._start + self.supervisor.expires_at + _JUST_AFTER)
        return due

    def poll(self) -> list[Measurement]:
        """Do what is due, and return the samples that are now complete."""
        # First, so that a process which has slept does not feed the watchdog with a command that has expired.
        self._drive()
        self._poll_link()
        self._queue_step()
        measurements = self._complete() if self._queue and not self.link.waiting else []
        self._poll_link()
        self._report_link()
        return measurements

    def _drive(self) -> None:
        if self._active and self.link.online:
            self.link.outputs, short = self.wiring.pumps.command(self.supervisor.output(self.time))
            self._overridden = self.supervisor.limited | short
        else:
            self.link.outputs, self._overridden = self.wiring.pumps.off, np.ones(len(self._off), dtype=bool)
        self._limited = self._limited | self._overridden

    def _poll_link(self) -> None:
        was_online = self.link.online
        self.link.poll()
        if self.link.acting != self._acting:
            self._integrate(self._port.now())
            self._acting, self._inputs = self.link.acting, self.wiring.pumps.inputs(self.link.acting)
        if self.link.failures != self._failures:
            self._failures, self._limited = self.link.failures, np.ones(len(self._off), dtype=bool)
        if self.link.online != was_online:
            self._drive()

    def _integrate(self, now: float) -> None:
        self._sum, self._summed_to = self._sum + self._inputs * (now - self._summed_to), now

    def _queue_step(self) -> None:
        now = self._port.now()
        if self._start is None or now < self._start + self._next_step * self._period:
            return
        step = max(self._next_step, int((now - self._start) / self._period)) if self._next_step else 0
        self._overrun(step - self._next_step, "this process did not get to run")
        if step == 0:
            self._start, applied, self._limited = now, self._off, np.zeros(len(self._off), dtype=bool)
        elif self._summed_to == self._summed_from:
            applied = self._inputs
        else:
            self._integrate(now)
            applied = clip(self._sum / (now - self._summed_from), self._rig.input_min, self._rig.input_max)
        self._queue.append(_Sample(step, applied, self._limited))
        self._next_step, self._limited = step + 1, np.zeros(len(self._off), dtype=bool)
        self._sum, self._summed_from, self._summed_to = self._off, now, now
        if len(self._queue) == 1:
            self.link.ask()

    def _complete(self) -> list[Measurement]:
        """The sample that has its reading, and those that it kept waiting, but for the last, which is read now."""
        counts, missing = self.link.counts, np.full(len(self._rig.sensors), np.nan)
        done, self._queue = (self._queue[:-1], self._queue[-1:]) if len(self._queue) > 1 else (self._queue, [])
        values = missing if counts is None else self.wiring.sensors.levels(counts)
        if counts is not None:
            self._overrun(len(done) - 1, "the device took longer than a period to answer")
            self._report_sensors(values)
        if self._queue:
            self.link.ask()
        return [self._measure(sample, missing if at else values) for at, sample in enumerate(done)]

    def _measure(self, sample: _Sample, values: Array) -> Measurement:
        self.supervisor.observe(sample.step, values, sample.applied)
        self._drive()
        return Measurement(
            run=self._run,
            step=sample.step,
            time=sample.step * self._period,
            values=values,
            applied=sample.applied,
            safety=self.state,
            limited=sample.limited,
        )

    def _overrun(self, steps: int, cause: str) -> None:
        self.overruns += steps
        if steps and self.time - self._warned_at >= _REPEAT_WARNING:
            self._warned_at = self.time
            _log.warning("Overrun: %s, and %d samples are lost so far. Lengthen the period.", cause, self.overruns)

    def _report_sensors(self, values: Array) -> None:
        failed = [name for name, value in zip(self._rig.sensors, values, strict=True) if math.isnan(value)]
        for name in failed:
            if name not in self.failed_sensors:
                _log.warning("The sensor of %s reads outside its range. Check its wires and its calibration.", name)
        self.failed_sensors = failed

    def _report_link(self) -> None:
        if self.link.problem != self._problem:
            self._problem = self.link.problem
            if self._problem:
                _log.error("%s Trying again until it is back.", self._problem)
            else:
                _log.info("Connected to %s.", self.link.driver.identity)
