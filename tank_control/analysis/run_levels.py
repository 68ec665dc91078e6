"""The levels on which a run is judged: the true ones or, from a real rig, the readings with their noise smoothed."""

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.scales import design_time
from tank_control.results.result import Result

_LONGEST_WINDOW = 0.25  # design times
_WINDOWS = (101, 71, 51, 35, 25, 17, 13, 9, 7, 5)  # samples
_LARGEST_CORRECTION = 4.5  # standard deviations of the noise; smoothing that moves a reading further bends the signal
_TRIMMED = 0.95  # of the third differences: the largest are the kinks of the response, not noise
_TRIMMED_RMS = 0.871  # of a standard normal variable, with the largest 5 % left out


def without_gaps(time: Array, columns: Array) -> Array:
    """`columns` with straight lines across what is not known. A column with no value at all stays NaN."""
    if np.isfinite(columns).all():
        return columns
    filled = np.full(columns.shape, np.nan)
    for column, values in enumerate(columns.T):
        if (known := np.isfinite(values)).any():
            filled[:, column] = np.interp(time, time[known], values[known])
    return filled


def noise_of(result: Result) -> Array:
    """The standard deviation of each sensor's noise: as it was simulated, or else as the readings show it."""
    if result.columns.simulated:
        return np.array(result.experiment.simulation.noise)
    return np.array([_noise_in(readings) for readings in result.measured.T])


def _noise_in(readings: Array) -> float:
    """From the third differences, in which white noise is sqrt(20) times larger and a smooth signal all but gone."""
    differences = np.abs(np.diff(readings[np.isfinite(readings)], 3))
    if not len(differences):
        return 0.0
    usual = differences[differences <= np.quantile(differences, _TRIMMED)]
    return float(np.sqrt(np.mean(usual**2) / 20) / _TRIMMED_RMS)


def levels_of(result: Result) -> Array:
    """Of shape (samples, states). A state with no sensor on a real rig is as it was estimated."""
    levels = without_gaps(result.time, result.levels)
    if result.columns.simulated:
        return levels
    rig = result.experiment.rig
    longest = min(_LONGEST_WINDOW * design_time(rig) / result.experiment.period, len(levels))
    for state, noise in zip(rig.sensor_index, noise_of(result), strict=True):
        levels[:, state] = _smoothed(levels[:, state], noise, longest)
    return levels


def _smoothed(readings: Array, noise: float, longest: float) -> Array:
    """By local parabolas (Savitzky and Golay), which add no lag, over the longest window that bends nothing."""
    from scipy.signal import savgol_filter  # slow to import, and no simulation needs it

    for window in _WINDOWS:
        if noise and window <= longest:
            smooth: Array = savgol_filter(readings, window, 2)
            if np.abs(smooth - readings).max() <= _LARGEST_CORRECTION * noise:
                return smooth
    return readings
