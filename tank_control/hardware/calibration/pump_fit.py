"""A pump's gain and dead zone, and whether it is the pump that the rig file says, from one trial."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares

from tank_control.arrays import Array
from tank_control.errors import RunError
from tank_control.hardware.calibration.pump_trial import Record
from tank_control.plants.tanks.rig import TankRig

_MOST_ROWS = 120
_NUDGE = 1e-6
_USUAL_ERROR = 0.2  # of an outlet or a valve's share in a rig file, relative
_WINDOW = 9  # samples that are averaged to see a rise
_CLEAR = 4.0  # times the noise: a rise that is surely there
_POOR = 0.1  # of the largest rise: an error that noise and a worn rig do not explain


@dataclass(frozen=True)
class PumpFit:
    """The result for one pump."""

    gain: float
    dead_zone: float
    uncertainty: float  # of the gain: two standard errors, relative
    error: float  # root mean square, in m
    cost: float
    flowing: int  # how many different powers moved water


def fit_pump(rig: TankRig, pump: int, record: Record) -> PumpFit:
    """Fit pump number `pump`, or say what is wrong with its wiring."""
    name, levels = rig.inputs[pump], np.array(record.levels)
    if len({drive for drive in record.drives if drive}) < 2:
        raise RunError(f"The tanks could fill too fast to try {name} safely. Check its gain and max in the rig file.")
    # Second differences leave the noise and little of the signal.
    noise = max(float(np.sqrt(np.mean(np.diff(levels, 2, axis=0) ** 2) / 6)), 2e-4 * float(rig.ceiling.max()))
    smooth = sliding_window_view(levels, _WINDOW, axis=0).mean(axis=-1)
    rises = (smooth - np.minimum.accumulate(smooth)).max(axis=0)
    rises = np.where(rises > _CLEAR * noise, rises, 0.0)
    if not rises.any():
        raise RunError(
            f"No measured level rose when {name} ran. Check its supply, that it is primed, "
            f"and hardware.pumps.{name}.channel. If no sensor is near it, too little water may have got to one."
        )
    own = _Problem(rig, pump, pump, record, noise).solve()
    rose = ", ".join(rig.sensors[at] for at in np.argsort(-rises) if rises[at] > 0)
    for other in range(len(rig.inputs)) if own.error > 1.5 * noise else ():
        if other != pump and _Problem(rig, pump, other, record, noise).solve().cost < own.cost / 3:
            raise RunError(
                f"The channel of {name} filled {rose}, as {rig.inputs[other]} should. "
                "Swap their wires or hoses, or their channels in hardware.pumps."
            )
    if own.error > max(2 * noise, _POOR * rises.max()):
        raise RunError(
            f"{name} filled {rose}, but not as the rig file says. Check that the outlets are open, that its hoses go "
            f"to {', '.join(rig.file.pumps[name].feeds)}, and the rig file's feeds and drains_to."
        )
    if own.flowing < 2:
        raise RunError(f"{name} moved water only at the highest power that was tried. Check its supply and its hoses.")
    return own


class _Problem:
    """Least squares on a simulation of the trial, taking the channel of `pump` to drive `actual`.

    The unknowns are the gain, the dead zone and the starting levels. The outlets and the valve's shares may
    also move, at a price, so that their errors in the rig file do not end up in the gain.
    """

    def __init__(self, rig: TankRig, pump: int, actual: int, record: Record, noise: float) -> None:
        self._rig, self._actual, self._noise = rig, actual, noise
        self._most = float(rig.input_max[pump])
        self._flow = float(rig.parameters.gain[actual] * rig.input_max[actual])
        drives = np.array(record.drives)
        switches = np.flatnonzero(np.diff(drives)) + 1
        rows = np.unique([*range(0, len(drives), len(drives) // _MOST_ROWS + 1), *switches, len(drives)])
        self._drives, self._durations = drives[rows[:-1]], np.diff(np.array(record.times)[rows])
        self._levels = np.array(record.levels)[rows]

    def solve(self) -> PumpFit:
        tanks = len(self._rig.states)
        # Logarithm of the gain, share of dead zone, starting levels as shares, logarithms of outlets and feeds.
        lowest = np.concatenate([[-4.0, 0.0], np.zeros(tanks), np.full(2 * tanks, -0.7)])
        highest = np.concatenate([[3.0, 0.95], np.full(tanks, 0.5), np.full(2 * tanks, 0.7)])
        guess = np.concatenate([[0.0, 0.1], np.full(tanks, 0.01), np.zeros(2 * tanks)])
        result = least_squares(self._evaluate, guess, lambda x: self._slopes, (lowest, highest), ftol=1e-3, max_nfev=20)
        dead_zone = float(result.x[1]) * self._most
        error = self._noise * float(np.sqrt(np.mean(result.fun[: self._levels.size] ** 2)))
        flowing = len(set(self._drives[self._drives > dead_zone + 0.02 * self._most]))
        gain = float(np.exp(result.x[0])) * self._flow / self._most
        variance = np.linalg.pinv(result.jac.T @ result.jac)[0, 0] * max(error / self._noise, 1.0) ** 2
        return PumpFit(gain, dead_zone, 2 * float(np.sqrt(variance)), error, result.cost, flowing)

    def _evaluate(self, x: Array) -> Array:
        """The residuals. Their Jacobian, which the solver asks for next, costs nothing more in the same batch."""
        residuals = self._residuals(np.vstack([x, x + _NUDGE * np.eye(len(x))]))
        self._slopes: Array = (residuals[1:] - residuals[0]).T / _NUDGE
        return np.array(residuals[0])

    def _residuals(self, x: Array) -> Array:
        """One row for each row of unknowns."""
        rig, p = self._rig, self._rig.parameters
        start, outlets, feeds = np.split(x[:, 2:], 3, axis=1)
        shares = p.feeds[:, self._actual] * np.exp(feeds)
        shares *= p.feeds[:, self._actual].sum() / shares.sum(axis=1, keepdims=True)
        model, off = rig.with_parameters(outlet=p.outlet * np.exp(outlets)), np.zeros(len(rig.inputs))
        levels = [start * rig.ceiling]
        for drive, duration in zip(self._drives, self._durations, strict=True):
            flow = self._flow * np.exp(x[:, :1]) * np.maximum(drive / self._most - x[:, 1:2], 0.0)
            levels.append(model.advance(levels[-1], off, duration, flow * shares, coarse=2.0))
        errors = (np.stack(levels, axis=1)[..., rig.sensor_index] - self._levels) / self._noise
        return np.hstack([errors.reshape(len(x), -1), outlets / _USUAL_ERROR, feeds / _USUAL_ERROR])
