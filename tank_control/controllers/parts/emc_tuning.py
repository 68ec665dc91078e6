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
from tank_control.linear.closed_loop import ClosedLoop
from tank_control.linear.delays import sampled_with_delay
from tank_control.linear.model import LinearModel
from tank_control.linear.systems import Complex, System

SETTLING_FACTOR = 5.0  # time constants in a settling time
MARGIN = 1 / 3  # the peak of |V E| that the inequality aims at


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
        self._eigenvalues = eigenvalues
        self._K = K
        self._period = period
        lu, ld, ls = level_gains(eigenvalues)
        # V as polynomials in w, which keep their accuracy where the poles crowd around z = 1.
        self._numerator: Array = np.array([ld + K * lu, ls + K * ld, K * ls])
        self._denominator = np.polymul([1, K], [1, lu, ld, ls])
        angles = np.geomspace(min(*eigenvalues, K) / 100, np.pi, 4000)
        self._z = np.exp(1j * angles)
        self.frequencies: Array = angles / period  # rad/s
        w = self._z - 1
        self.V: Complex = (np.polyval(self._numerator, w) / np.polyval(self._denominator, w)).astype(complex)

    def model_error(self, delay_steps: float, gain: float = 1.0) -> Complex:
        """E at each of `frequencies`."""
        error: Complex = gain * self._z**-delay_steps - 1
        return error

    def bandwidths(self, demands: Demands) -> Bandwidths:
        """The terms of the inequality. The predictor's bandwidth is that of its middle eigenvalue."""
        hertz = 1 / (2 * math.pi * self._period)  # the bandwidth of an eigenvalue of 1
        nyquist = 0.5 / self._period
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
        return float(np.abs(1 - self.V).max())

    def peak_error_gain(self, delay_steps: float, gain: float = 1.0) -> float:
        """The peak of |V E|."""
        return float(np.abs(self.V * self.model_error(delay_steps, gain)).max())

    def spectral_radius(self, delay_steps: float, gain: float = 1.0) -> float:
        """The largest magnitude of a pole of the loop."""
        one = np.ones((1, 1))
        tank = LinearModel(A=0 * one, B=gain * one, E=one, C=one, Cs=one, state=np.zeros(1), input=np.zeros(1))
        # The loop gain is V / S. The tank, in steps, is its factor 1 / w, and this is the rest.
        denominator = np.polysub(self._denominator, self._numerator)[:-1]
        A = np.eye(3) + np.eye(3, k=-1)
        A[0] -= denominator[1:]
        error = np.array([[1.0, -1.0]])
        controller = System(A, np.eye(3, 1) @ error, self._numerator[None], 0 * error)
        return ClosedLoop(sampled_with_delay(tank, 1.0, delay_steps), controller).spectral_radius


def unstable(radius: float, delay: float, remedy: str) -> str:
    """The warning for a loop whose largest pole has this magnitude, or "" if it is stable."""
    if radius < 1:
        return ""
    return f"With a delay of {delay:g} s the loop is unstable: a pole has the magnitude {radius:.4g}. {remedy}"


def safe_bandwidth(K: float, delay_steps: float, period: float) -> float:
    """The highest bandwidth of three equal eigenvalues at which |V E| stays below 1, in Hz."""
    low = 1e-6
    high = 1.0
    for _ in range(24):
        middle = math.sqrt(low * high)
        if Tuning([middle] * 3, K, period).peak_error_gain(delay_steps) < 1:
            low = middle
        else:
            high = middle
    return low / (2 * math.pi * period)
