"""A real rig as the loop's plant: sampled on a fixed grid, and driven through the safety rules."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, Mask, clip
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.ports.port import Port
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


class _MeanInput:
    """The mean of the input that has acted since the last sample."""

    def __init__(self, inputs: Array) -> None:
        self._inputs = inputs
        self.restart(0.0)

    def restart(self, now: float) -> None:
        """Begin a new interval."""
        self._began_at = now
        self._changed_at = now
        self._integral = np.zeros(len(self._inputs))

    def change(self, inputs: Array, now: float) -> None:
        """From `now` on, `inputs` act."""
        self._integral = self._integral + self._inputs * (now - self._changed_at)
        self._changed_at = now
        self._inputs = inputs

    def until(self, now: float) -> Array:
        """The mean over the interval so far."""
        if self._changed_at == self._began_at:
            return self._inputs
        self.change(self._inputs, now)
        return self._integral / (now - self._began_at)


class HardwarePlant:
    """Call `poll` when `due`, when bytes arrive, and after any change. It never waits.

    Step k is due at the start plus k periods, so the clock cannot drift. A step that comes while the device
    is still answering an earlier one is NaN, and one that this process sleeps through is left out.
    """

    def __init__(
        self, rig: Rig, settings: HardwareSettings, safety: SafetySettings, period: float, run: int, port: Port
    ) -> None:
        self._rig = rig
        self._period = period
        self._run = run
        self._port = port
        self.wiring = Wiring(rig, settings, port)
        self.link = self.wiring.link
        self._safe = self.wiring.pumps.safe
        resolution = self.wiring.sensors.resolution
        self.supervisor = Supervisor(rig, safety, period, run, self._safe, resolution, run_on=self.wiring.run_on)
        self.overruns = 0
        """Steps that could not be sampled in time."""
        self.failed_sensors: list[str] = []
        self.stopped_by: list[str] = []
        """The switches that have stopped the plant since `rearm`."""

        self._active = False
        self._start: float | None = None
        self._next_step = 0
        self._queue: list[_Sample] = []  # the reading on its way is for the first
        self._limited = self._flags(False)  # the inputs that were overridden since the last sample
        self._acting = self.link.acting
        self._mean_input = _MeanInput(self._safe)

        self._link_failures = 0
        self._link_problem = ""
        self._overrun_warned_at = -math.inf
        self._sensor_warned_at: dict[str, float] = {}

    def configure(self, safety: SafetySettings) -> None:
        """Take new safety settings, also while running."""
        self.supervisor.configure(safety)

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
            self._start = self._port.now()

    def deactivate(self) -> None:
        """Keep the pumps off. Sampling goes on, so that the guard knows the levels at the next activation."""
        self._active = False

    def rearm(self) -> None:
        """Forget the failed sensors, and the switches that stopped the plant and have closed again."""
        self.supervisor.rearm()
        self.stopped_by = [name for name in self.stopped_by if name in self.link.open_switches]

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

    def _flags(self, value: bool) -> Mask:
        return np.full(len(self._safe), value)

    def _drive(self) -> None:
        if self._active and self.link.online:
            self.link.outputs, short = self.wiring.pumps.command(self.supervisor.output(self.time))
            self._limited = self._limited | self.supervisor.limited | short
        else:
            self.link.outputs = self.wiring.pumps.off
            self._limited = self._flags(True)

    def _poll_link(self) -> None:
        link = self.link
        was_online = link.online
        link.poll()
        if link.acting != self._acting:
            self._acting = link.acting
            self._mean_input.change(self.wiring.pumps.inputs(link.acting), self._port.now())
        if link.failures != self._link_failures:
            self._link_failures = link.failures
            self._limited = self._flags(True)
        if link.tripped:
            self._stop_for_switches()
        if link.online != was_online:
            self._drive()

    def _stop_for_switches(self) -> None:
        for name in self.link.tripped:
            if name not in self.stopped_by:
                self.stopped_by.append(name)
                _log.error("The switch %s has opened, or its wire is broken. The plant is stopped until resumed.", name)
        self.supervisor.stopped = True
        self._drive()
        self.link.tripped = []

    def _queue_step(self) -> None:
        now = self._port.now()
        if self._start is None or now < self._start + self._next_step * self._period:
            return
        if self._next_step == 0:
            self._start = now
            sample = _Sample(0, self._safe, self._flags(False))
        else:
            step = max(self._next_step, int((now - self._start) / self._period))
            self._overrun(step - self._next_step, "this process did not get to run")
            applied = clip(self._mean_input.until(now), self._rig.input_min, self._rig.input_max)
            sample = _Sample(step, applied, self._limited)
        self._queue.append(sample)
        self._next_step = sample.step + 1
        self._limited = self._flags(False)
        self._mean_input.restart(now)
        if len(self._queue) == 1:
            self.link.ask()

    def _complete(self) -> list[Measurement]:
        """The sample that has its reading, and those that it kept waiting, but for the last, which is read now."""
        first, *later = self._queue
        skipped = later[:-1]
        self._queue = later[-1:]
        missing = np.full(len(self._rig.sensors), np.nan)
        values = missing
        if self.link.counts is not None:
            values = self.wiring.sensors.levels(self.link.counts)
            self._overrun(len(skipped), "the device took longer than a period to answer")
            self._report_sensors(values)
        if self._queue:
            self.link.ask()
        return [self._measure(first, values), *(self._measure(sample, missing) for sample in skipped)]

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
        if steps and self.time - self._overrun_warned_at >= _REPEAT_WARNING:
            self._overrun_warned_at = self.time
            _log.warning("Overrun: %s, and %d samples are lost so far. Lengthen the period.", cause, self.overruns)

    def _report_sensors(self, values: Array) -> None:
        failed = [name for name, value in zip(self._rig.sensors, values, strict=True) if math.isnan(value)]
        for name in failed:
            # A loose wire fails anew at every other sample.
            is_news = self.time - self._sensor_warned_at.get(name, -math.inf) >= _REPEAT_WARNING
            if name not in self.failed_sensors and is_news:
                self._sensor_warned_at[name] = self.time
                _log.warning("The sensor of %s %s", name, self.wiring.sensor_fault(name))
        self.failed_sensors = failed

    def _report_link(self) -> None:
        if self.link.problem != self._link_problem:
            self._link_problem = self.link.problem
            if self._link_problem:
                _log.error("%s Trying again until it is back.", self._link_problem)
            else:
                _log.info("Connected to %s.", self.link.driver.identity)
