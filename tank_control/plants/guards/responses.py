"""How far each sensor's recent readings have answered the inputs.

Over a window, the readings are fitted as `share` times the path that the model expected, plus a straight line. The line
takes up a leak and the model's steady error. A sensor that is alive has a share near 1, and a dead one near 0.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tank_control.arrays import Array, Indices, matvec

LENGTH = 256  # steps that are remembered
_NOISE_STEPS = 48
RECENT_STEPS = 24
_MEDIAN_TO_DEVIATION = 1.4826  # of a normal distribution
_SECOND_DIFFERENCE = 6**0.5  # its standard deviation, for white noise of 1


@dataclass(frozen=True)
class Response:
    """One fit for each channel, in the readings' units and in steps."""

    share: Array
    signal: Array  # the root mean square of the expected path about its own straight line
    misfit: Array  # the root mean square of the residuals
    late_motion: Array  # the readings' standard deviation in the second half
    shortfall: Array  # the most by which they have since fallen behind the model with that bias
    bias: Array  # the rise in a step that the model does not explain, at the window's end
    last_rise: Array  # that the model expected
    count: Array  # of readings in the window


class Responses:
    """The last `LENGTH` readings of some channels, and the path that the model expected of them."""

    def __init__(self, readings: Array) -> None:
        """A channel is one sensor of one member of a batch: an index into the flattened readings."""
        self._readings = np.full((LENGTH, readings.size), np.nan)
        self._rises = np.zeros((2 * LENGTH, readings.size))  # kept twice, so that the last steps are one slice
        self._readings[0] = readings.ravel()
        self._sensors = readings.shape[-1]
        self.steps = 1

    def add(self, readings: Array, expected_rise: Array) -> None:
        """Remember one more step."""
        row = self.steps % LENGTH
        self._readings[row] = readings.ravel()
        self._rises[row::LENGTH] = expected_rise.ravel()
        self.steps += 1

    def last(self, steps: int, channels: Indices) -> tuple[Array, Array]:
        """The readings and the expected rises of the last `steps`: a row a channel, with the oldest first."""
        rows = self._rows(steps)
        columns = channels[:, None]
        return self._readings[rows, columns], self._rises[rows, columns]

    def _rows(self, steps: int) -> Indices:
        return np.arange(max(self.steps - steps, 0), self.steps) % LENGTH

    def noise(self, channels: Indices) -> Array:
        """The standard deviation of each reading. A median keeps steps and bends out of it."""
        readings, rises = self.last(_NOISE_STEPS, channels)
        unexplained = np.diff(readings) - rises[:, 1:]
        # The quieter of two accounts: a dead sensor ignores the model, and a live one follows it.
        sizes = np.minimum(_median_size(np.diff(readings, 2)), _median_size(np.diff(unexplained)))
        return sizes * (_MEDIAN_TO_DEVIATION / _SECOND_DIFFERENCE)

    def distance_to_others(self, steps: int, channels: Indices) -> Array:
        """The root mean square of what is left of the latest readings, once they are fitted to another sensor's."""
        steps = min(steps, RECENT_STEPS)
        readings = self.last(steps, channels)[0]
        first_of_rig = channels - channels % self._sensors
        least = np.full(len(channels), np.inf)
        for shift in range(1, self._sensors):
            others = self.last(steps, first_of_rig + (channels + shift) % self._sensors)[0]
            window = _Window(readings + others)
            left, _ = _without(window.centred(others), window.centred(readings))
            distance = np.sqrt((left**2).sum(axis=1) / window.count)
            least = np.minimum(least, np.where(window.count > 2, distance, np.inf))
        return least

    def dropouts(self, steps: int, channels: Indices) -> tuple[Array, Array]:
        """The share of the readings of the last `steps` that is missing, and in how many separate spells."""
        missing = np.isnan(self.last(steps, channels)[0])
        return missing.mean(axis=1), (missing[:, 1:] & ~missing[:, :-1]).sum(axis=1)

    def expected_signal(self, steps: int, channels: Indices) -> Array:
        """The norm of the expected path about its straight line over the last `steps`. It is far cheaper than `fit`."""
        end = (self.steps - 1) % LENGTH + 1 + LENGTH
        rises = self._rises[end - min(steps, self.steps) : end].T.take(channels, axis=0)
        bends = matvec(_detrending(rises.shape[1]), rises)
        norms: Array = np.sqrt(np.add.reduce(bends * bends, axis=1))
        return norms

    def fit(self, steps: int, channels: Indices) -> Response:
        """The response over the last `steps`."""
        readings, rises = self.last(steps, channels)
        paths = rises.cumsum(axis=1)
        window = _Window(readings)
        count = window.count
        seen, seen_slope = window.detrended(readings)
        expected, expected_slope = window.detrended(paths)
        residuals, share = _without(expected, seen)
        # A sensor that dies late in the window looks like a leak that begins. So the first half must show the bias too.
        half = readings.shape[1] // 2
        unexplained = readings - paths
        early_bias = _Window(readings[:, : half + 1]).detrended(unexplained[:, : half + 1])[1]
        last_bias = seen_slope - share * expected_slope + (share - 1) * rises[:, -1]
        bias = np.maximum(early_bias, last_bias)
        late = _Window(readings[:, half:])
        ahead = (unexplained - bias[:, None] * np.arange(readings.shape[1]))[:, half:]
        return Response(
            share=share,
            signal=np.sqrt((expected**2).sum(axis=1) / count),
            misfit=np.sqrt((residuals**2).sum(axis=1) / count),
            late_motion=np.sqrt((late.centred(readings[:, half:]) ** 2).sum(axis=1) / late.count),
            shortfall=np.fmax.reduce(ahead, axis=1) - ahead[:, -1],
            bias=bias,
            last_rise=rises[:, -1],
            count=count,
        )


@lru_cache(maxsize=16)
def _detrending(steps: int) -> Array:
    """The matrix that takes a vector of rises to their path, less its straight line."""
    paths = np.triu(np.ones((steps, steps)))
    return _Window(paths).detrended(paths)[0].T.copy()


class _Window:
    """The steps at which each channel has a reading."""

    def __init__(self, readings: Array) -> None:
        self._has_read = np.isfinite(readings)
        self.count = np.maximum(self._has_read.sum(axis=1), 1)
        self._time = self.centred(np.arange(readings.shape[1], dtype=float))

    def centred(self, values: Array) -> Array:
        """Each row less its mean, with 0 where there is no reading."""
        known = np.where(self._has_read, values, 0.0)
        return np.where(self._has_read, known - (known.sum(axis=1) / self.count)[:, None], 0.0)

    def detrended(self, values: Array) -> tuple[Array, Array]:
        """Each row less its straight line, with 0 where there is no reading, and that line's slope."""
        return _without(self._time, self.centred(values))


def _without(regressor: Array, values: Array) -> tuple[Array, Array]:
    """What is left of each row of `values` after a least-squares fit on that of `regressor`, and the factors."""
    factors = (regressor * values).sum(axis=1) / np.maximum((regressor**2).sum(axis=1), 1e-300)
    return values - factors[:, None] * regressor, factors


def _median_size(values: Array) -> Array:
    """The median of each row's absolute values, NaN left out; 0 for a row that has none."""
    if not values.shape[1]:
        return np.zeros(len(values))
    ordered = np.sort(np.abs(values), axis=1)  # NaN sorts last
    count = np.isfinite(ordered).sum(axis=1)
    return np.where(count, ordered[np.arange(len(values)), count // 2], 0.0)
