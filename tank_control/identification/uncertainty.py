"""How far the estimates can be trusted.

With the Jacobian J and H = J'J, the covariance is H^-1 (J' S J) H^-1, where S holds the residuals' own
autocovariance. For white residuals that is the textbook H^-1. A model that misses something leaves slow residuals,
which carry less information than their number suggests, and the uncertainties widen to match.
"""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.identification.problem import Problem
from tank_control.identification.solving import OUTLIER, PRIOR

_NINETY_PERCENT = 1.645  # standard deviations on each side
_LEAST_NOISE = 5e-5  # of a state's span: below this, the residuals are those of the integration


def reweigh(problem: Problem, x: Array) -> None:
    """Set each sensor's noise to the spread of its residuals at `x`, whatever a few outliers do."""
    sizes = np.abs(problem.residuals(x))
    noise = problem.noise.copy()
    for state in np.unique(problem.state_of):
        noise[state] *= np.percentile(sizes[problem.state_of == state], 90) / _NINETY_PERCENT
    problem.noise = np.maximum(noise, _LEAST_NOISE * problem.rig.span)


def _autocovariance(series: Array) -> Array:
    """From lag 0 for as long as it is significant, tapered so that it stays a covariance."""
    count = len(series)
    every_lag = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * count)) ** 2)[:count] / count
    insignificant = np.flatnonzero(every_lag[1:] <= 3 * every_lag[0] / np.sqrt(count))
    significant = insignificant[0] if len(insignificant) else count
    lags = min(4 * significant + 1, count)
    return np.asarray(every_lag[:lags] * (1 - np.arange(lags) / lags))


def _times_toeplitz(autocovariance: Array, columns: Array) -> Array:
    """S @ columns, for the symmetric Toeplitz matrix S of `autocovariance`."""
    kernel = np.concatenate([autocovariance[:0:-1], autocovariance])
    size = len(columns) + len(kernel)
    convolved = np.fft.irfft(np.fft.rfft(columns, size, axis=0) * np.fft.rfft(kernel, size)[:, None], size, axis=0)
    return convolved[len(autocovariance) - 1 :][: len(columns)]


@dataclass(frozen=True)
class Information:
    """What the log says of every unknown near one point."""

    hessian: Array
    scatter: Array  # the covariance of the gradient
    gradient: Array
    chi_squared: float
    white: bool
    """Whether the residuals look like noise alone."""

    @classmethod
    def at(cls, problem: Problem, x: Array) -> "Information":
        """From the Jacobian by all unknowns at `x`."""
        residuals, jacobian = problem.linearise(x, problem.unknowns.everything())
        clipped = np.clip(residuals, -OUTLIER, OUTLIER)
        hessian = np.eye(len(x)) / PRIOR**2
        scatter = hessian.copy()
        white = True
        lost_freedom = len(residuals) / max(len(residuals) - len(x), 1)

        # One series is one sensor in one window.
        series = problem.window_of * len(problem.noise) + problem.state_of
        for rows in np.split(np.arange(len(series)), np.flatnonzero(np.diff(series)) + 1):
            columns = jacobian[rows]
            inliers = max(float(np.mean(np.abs(residuals[rows]) < OUTLIER)), 0.5)
            hessian += inliers * columns.T @ columns
            autocovariance = _autocovariance(clipped[rows])
            white &= len(autocovariance) == 1
            # A quantised or noiseless sensor can leave residuals of zero, which prove nothing.
            autocovariance[0] = max(autocovariance[0], 0.25)
            scatter += lost_freedom * columns.T @ _times_toeplitz(autocovariance, columns)
        gradient = jacobian.T @ clipped + x / PRIOR**2
        return cls(hessian, scatter, gradient, float(clipped @ clipped), white)

    def inverse(self, free: Mask) -> Array:
        """The inverse Hessian of the `free` unknowns, with zeros for the others."""
        block = np.ix_(free, free)
        scale = np.sqrt(np.diag(self.hessian))[free]
        sizes = np.outer(scale, scale)
        inverse = np.zeros_like(self.hessian)
        inverse[block] = np.linalg.inv(self.hessian[block] / sizes + 1e-13 * np.eye(len(scale))) / sizes
        return inverse

    def deviations(self, free: Mask) -> Array:
        """The standard deviation of each of the `free` unknowns, while the others are held."""
        inverse = self.inverse(free)
        variances = np.einsum("ij,ji->i", inverse @ self.scatter, inverse)
        return np.asarray(np.sqrt(np.maximum(variances, 0.0)))
