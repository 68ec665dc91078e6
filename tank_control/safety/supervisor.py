"""Which commands a plant obeys, and what it sends to its pumps."""

import logging
import math

import numpy as np

from tank_control.arrays import Array, all_finite, clip
from tank_control.plants.guards.base import Guard
from tank_control.plants.guards.options import GuardOptions
from tank_control.plants.rig import Rig
from tank_control.settings import Settings, setting
from tank_control.signals import Command, SafetyState

_log = logging.getLogger(__name__)
_ROUNDING = 1e-9  # of a time, as a share of the period


class SafetySettings(Settings):
    """When the plant stops its pumps."""

    timeout: float | None = setting(
        None,
        "The pumps stop after this long with no good command. Default: three periods, at least 1 s.",
        unit="s",
        gt=0,
    )
    overflow_guard: bool = setting(True, "Cut the pumps that could overflow a tank.")
    sensor_check: bool = setting(True, "Let the guard test a sensor that seems to lie, and name one that has failed.")
    delay: float | None = setting(
        None, "Sensor and pump delay that the guard allows for. Default: the simulated delays.", unit="s", ge=0
    )


class Supervisor:
    """The safety rules. Times are plant time, in s since step 0.

    The plant calls `observe` with each sample, `offer` with each command, and `output` whenever it drives
    the pumps. `initial` holds until the first command or the timeout. `settings` has no open value.

    `run_on` is the time for which a device keeps its inputs if a cut never reaches it. With `first_release`, the guard
    acts as it did in release 1.0, which believed every reading and left a tank with no sensor alone.
    """

    def __init__(
        self,
        rig: Rig,
        settings: SafetySettings,
        period: float,
        run: int,
        initial: Array,
        resolution: Array | float = 0.0,
        *,
        run_on: float = 0.0,
        first_release: bool = False,
    ) -> None:
        self._rig = rig
        self._period = period
        self._run = run
        self._first_release = first_release
        self._guard_options = GuardOptions(period, math.inf, resolution=resolution, run_on=run_on)
        self._guard_options.unmeasured = not first_release
        self._request = initial  # the input of the last command that was taken
        self._taken_at = 0.0
        self._taken_step = -1
        self._lapsed = False  # that command timed out, and a longer timeout since then must not bring it back
        self._step = 0  # of the last sample
        self._driven_until = 0.0  # the end of the last output
        self.timeout = math.inf
        self._sample: tuple[Array, Array] | None = None
        self.guard: Guard | None = None
        self.sender: str | None = None  # the one that is obeyed
        self.rival: str | None = None  # a second one, heard within the timeout
        self._rival_at = 0.0
        self.stopped = False
        self.failed_sensors: dict[str, str] = {}  # the cause, for each that the guard has found to lie
        self.refused = 0
        self.refusal = ""  # why the last refused command was
        self.state = SafetyState.RUNNING  # of the last output
        self.limited = np.zeros(initial.shape, dtype=bool)  # which inputs the last output clipped or overrode
        self.configure(settings)

    def configure(self, settings: SafetySettings) -> None:
        """Take new settings, also while running."""
        assert settings.timeout is not None
        assert settings.delay is not None
        self._lapsed = self._timed_out(max(self._driven_until, self._step * self._period))
        self.settings = settings
        self.timeout = settings.timeout
        self._guard_options.timeout = settings.timeout
        self._guard_options.delay = settings.delay
        self._guard_options.sensor_check = settings.sensor_check and not self._first_release
        if not settings.overflow_guard:
            self.guard = None
            self.failed_sensors = {}
            return
        if self.guard:
            return
        self.guard = self._rig.guard(self._guard_options)
        for warning in self.guard.warnings():
            _log.warning("%s", warning)
        if self._sample:  # turned on while running: it must know the levels before the next output
            self.guard.observe(*self._sample, 0.0)

    def observe(self, step: int, values: Array, applied: Array) -> None:
        """Take in the sample of `step`, with the mean input since the one before."""
        elapsed = (step - self._step) * self._period
        self._step = step
        self._sample = values, applied
        if self.rival is not None and self._beyond_timeout(step * self._period - self._rival_at):
            self.rival = None
        if self.guard:
            self.guard.observe(values, applied, elapsed)
            self._note_failures(self.guard.failed_sensors)

    def _note_failures(self, failed: dict[str, str]) -> None:
        for name in failed.keys() - self.failed_sensors.keys():
            _log.error(
                "At %g s the sensor of %s has failed: %s. Its pumps or heaters stay off until the plant is resumed.",
                self._step * self._period,
                name,
                failed[name],
            )
        self.failed_sensors = failed

    def rearm(self) -> None:
        """Believe the failed sensors again, as after a resume."""
        if self.guard:
            self.guard.rearm()
        self.failed_sensors = {}

    @property
    def expires_at(self) -> float:
        """The time after which the pumps stop, unless a good command comes first."""
        return self._taken_at + self.timeout

    def _beyond_timeout(self, age: float) -> bool:
        return age > self.timeout + _ROUNDING * self._period

    def _timed_out(self, now: float) -> bool:
        return self._lapsed or self._beyond_timeout(now - self._taken_at)

    def offer(self, command: Command, now: float) -> str:
        """Take a command, or return why not."""
        if refusal := self._fault(command, now):
            self.refused += 1
            self.refusal = refusal
            return refusal
        if command.step > self._taken_step:  # a hung controller that repeats itself must still time out
            self._taken_at = now
            self._lapsed = False
        if command.sender == self.rival:
            self.rival = None
        self._request = command.input
        self._taken_step = command.step
        self.sender = command.sender
        return ""

    def _fault(self, command: Command, now: float) -> str:
        if command.run != self._run:
            return "it belongs to another run"
        if command.input.shape[-1:] != self._request.shape[-1:]:
            return f"it has {command.input.size} inputs, but the rig has {len(self._rig.inputs)}"
        if not all_finite(command.input):
            return "its input is not finite"
        if command.step > self._step:
            return "its step has not been sampled yet"
        just_after = now + 2 * _ROUNDING * self._period  # a second controller takes over at the timeout itself
        if self.sender not in (None, command.sender) and not self._timed_out(just_after):
            if self.rival is None:
                _log.warning('A second controller, "%s", is ignored while "%s" is obeyed.', command.sender, self.sender)
            self.rival = command.sender
            self._rival_at = now
            return "it comes from a second controller"
        if command.step < self._taken_step:
            return "it is older than the last one taken"
        if self._beyond_timeout(now - command.step * self._period):
            return "it is older than safety.timeout"
        return ""

    def output(self, now: float, hold: float = 0.0) -> Array:
        """What to send to the pumps from `now`, for a plant that cannot change it again for `hold` seconds."""
        self._driven_until = now + hold
        if self.stopped or self._timed_out(now + hold):
            self.state = SafetyState.STOPPED if self.stopped else SafetyState.TIMED_OUT
            self.limited = np.ones(self._request.shape, dtype=bool)
            return np.full(self._request.shape, self._rig.safe_input)
        inputs = clip(self._request, self._rig.input_min, self._rig.input_max)
        self.state = SafetyState.RUNNING
        self.limited = inputs != self._request
        if self.guard and (override := self.guard.override(inputs)):
            inputs, overridden = override
            self.state = SafetyState.GUARDED
            self.limited = self.limited | overridden
        return inputs
