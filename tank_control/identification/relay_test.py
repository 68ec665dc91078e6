"""Relay tuning: the ultimate gain and period from a relay's oscillation, and the Ziegler-Nichols PID that follows.

    Kp = 0.6 Ku,   Ki = Kp / (Tu / 2),   Kd = Kp Tu / 8

The ratio of the level's and the input's first harmonics is one point of the plant's frequency response. The textbook's
4 d / (pi a) approximates its inverse, and is 19 % too low where the level moves in straight lines. Hysteresis moves the
oscillation to less than 180 degrees of lag; the third harmonic then gives a second point, beyond the ultimate one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, linear_sum_assignment

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.identification.log import Log, Stretch
from tank_control.identification.scoring import noise_of
from tank_control.plants.rig import Rig

_FEWEST_CYCLES = 2
_STEADY = 0.25  # the share by which a cycle's length may differ from the usual one
_CLEAR = 8  # standard errors by which a harmonic must stand above the noise
_NEAR_ULTIMATE = np.radians(15)
_FEWEST_ROWS_A_CYCLE = 8


@dataclass(frozen=True)
class RelayTuning:
    """The oscillation of one loop under a relay, and the PID for that loop. All in SI units."""

    input: str
    output: str
    cycles: int
    period: float
    """Of the oscillation."""
    relay_amplitude: float
    amplitude: float
    """Half of the level's swing."""
    phase: float
    """Of the plant at the oscillation's frequency, in degrees."""
    ultimate_gain: float
    """Negative where the input lowers the level."""
    ultimate_period: float
    warnings: tuple[str, ...]
    stretch: Stretch
    """The cycles that were used."""

    @property
    def describing_function_gain(self) -> float:
        """The textbook's estimate of the ultimate gain: 4 d / (pi a)."""
        return float(np.copysign(4 * self.relay_amplitude / (np.pi * self.amplitude), self.ultimate_gain))

    @property
    def kp(self) -> float:
        """The proportional gain."""
        return 0.6 * self.ultimate_gain

    @property
    def ki(self) -> float:
        """The integral gain: `kp` a second."""
        return self.kp / (self.ultimate_period / 2)

    @property
    def kd(self) -> float:
        """The derivative gain: `kp` times seconds."""
        return self.kp * self.ultimate_period / 8


def relay_tunings(rig: Rig, log: Log) -> list[RelayTuning]:
    """The ultimate gain and period, with a PID, for each input that a relay drove.

    Args:
        rig: Gives the names and ranges. With several loops, its model tells which level belongs to which input.
        log: From `read_log`.

    Raises:
        InputError: No input switches steadily between two values, or no level answers it.

    >>> from tank_control import load_rig, read_log
    >>> rig = load_rig("quanser_single")
    >>> time = np.arange(0, 100, 0.1)
    >>> wave = np.sin(2 * np.pi * (time + 0.05) / 10)
    >>> log = read_log({"time": time, "level": 0.15 - 0.01 * wave, "pump": 9 + np.sign(wave)}, rig)
    >>> (tuning,) = relay_tunings(rig, log)
    >>> round(tuning.ultimate_gain), round(tuning.ultimate_period)
    (127, 10)
    """
    oscillations = []
    for index in range(len(rig.inputs)):
        found = [each for stretch in log.stretches if (each := _oscillation(rig, stretch, index))]
        if found:
            oscillations.append(max(found, key=lambda each: each.cycles))
    if not oscillations:
        raise InputError(
            f"has no relay oscillation: an input must switch between two values for {_FEWEST_CYCLES + 1} or more "
            "cycles of steady length. Record one under the relay controller, for longer, and with a hysteresis above "
            "the sensor's noise.",
            source=log.source,
        )

    states = log.answering(rig)
    strengths = np.array([[_strength(rig, each, state) for state in states] for each in oscillations])
    pairs = zip(*linear_sum_assignment(np.log(strengths + 1e-300), maximize=True), strict=True)
    tunings = [_tuning(rig, oscillations[row], states[column]) for row, column in pairs if strengths[row, column]]
    if not tunings:
        names = ", ".join(rig.states[state] for state in states)
        cause = f"has a switching input, but {names} did not clearly answer it. Raise the relay's amplitude."
        raise InputError(cause, source=log.source)
    return tunings


@dataclass(frozen=True)
class _Oscillation:
    """Whole cycles of one input, from a switch upward to a switch upward."""

    input: int
    stretch: Stretch
    cycles: int
    amplitude: float

    @property
    def period(self) -> float:
        return float(np.ptp(self.stretch.time)) / self.cycles

    def harmonic(self, values: Array, order: int) -> tuple[complex, float]:
        """The complex amplitude of `values` at `order` times the frequency, and its standard error."""
        known = np.isfinite(values)
        if known.sum() <= 2 * self.cycles:
            return 0j, np.inf
        time = self.stretch.time[known] - self.stretch.time[0]
        # Hann's window keeps a drift out.
        weights = np.sin(np.pi * time / (self.cycles * self.period)) ** 2 * np.gradient(time)
        weights /= weights.sum()
        deviation = values[known] - weights @ values[known]
        amplitude = 2 * (weights * deviation) @ np.exp(-2j * np.pi * order * time / self.period)
        # What does not repeat from one cycle to the next is noise.
        later = time >= self.period
        change = deviation[later] - np.interp(time[later] - self.period, time, deviation)
        noise = noise_of(change) / np.sqrt(2)
        return complex(amplitude), float(2 * noise * np.linalg.norm(weights))

    def response(self, state: int, order: int) -> complex | None:
        """The plant's frequency response at a harmonic, or None if the noise hides it."""
        level, error = self.harmonic(self.stretch.levels[:, state], order)
        drive, _ = self.harmonic(self.stretch.inputs[:, self.input], order)
        is_driven = abs(drive) > 0.3 * self.amplitude / order
        return level / drive if is_driven and abs(level) > _CLEAR * error else None


def _oscillation(rig: Rig, stretch: Stretch, index: int) -> _Oscillation | None:
    """The longest run of steady cycles of an input that has two values."""
    values = stretch.inputs[:, index]
    middle = np.percentile(values, [2, 98]).mean()
    is_high = values > middle
    switches = np.flatnonzero(is_high[1:] & ~is_high[:-1]) + 1
    if len(switches) <= _FEWEST_CYCLES:
        return None
    lengths = np.diff(stretch.time[switches])
    usual = np.median(lengths[len(lengths) // 2 :])
    one_row = np.median(np.diff(stretch.time))
    steady = np.abs(lengths - usual) <= max(_STEADY * usual, 1.01 * one_row)
    edges = np.flatnonzero(np.diff(steady, prepend=False, append=False))
    first, last = max(zip(edges[::2], edges[1::2], strict=True), key=lambda run: run[1] - run[0], default=(0, 0))
    if last - first < _FEWEST_CYCLES:
        return None
    first += (last - first) // 3  # the oscillation needs some cycles to settle

    rows = slice(switches[first], switches[last] + 1)
    values = values[rows]
    is_high = is_high[rows]
    low = np.median(values[~is_high])
    high = np.median(values[is_high])
    at_either = np.abs(values - np.where(is_high, high, low)) < 0.1 * (high - low)
    if at_either.mean() < 0.8 or high - low < 1e-3 * (rig.input_max - rig.input_min)[index]:
        return None
    return _Oscillation(index, stretch[rows], int(last - first), float(high - low) / 2)


def _strength(rig: Rig, oscillation: _Oscillation, state: int) -> float:
    """How strongly a level answers, in the log and in the model. It is 0 if the log shows no answer."""
    measured = oscillation.response(state, 1)
    if measured is None:
        return 0.0
    model = rig.linearise(rig.nearest_point)
    s = 2j * np.pi / oscillation.period
    modelled = np.linalg.solve(s * np.eye(len(model.A)) - model.A, model.B[:, oscillation.input])[state]
    return float(abs(measured) * (abs(modelled) + 1e-6 * abs(measured)))


def _lag(response: complex, least: float) -> float:
    """The phase lag in radians, from `least` to a full turn more."""
    return float((-np.angle(response) - least) % (2 * np.pi) + least)


def _ultimate_point(first: complex, third: complex | None) -> tuple[float, float] | None:
    """The plant's gain at a lag of 180 degrees, and that frequency over the oscillation's. None if it is out of reach.

    Between the two harmonics, the plant is taken as two lags and a dead time, which are fitted to them.
    """
    if third is None:
        return None
    first_lag = _lag(first, 0.0)
    measured = np.log(np.abs([first, third])) - 1j * np.array([first_lag, _lag(third, first_lag)])

    def log_response(model: Array, frequency: Array) -> np.ndarray:
        log_gain, dead_time, slow_pole, fast_lag = model
        s = 1j * frequency
        return np.asarray(log_gain - dead_time * s - np.log(s + slow_pole) - np.log(1 + fast_lag * s))

    def misfit(model: Array) -> Array:
        return np.asarray((log_response(model, np.array([1.0, 3.0])) - measured).view(float))

    model = least_squares(misfit, [measured[0].real, 0.5, 0.5, 0.5], bounds=([-np.inf, 0, 0, 0], np.inf)).x
    ratios = np.geomspace(0.8, 3.5, 200)
    # What the model misses, as it does with three lags or more, is spread evenly between the harmonics.
    missed = np.interp(np.log(ratios), np.log([1, 3]), -misfit(model).view(complex))
    response = log_response(model, ratios) + missed
    lags = -response.imag
    if not lags[0] <= np.pi <= lags[-1]:
        return None
    return float(np.exp(np.interp(np.pi, lags, response.real))), float(np.interp(np.pi, lags, ratios))


def _swing(oscillation: _Oscillation, state: int) -> float:
    """Half the distance from the lowest to the highest level of the mean cycle."""
    known = np.isfinite(oscillation.stretch.levels[:, state])
    time = oscillation.stretch.time[known] - oscillation.stretch.time[0]
    phases = np.arange(oscillation.cycles)[:, None] + np.linspace(0, 1, 200, endpoint=False)
    cycles = np.interp(phases * oscillation.period, time, oscillation.stretch.levels[known, state])
    return float(np.ptp(cycles.mean(axis=0))) / 2


def _tuning(rig: Rig, oscillation: _Oscillation, state: int) -> RelayTuning:
    first = oscillation.response(state, 1) or 0j
    # A relay oscillates where the lag is about 90 to 180 degrees. Half a turn from there, the gain is negative.
    sign = 1.0 if (first * np.exp(0.75j * np.pi)).real > 0 else -1.0
    lag = _lag(sign * first, 0.0)
    rows_a_cycle = (len(oscillation.stretch) - 1) / oscillation.cycles
    third = oscillation.response(state, 3) if rows_a_cycle >= _FEWEST_ROWS_A_CYCLE else None
    point = None
    if abs(np.pi - lag) > _NEAR_ULTIMATE / 5:
        point = _ultimate_point(sign * first, third and sign * third)
    gain, frequency_ratio = point or (abs(first), 1.0)

    warnings = []
    if point is None and abs(np.pi - lag) > _NEAR_ULTIMATE:
        warnings.append(
            f"the plant lags by {np.degrees(lag):.0f} degrees in this oscillation, not 180, and the log does not show "
            "the ultimate point. These values are the oscillation's own. Use less hysteresis, or a larger amplitude"
        )
    if rows_a_cycle < _FEWEST_ROWS_A_CYCLE:
        warnings.append(f"a cycle has only {rows_a_cycle:.2g} samples, so the sampling period sets these values")
    others = np.delete(oscillation.stretch.inputs / (rig.input_max - rig.input_min), oscillation.input, axis=1)
    if np.any(others.std(axis=0) > 0.01):
        warnings.append("other inputs moved too, so these values include their effect")
    return RelayTuning(
        input=rig.inputs[oscillation.input],
        output=rig.states[state],
        cycles=oscillation.cycles,
        period=oscillation.period,
        relay_amplitude=oscillation.amplitude,
        amplitude=_swing(oscillation, state),
        phase=-float(np.degrees(lag)),
        ultimate_gain=sign / gain,
        ultimate_period=oscillation.period / frequency_ratio,
        warnings=tuple(warnings),
        stretch=oscillation.stretch,
    )
