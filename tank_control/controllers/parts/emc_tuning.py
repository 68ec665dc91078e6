"""Whether a tuning of EMC A is sound: the paper's inequality, and an exact test of stability under delay.

With w = z - 1, the loop around one tank has the sensitivity

    S = w^3 (w + K + lu) / ((w + K)(w^3 + lu w^2 + ld w + ls))

and V = 1 - S. A plant with `gain` times the model's input gain and a delay of nu steps has the relative
error E = gain z^-nu - 1. The loop is stable exactly when 1 + V E has all its zeros inside the unit circle,
and a peak of |V E| below 1 is sufficient for that.
"""

import math
from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array
from tank_control.estimators.emc import level_gains

SETTLING_FACTOR = 5.0  # time constants in a settling time
MARGIN = 1 / 3  # the peak of |V E| that the inequality aims at
LONGEST_DELAY = 200  # steps; the poles are found up to here


@dataclass(frozen=True)
class Bandwidths:
    """The inequality max(settling, parameters, drift) <= predictor <= delay, in Hz."""

    settling: float
    parameters: float
    drift: float
    predictor: float
    delay: float
    control: float


@dataclass(frozen=True)
class Demands:
    """What the inequality asks the loop to cope with, in SI units."""

    settling_time: float
    parameter_error: float
    time_constant: float
    drift_frequency: float
    drift_ratio: float  # the drift's spectral density times sqrt(Nyquist frequency), over a sensor's step
    delay_steps: float


class Tuning:
    """The predictor's three complementary eigenvalues, and the control gain K."""

    def __init__(self, eigenvalues: list[float], K: float, period: float) -> None:
        self._eigenvalues, self._K, self._period = eigenvalues, K, period
        lu, ld, ls = level_gains(eigenvalues)
        # Polynomials in w keep their accuracy where the poles crowd around z = 1.
        self._denominator = np.polymul([1, K], [1, lu, ld, ls])
        self._V = np.array([ld + K * lu, ls + K * ld, K * ls])
        self._z = np.exp(1j * np.geomspace(min(*eigenvalues, K) / 100, np.pi, 4000))
        self._response = np.polyval(self._V, self._z - 1) / np.polyval(self._denominator, self._z - 1)

    def bandwidths(self, demands: Demands) -> Bandwidths:
        """The terms of the inequality. The predictor's bandwidth is that of its middle eigenvalue."""
        hertz, nyquist = 1 / (2 * math.pi * self._period), 0.5 / self._period
        return Bandwidths(
            settling=SETTLING_FACTOR / (2 * math.pi * demands.settling_time),
            parameters=demands.parameter_error / (2 * math.pi * demands.time_constant * MARGIN ** (4 / 3)),
            drift=demands.drift_frequency * demands.drift_ratio ** (1 / 3),
            predictor=sorted(self._eigenvalues)[1] * hertz,
            delay=MARGIN * nyquist**2 / (3 * demands.delay_steps**2 * self._K * hertz),
            control=self._K * hertz,
        )

    def peak_sensitivity(self) -> float:
        """The peak of |S|."""
        return float(np.abs(1 - self._response).max())

    def peak_error_gain(self, delay_steps: float, gain: float = 1.0) -> float:
        """The peak of |V E|."""
        return float(np.abs(self._response * (gain * self._z**-delay_steps - 1)).max())

    def spectral_radius(self, delay_steps: float, gain: float = 1.0) -> float:
        """The largest magnitude of a pole of the loop. A part of a step is shared between its two neighbours."""
        whole, part = int(delay_steps), delay_steps % 1
        # The loop is S's numerator plus gain z^-nu V's. As a matrix it is better conditioned than as a polynomial.
        size = 4 + whole + 1
        loop: Array = np.zeros((size, size))
        loop[:4, :4] = np.eye(4) + np.eye(4, k=-1)
        loop[0, :4] -= np.polysub(self._denominator, self._V)[1:]
        loop[4, 1:4] = self._V
        loop[5:, 4:-1] = np.eye(whole)
        taps = np.vstack([loop[4], np.eye(size)[4:]])  # the output, 0 to whole + 1 steps ago
        loop[0] -= gain * ((1 - part) * taps[whole] + part * taps[whole + 1])
        return float(np.abs(np.linalg.eigvals(loop)).max())


def unstable(radius: float, delay: float, mend: str) -> str:
    """The warning for a loop whose largest pole has this magnitude, or "" if it is stable."""
    if radius < 1:
        return ""
    return f"With a delay of {delay:g} s the loop is unstable: a pole has the magnitude {radius:.4g}. {mend}"


def safe_bandwidth(K: float, delay_steps: float, period: float) -> float:
    """The highest bandwidth of three equal eigenvalues at which |V E| stays below 1, in Hz."""
    low, high = 1e-6, 1.0
    for _ in range(24):
        middle = math.sqrt(low * high)
        if Tuning([middle] * 3, K, period).peak_error_gain(delay_steps) < 1:
            low = middle
        else:
            high = middle
    return low / (2 * math.pi * period)
