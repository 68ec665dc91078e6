"""How far the estimates can be trusted.

With the Jacobian J and H = J'J, the covariance is H^-1 (J' S J) H^-1, where S holds the residuals' own
autocovariance. For white residuals that is the textbook H^-1. A model that misses something leaves slow residuals,
which carry less information than their number suggests, and the uncertainties widen to match.
"""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.identification.problem import PRIOR, Problem
from tank_control.identification.solving import OUTLIER


def reweigh(problem: Problem, x: Array) -> None:
    """Set each sensor's noise to the spread of its residuals at `x`, whatever a few outliers do."""
    residuals, noise = np.abs(problem.residuals(x[None])[0]), problem.noise.copy()
    for state in np.unique(problem.state_of):
        noise[state] *= np.percentile(residuals[problem.state_of == state], 90) / 1.645
    # Below this, the residuals are those of the integration, not of a sensor.
    problem.noise = np.maximum(noise, 5e-5 * problem.rig.span)


def _autocovariance(series: Array) -> Array:
    """From lag 0 for as long as it is significant, tapered so that it stays a covariance."""
    count = len(series)
    full = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * count)) ** 2)[:count] / count
    small = np.flatnonzero(full[1:] <= 3 * full[0] / np.sqrt(count))
    lags = min(4 * (small[0] if len(small) else count) + 1, count)
    return np.asarray(full[:lags] * (1 - np.arange(lags) / lags))


def _smeared(columns: Array, autocovariance: Array) -> Array:
    """S @ columns, for the Toeplitz matrix S of `autocovariance`."""
    lags, count = len(autocovariance), len(columns)
    if lags == 1:
        return np.asarray(autocovariance[0] * columns)
    size, kernel = count + 2 * lags, np.concatenate([autocovariance[:0:-1], autocovariance])
    product = np.fft.rfft(columns, size, axis=0) * np.fft.rfft(kernel, size)[:, None]
    return np.fft.irfft(product, size, axis=0)[lags - 1 : lags - 1 + count]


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
        residuals, jacobian = problem.linearise(x, np.ones(problem.size, dtype=bool))
        pulls = np.clip(residuals, -OUTLIER, OUTLIER)
        prior = np.eye(problem.size) / PRIOR**2
        hessian, scatter, white = prior.copy(), prior.copy(), True
        freedom = len(pulls) / max(len(pulls) - problem.size, 1)
        series = problem.window_of * len(problem.noise) + problem.state_of
        for rows in np.split(np.arange(len(series)), np.flatnonzero(np.diff(series)) + 1):
            columns, autocovariance = jacobian[rows], _autocovariance(pulls[rows])
            white &= len(autocovariance) == 1
            inliers = max(float(np.mean(np.abs(residuals[rows]) < OUTLIER)), 0.5)
            hessian += inliers * columns.T @ columns
            # A quantised or noiseless sensor can leave residuals of zero, which prove nothing.
            autocovariance[0] = max(autocovariance[0], 0.25)
            scatter += freedom * columns.T @ _smeared(columns, autocovariance)
        return cls(hessian, scatter, jacobian.T @ pulls + x / PRIOR**2, float(pulls @ pulls), white)

    def inverse(self, free: Mask) -> Array:
        """The inverse Hessian of the `free` unknowns, with zeros for the others."""
        block, inverse = np.ix_(free, free), np.zeros_like(self.hessian)
        scale = np.sqrt(np.diag(self.hessian))[free]
        sizes = np.outer(scale, scale)
        inverse[block] = np.linalg.inv(self.hessian[block] / sizes + 1e-13 * np.eye(len(scale))) / sizes
        return inverse

    def deviations(self, free: Mask) -> Array:
        """The standard deviation of each of the `free` unknowns, while the others are held."""
        inverse = self.inverse(free)
        return np.asarray(np.sqrt(np.maximum(np.einsum("ij,ji->i", inverse @ self.scatter, inverse), 0.0)))
