"""Finds a sensor that gives believable readings which are wrong.

Seen from the controller, a stuck sensor and a leak look alike: the input rises and the reading does not. So a shadow
model stands where the level would be if the sensor lied. While it stands above a reading, three things can happen:

1. The reading answers some change of the inputs as the model expects. That proves the sensor alive, and the shadow
   comes down to it. The controller's own moves usually give this proof, and nothing is disturbed.
2. With no such proof, the shadow comes near danger. Then the inputs are cut as a test, which is safe either way.
3. The reading does not answer the test. The sensor has failed, and its inputs stay cut until `rearm`.

A floating sensor answers a cut of all inputs as the neighbour that it follows does. So a reading that is a copy of
another is tested again, with only those inputs cut that are its own.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import cached_property

import numpy as np

from tank_control.arrays import Array, Indices, Mask
from tank_control.plants.guards.delayed_inputs import DelayedInputs, mean_input
from tank_control.plants.guards.options import GuardOptions
from tank_control.plants.guards.own_inputs import own_inputs
from tank_control.plants.guards.responses import LENGTH, RECENT_STEPS, Response, Responses
from tank_control.plants.guards.shadow import Shadow
from tank_control.plants.rig import Rig

# The check's own step is a whole number of periods. It fits at least this often in each of these times.
_STEPS_A_TIME_CONSTANT = 16
_STEPS_A_FILLING = 12

# Shares of a state's span
_NOTICED_GAP = 0.01  # from here on, proof is looked for
_DOUBTED_GAP = 0.03  # from here on, a test may start
_MOST_UNDOUBTED_GAP = 0.08  # however noisy the readings are
_LEAST_NOISE = 1e-3

_GAP_BY_NOISE = 15.0  # standard deviations, by which noise alone can lift the shadow

# A test starts when so many times the gap would be dangerous. The rest is the margin for the model's error.
_GAP_FACTOR = 2.0
_UNPROVEN_GAP_FACTOR = 3.0

_SHORTEST_WINDOW = 8  # steps
_TRIES_A_WINDOW = 4  # how often in its own length each window is searched for proof
_SHORTEST_INTERVAL = 4  # steps between two such searches
_NOISE_INTERVAL = 32  # steps
_SIGNIFICANT = 7.0  # standard errors
_ALIVE = (0.55, 1.7)  # the share of the expected response that proves a sensor alive
_EXACT = 0.15  # how near to 1 the share must be where there is reason for doubt
_USUAL_BIAS = 0.3  # of the inflow: a weak pump, a wide outlet and a small leak.
# What a sensor that reads as another does, as on a symmetric rig, is forgiven with no test
_SLIGHT_BIAS = 0.12  # of the inflow
_SLIGHT_GAP = 0.08  # of the span
_DEAD = 0.35  # shares of the expected response
_WEAK = 0.7
_MISFIT = 0.2  # of the signal, beyond the noise, in a proof
_MOST_MISSING = 0.25  # of the readings
_DROPOUTS = 3  # separate spells of missing readings that make a wire loose
_LATE_ANSWERS = 3  # to tests at one reading, that make a sensor saturated

_NO_TEST = -1


class Failure(IntEnum):
    """Why a sensor counts as failed."""

    NONE = 0
    NO_ANSWER = 1
    SATURATED = 2
    LOOSE = 3
    IMPOSSIBLY_LOW = 4


_WORKING = int(Failure.NONE)  # numpy compares with a plain number several times faster
CAUSES = {
    Failure.NO_ANSWER: "its reading did not answer a cut. It is stuck or unplugged, or its pump or heater is dead",
    Failure.SATURATED: "its reading stops at one value, and leaves it late. It saturates, or rig.delay is too short",
    Failure.LOOSE: "its readings come and go, and are lower than the model allows. Check for a loose wire",
    Failure.IMPOSSIBLY_LOW: "its reading has fallen further than the model allows, and that cannot be tested safely",
}


class SensorCheck:
    """Call `observe` with each sample, and `held` with each request.

    `failures` has a `Failure` for each sensor, after any axes of a batch. The other arrays have one entry a channel.
    """

    def __init__(self, rig: Rig, options: GuardOptions, readings: Array, applied: Array, filling_time: float) -> None:
        """`readings` and `applied` are the first sample's. No state can cross its span in less than `filling_time`."""
        self._rig = rig
        self._options = options
        longest_step = min(rig.time_scale / _STEPS_A_TIME_CONSTANT, filling_time / _STEPS_A_FILLING)
        self._step_time = options.period * max(1, int(longest_step / options.period))
        longest_window = min(LENGTH, max(4 * _SHORTEST_WINDOW, 4 * rig.time_scale / self._step_time))
        self._windows = [
            2**power for power in range(int(math.log2(_SHORTEST_WINDOW)), int(math.log2(longest_window)) + 1)
        ]

        self.shadow = Shadow(rig, readings)
        self._responses = Responses(readings)
        self._delayed = DelayedInputs(applied)
        self._input_integral: Array | float = 0.0  # since the last step
        self._elapsed = 0.0

        self._span = np.broadcast_to(rig.span[rig.sensor_index], readings.shape).ravel()
        resolution = np.broadcast_to(options.resolution, readings.shape).ravel()
        self._least_noise = np.maximum(_LEAST_NOISE * self._span, resolution / 2)
        self._is_unmeasured = ~np.isin(rig.states, rig.sensors)
        self._known_noise = self._least_noise.copy()  # as it was lately
        self._noticed_gap = np.maximum(_NOTICED_GAP * self._span, resolution)
        self._least_doubted_gap = np.maximum(_DOUBTED_GAP * self._span, 2 * resolution)
        self._doubted_gap = self._least_doubted_gap

        self.failures = np.zeros(readings.shape, dtype=np.int8)
        self._gap: Array = np.zeros(readings.size)
        self._proven: Mask = np.zeros(readings.size, dtype=bool)
        self._test_start = np.full(readings.size, _NO_TEST)  # the step at which a running test began
        self._is_singled_out: Mask = np.zeros(readings.size, dtype=bool)  # it answered a test as another sensor did
        self._tested_reading: Array = np.full(readings.size, np.nan)
        self._late_answers = np.zeros(readings.size, dtype=int)
        self._is_blocked: Mask = np.zeros(readings.size, dtype=bool)  # the shadow itself is in danger
        self._blocked_steps = np.zeros(readings.size, dtype=int)
        self._vouched_for: Indices = np.zeros(0, dtype=np.intp)  # the channels whose next reading is to be believed
        self.is_idle = True  # no test, no failure, and no shadow in danger
        self.is_calm = True  # nor any gap

    def observe(self, readings: Array, applied: Array, elapsed: float) -> None:
        """Take in a sample, `elapsed` seconds after the one before, with the mean input since then."""
        options = self._options
        spells = self._delayed.acting(applied, options.delay / options.period)
        if self._elapsed or elapsed < self._step_time:
            self._input_integral = self._input_integral + elapsed * mean_input(spells)
            self._elapsed += elapsed
            if self._elapsed < self._step_time - options.period / 2:
                return
            elapsed = self._elapsed
            spells = [(np.divide(self._input_integral, elapsed), 1.0)]
            self._input_integral = self._elapsed = 0.0
        if not self.is_idle:  # a failed sensor's readings would make its neighbours seem wrong too
            readings = np.where(self.failures, np.nan, readings)
        rise = self.shadow.advance(readings, spells, min(elapsed, 100 * self._step_time))
        self._responses.add(readings, rise)
        if len(self._vouched_for):
            self.shadow.believe(self._vouched_for, 0.0, 0.0)
            self._vouched_for = self._vouched_for[:0]
        self._gap = self.shadow.gap.ravel()
        noticed = self._gap > self._noticed_gap
        if not self.is_idle:
            self._look_for_proof(np.flatnonzero((noticed | self._is_tested) & (self.failures.ravel() == _WORKING)))
            self._judge_tests()
            self._judge_blocked()
            self._gap = self.shadow.gap.ravel()
            self._note_idleness()
        elif self._responses.steps % _SHORTEST_INTERVAL == 0 and np.count_nonzero(noticed):
            self._look_for_proof(noticed.nonzero()[0])
        self.is_calm = self.is_idle and not np.count_nonzero(noticed)

    def _note_idleness(self) -> None:
        is_blocked = self._is_blocked | (self._blocked_steps > 0)
        self.is_idle = not np.count_nonzero(self._is_tested | is_blocked | self.failures.ravel())

    @property
    def most_feared_levels(self) -> Array:
        """The highest levels that `held` could ask about."""
        levels = self.shadow.levels
        return levels + (_UNPROVEN_GAP_FACTOR - 1) * np.abs(levels - self.shadow.trusting)

    def held(self, endangered: Callable[[Array], Mask], can_cut: Callable[[Mask], Mask]) -> Mask | None:
        """The states whose inputs must be cut for a test, a failure or the shadow's danger; None if there is none.

        Args:
            endangered: For some levels, the states that the request would put or keep in danger, through any other.
            can_cut: For some states, whether a cut would change the inputs that are acting. One flag a member.
        """
        is_open = ~self._is_tested & (self.failures.ravel() == _WORKING)
        doubted = is_open & (self._gap > self._doubted_gap)
        self._is_blocked = np.zeros_like(doubted)
        if np.count_nonzero(doubted):
            factor = np.where(self._proven, _GAP_FACTOR, _UNPROVEN_GAP_FACTOR)
            feared = self.shadow.levels + self._as_states(doubted * (factor - 1) * self._gap)
            # A sensor that lies also hides the level of a tank that is piped to its own.
            feared += (_GAP_FACTOR - 1) * self._is_unmeasured * (self.shadow.levels - self.shadow.trusting)
            doubted &= self._as_channels(endangered(feared))
        if np.count_nonzero(doubted):
            self._is_blocked = doubted & self._as_channels(endangered(self.shadow.levels))
            testable = np.repeat(can_cut(self._as_states(doubted)), len(self._rig.sensors))
            self._start_tests(np.flatnonzero(doubted & testable))
        self._note_idleness()
        held = self._is_tested | self._is_blocked | (self.failures.ravel() != _WORKING)
        return self._as_states(held) if np.count_nonzero(held) else None

    @property
    def spared_inputs(self) -> Mask:
        """The inputs that need no cut for the states that `held` gave, because a test singles one sensor out."""
        shape = self.failures.shape
        is_single = (self._is_tested & self._is_singled_out).reshape(shape)
        needs_all = (self._is_tested & ~self._is_singled_out) | self._is_blocked | (self.failures.ravel() != _WORKING)
        can_spare = is_single.any(axis=-1) & ~needs_all.reshape(shape).any(axis=-1)
        spared: Mask = can_spare[..., None] & ~self._own_inputs[is_single.argmax(axis=-1)]
        return spared

    def rearm(self) -> None:
        """Give the failed sensors another chance. The shadow stays, so one that still lies is found in time again."""
        failures = self.failures.ravel()
        # One that stays in danger would hold the inputs for ever. Whoever resumes has looked at the rig.
        self._vouched_for = np.flatnonzero((failures != _WORKING) & (self._blocked_steps > 0))
        self._proven &= failures == _WORKING
        self._late_answers[:] = 0
        self._blocked_steps[:] = 0
        self.failures[...] = Failure.NONE

    # Channels and states

    @property
    def _is_tested(self) -> Mask:
        is_tested: Mask = self._test_start != _NO_TEST
        return is_tested

    def _as_states(self, values: np.ndarray) -> np.ndarray:
        states = np.zeros(self.shadow.levels.shape, dtype=values.dtype)
        states[..., self._rig.sensor_index] = values.reshape(self.failures.shape)
        return states

    def _as_channels(self, states: Mask) -> Mask:
        return states[..., self._rig.sensor_index].ravel()

    def _noise(self, channels: Indices) -> Array:
        noise: Array = np.maximum(self._responses.noise(channels), self._least_noise[channels])
        return noise

    def _test_age(self, channels: Indices) -> Indices:
        """The steps for which the readings can have shown the cut."""
        delay = math.ceil(self._options.delay / self._step_time - 1e-9)
        age: Indices = self._responses.steps - self._test_start[channels] - delay
        return age

    def _fail(self, channels: Indices, failure: Failure) -> None:
        self.failures.flat[channels] = failure
        self._test_start[channels] = _NO_TEST
        self.shadow.doubt(channels)

    # Proof

    def _look_for_proof(self, channels: Indices) -> None:
        """Try the windows that are due or, during a test, all of them."""
        steps = self._responses.steps
        if not self.is_idle:  # one reading after a cut could match by chance
            channels = channels[~self._is_tested[channels] | (self._test_age(channels) >= 2)]
        if steps % _NOISE_INTERVAL == 0:
            self._known_noise[channels] = self._noise(channels)
            by_noise = np.minimum(_GAP_BY_NOISE * self._known_noise, _MOST_UNDOUBTED_GAP * self._span)
            self._doubted_gap = np.maximum(self._least_doubted_gap, by_noise)
        for window in self._windows:
            if steps % max(window // _TRIES_A_WINDOW, _SHORTEST_INTERVAL) == 0:
                due = channels
            elif self.is_idle:
                break
            else:
                due = channels[self._is_tested[channels]]
            if not len(due) or window >= 2 * steps:
                break
            least_signal = _SIGNIFICANT / _ALIVE[1] * self._known_noise[due]
            could_show = self._responses.expected_signal(window, due) > least_signal
            if np.count_nonzero(could_show):
                channels = np.setdiff1d(channels, self._prove(due[could_show], window), assume_unique=True)

    def _prove(self, channels: Indices, window: int) -> Indices:
        """Believe those of `channels` that have answered the inputs within `window`, and return them."""
        response = self._responses.fit(window, channels)
        answers = (response.share > _ALIVE[0]) & (response.share < _ALIVE[1])
        answers &= response.count >= max(_SHORTEST_WINDOW - 2, (1 - _MOST_MISSING) * min(window, self._responses.steps))
        if not answers.any():
            return channels[:0]
        noise = self._noise(channels)
        signal = response.share * response.signal
        answers &= signal * np.sqrt(response.count) > _SIGNIFICANT * noise
        answers &= response.misfit < np.hypot(1.3 * noise, _MISFIT * signal)
        answers &= (response.late_motion > 2 * noise) & np.isfinite(response.shortfall)
        if not answers.any():
            return channels[:0]
        answers &= self._is_credible(channels, window, response, noise)
        alive = channels[answers]
        self.shadow.believe(alive, response.bias[answers] / self._step_time, response.shortfall[answers])
        self._gap = self.shadow.gap.ravel()
        self._proven[alive] = True
        self._is_singled_out[alive] = False
        self._test_start[alive] = _NO_TEST
        return alive

    def _is_credible(self, channels: Indices, window: int, response: Response, noise: Array) -> Mask:
        """A floating sensor answers with the one that it follows, and a loose one weakly. Both look like a leak."""
        inflow = response.last_rise + self._step_time * self.shadow.draining().ravel()[channels]
        is_plausible = -response.bias < _USUAL_BIAS * inflow + noise / window
        is_exact = np.abs(response.share - 1) < _EXACT
        follows_another = self._responses.distance_to_others(window, channels) < 2 * noise
        is_tested = self._is_tested[channels]
        is_slight = (-response.bias < _SLIGHT_BIAS * inflow) & (self._gap < _SLIGHT_GAP * self._span)[channels]
        has_own_input = self._own_inputs[channels % len(self._rig.sensors)].any(axis=1)
        self._is_singled_out[channels] |= follows_another & is_tested & has_own_input
        is_forgiven = is_exact & (is_slight | (is_tested & is_plausible & ~has_own_input))
        is_credible = np.where(follows_another, is_forgiven, is_tested | is_exact | is_plausible)
        return is_credible & ((is_exact & is_plausible) | ~self._is_intermittent(channels))

    def _is_intermittent(self, channels: Indices) -> Mask:
        _, spells = self._responses.dropouts(LENGTH, channels)
        is_intermittent: Mask = spells >= _DROPOUTS
        return is_intermittent

    @cached_property
    def _own_inputs(self) -> Mask:
        return own_inputs(self._rig, _SHORTEST_WINDOW / 2 * self._step_time)

    # Tests

    def _start_tests(self, channels: Indices) -> None:
        self._test_start[channels] = self._responses.steps
        missing, spells = self._responses.dropouts(RECENT_STEPS, channels)
        self._fail(channels[(missing > _MOST_MISSING) & (spells >= _DROPOUTS)], Failure.LOOSE)

    def _judge_tests(self) -> None:
        """A test is judged in the middle of each window, and ends with the first that has a clear expectation."""
        tested = np.flatnonzero(self._is_tested)
        ages = self._test_age(tested)
        if (ages == 1).any():
            self._count_late_answers(tested[ages == 1])
        for window in self._windows:
            channels = tested[ages == window // 2]
            if not len(channels):
                continue
            response = self._responses.fit(window, channels)
            noise = self._noise(channels)
            is_clear = response.signal * np.sqrt(response.count) > 2 * _SIGNIFICANT * noise
            is_clear &= response.count >= (1 - _MOST_MISSING) * window
            # A sensor that lies makes the model expect the wrong answer of its neighbours, which do move.
            is_to_blame = (response.late_motion < 2 * noise) | ~self._others_are_doubted()[channels]
            self._fail(channels[is_clear & is_to_blame & (response.share < _DEAD)], Failure.NO_ANSWER)
            is_weak = (response.share >= _DEAD) & (response.share < _WEAK)
            self._fail(channels[is_clear & is_weak & self._is_intermittent(channels)], Failure.LOOSE)
            self._test_start[channels[is_clear]] = _NO_TEST
        self._test_start[tested[ages >= self._windows[-1] // 2]] = _NO_TEST

    def _others_are_doubted(self) -> Mask:
        """For each channel, whether another of its rig's sensors is, and with at least half its gap."""
        gaps = (self._gap / self._span * (self._gap > self._doubted_gap)).reshape(self.failures.shape)
        rivals = gaps[..., None, :] > gaps[..., :, None] / 2
        return np.ravel(rivals.sum(axis=-1) > (gaps > 0))

    def _count_late_answers(self, channels: Indices) -> None:
        """A saturated sensor answers a test only once the level is back in its range, and always from one reading."""
        readings, rises = self._responses.last(3, channels)
        reading = readings[:, -1]
        tolerance = _SIGNIFICANT * self._noise(channels)
        # A fall that the model expected before the cut too is only its own error.
        should_fall = rises[:, -1] < np.minimum(rises[:, -2], 0.0) - 2 * tolerance
        is_late = should_fall & (np.abs(reading - readings[:, -2]) < tolerance)
        is_again = np.abs(reading - self._tested_reading[channels]) < tolerance
        self._tested_reading[channels] = reading
        self._late_answers[channels] = is_late * (1 + is_again * self._late_answers[channels])
        self._fail(channels[self._late_answers[channels] >= _LATE_ANSWERS], Failure.SATURATED)

    def _judge_blocked(self) -> None:
        """A shadow that stays in danger with its inputs cut would hold them for ever, in silence."""
        is_working = self.failures.ravel() == _WORKING
        self._blocked_steps[is_working] = (self._is_blocked * (self._blocked_steps + 1))[is_working]
        self._fail(np.flatnonzero(is_working & (self._blocked_steps > self._windows[-1])), Failure.IMPOSSIBLY_LOW)
