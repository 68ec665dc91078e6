"""A pump's gain and dead zone, and whether it is the pump that the rig file says, from one trial."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares

from tank_control.arrays import Array
from tank_control.errors import RunError
from tank_control.hardware.calibration.pump_trial import Record
from tank_control.plants.hydraulics import Hydraulics
from tank_control.plants.rig import Rig

_MOST_ROWS = 120  # of a record, in the fit
_NUDGE = 1e-6  # of an unknown, for its derivative
_USUAL_ERROR = 0.2  # of an outlet, a valve or a pump's share in a rig file, relative
_LEAST_NOISE = 2e-4  # of the tallest tank's height
_WINDOW = 9  # samples that are averaged to see a movement
_CLEAR = 4.0  # times the noise: a movement that is surely there
_POOR = 0.1  # of the largest movement: an error that noise and a worn rig do not explain
_DEAD = 0.2  # of the movement that the other sensors imply: a sensor that shows less does not follow its tank
_VAGUE = 0.5  # of the gain: an uncertainty at which it is not worth saving


@dataclass(frozen=True)
class PumpFit:
    """The result for one pump."""

    gain: float  # in m^3/s for one unit of input; for a curve, its mean slope
    dead_zone: float
    uncertainty: float  # of the gain: two standard errors, relative
    error: float  # root mean square, in m
    cost: float
    flowing: int  # how many different powers moved water


def fit_pump(rig: Rig, water: Hydraulics, pump: int, record: Record) -> PumpFit:
    """Fit pump number `pump`, or say what is wrong with its wiring or a sensor."""
    name = rig.inputs[pump]
    if len({drive for drive in record.drives if drive}) < 2:
        raise RunError(f"The tanks could fill too fast to try {name} safely. Check its gain and max in the rig file.")
    levels = np.array(record.levels)
    # Second differences leave the noise and little of the signal.
    measured_noise = float(np.sqrt(np.mean(np.diff(levels, 2, axis=0) ** 2) / 6))
    noise = max(measured_noise, _LEAST_NOISE * float(rig.ceiling[water.is_tank].max()))
    problem = _Problem(rig, water, pump, pump, record, noise)
    moved = problem.movements(sliding_window_view(levels, _WINDOW, axis=0).mean(axis=-1))
    moved = np.where(moved > _CLEAR * noise, moved, 0.0)
    if not moved.any():
        raise RunError(
            f"No measured level rose when {name} ran. Check its supply, that it is primed, "
            f"hardware.pumps.{name}.channel, and that the sensors work. "
            "If no sensor is near it, too little water may have got to one."
        )

    own = problem.solve()
    tanks = ", ".join(rig.sensors[at] for at in np.argsort(-moved) if moved[at] > 0)
    others = [other for other in range(len(water.curves)) if other != pump and own.error > 1.5 * noise]
    for other in others:
        if _Problem(rig, water, pump, other, record, noise).solve().cost < own.cost / 3:
            raise RunError(
                f"The channel of {name} filled {tanks}, as {rig.inputs[other]} should. "
                "Swap their wires or hoses, or their channels in hardware.pumps."
            )
    _check_sensors(rig, name, moved, problem.expected_movements(own.dead_zone), noise)
    if own.error > max(2 * noise, _POOR * moved.max()):
        fed = ", ".join(rig.states[at] for at in np.flatnonzero(water.feeds[:, pump])) or "the reservoir"
        raise RunError(
            f"{name} filled {tanks}, but not as the rig file says. Check that the outlets are open, that its hoses go "
            f"to {fed}, and the rig file's feeds and drains_to."
        )
    if own.flowing < 2:
        raise RunError(f"{name} moved water only at the highest power that was tried. Check its supply and its hoses.")
    if own.uncertainty > _VAGUE:
        raise RunError(f"{name} moved the levels too little to tell its gain. Check its supply, and that it is primed.")
    return own


def _check_sensors(rig: Rig, pump: str, moved: Array, expected: Array, noise: float) -> None:
    """A fit would explain a dead sensor by a wrong gain and other shares, so it must be found apart from the fit."""
    seen = (moved > 0) & (expected > 0)
    if not seen.any():
        return
    implied = expected * moved[seen].sum() / expected[seen].sum()
    for at in np.flatnonzero((moved < _DEAD * implied) & (implied > 3 * _CLEAR * noise)):
        name = rig.sensors[at]
        raise RunError(
            f"The sensor of {name} did not move as it should when {pump} ran: by {1000 * moved[at]:.0f} mm, where the "
            f"other levels imply {1000 * implied[at]:.0f} mm. No gain is saved. If water got to {name}, check that "
            "sensor's wires and calibrate it again; if not, check the hoses."
        )


class _Problem:
    """Least squares on a simulation of the trial, taking the channel of `pump` to drive `actual`.

    The unknowns are the logarithm of the gain, the dead zone's share of `max`, each starting level's share of its
    span, and the logarithms of the factors of `Rig.perturbed` on the outlets and valves. Those factors have a
    price, and are there so that errors in the rig file do not end up in the gain.
    """

    def __init__(self, rig: Rig, water: Hydraulics, pump: int, actual: int, record: Record, noise: float) -> None:
        self._rig = rig
        self._actual = actual
        self._noise = noise
        self._most = float(rig.input_max[pump])
        self._curve = water.curves[actual]
        self._start = np.clip(record.start / rig.span, 0.01 * water.is_tank, 0.99)
        self._directions = np.where(rig.sensor_index == water.sources[pump], -1.0, 1.0)

        times = np.array(record.times)
        drives = np.array(record.drives)
        changes = np.flatnonzero(np.diff(drives, prepend=0.0))
        rows = np.unique([*range(0, len(drives), len(drives) // _MOST_ROWS + 1), *changes, len(drives)])
        self._levels = np.array(record.levels)[rows]
        # The simulation is cut at each of those rows, and wherever a change reaches the pump.
        arrivals = times[changes] + rig.delay
        cuts = np.union1d(times[rows], arrivals[arrivals < times[-1]])
        self._rows = np.searchsorted(cuts, times[rows])
        self._durations = np.diff(cuts)
        self._drives = np.append(0.0, drives[changes])[np.searchsorted(arrivals, cuts[:-1], side="right")]

    def movements(self, levels: Array) -> Array:
        """For each sensor the largest rise in these rows of levels or, in the pump's source, the largest fall."""
        levels = levels * self._directions
        largest: Array = (levels - np.minimum.accumulate(levels)).max(axis=0)
        return largest

    def expected_movements(self, dead_zone: float) -> Array:
        """The `movements` of the rig file's model, given only the pump's dead zone."""
        return self.movements(self._simulate(self._unknowns(0.0, dead_zone / self._most, self._start, 0.0)[None])[0])

    def solve(self) -> PumpFit:
        """The best fit."""
        lowest = self._unknowns(-4.0, 0.0, np.zeros(len(self._start)), -0.7)
        highest = self._unknowns(3.0, 0.95, np.minimum(self._start + 0.5, 1.0), 0.7)
        guess = self._unknowns(0.0, 0.1, self._start, 0.0)
        result = least_squares(self._evaluate, guess, lambda x: self._slopes, (lowest, highest), ftol=1e-3, max_nfev=20)
        dead_zone = float(result.x[1]) * self._most
        error = self._noise * float(np.sqrt(np.mean(result.fun[: self._levels.size] ** 2)))
        variance = np.linalg.pinv(result.jac.T @ result.jac)[0, 0] * max(error / self._noise, 1.0) ** 2
        return PumpFit(
            gain=float(np.exp(result.x[0]) * self._curve.gain * self._curve.inputs[-1] / self._most),
            dead_zone=dead_zone,
            uncertainty=2 * float(np.sqrt(variance)),
            error=error,
            cost=result.cost,
            flowing=len(set(self._drives[self._drives > dead_zone + 0.02 * self._most])),
        )

    def _unknowns(self, gain: float, dead_zone: float, start: Array, factor: float) -> Array:
        factors = np.full(len(self._rig.states) + len(self._rig.inputs), factor)
        return np.concatenate([[gain, dead_zone], start, factors])

    def _evaluate(self, x: Array) -> Array:
        """The residuals. Their Jacobian, which the solver asks for next, costs nothing more in the same batch."""
        batch = np.vstack([x, x + _NUDGE * np.eye(len(x))])
        errors = (self._simulate(batch) - self._levels) / self._noise
        prices = batch[:, 2 + len(self._start) :] / _USUAL_ERROR
        residuals = np.hstack([errors.reshape(len(batch), -1), prices])
        self._slopes: Array = (residuals[1:] - residuals[0]).T / _NUDGE
        return np.array(residuals[0])

    def _simulate(self, x: Array) -> Array:
        """The measured levels at the rows of the record, for each row of unknowns."""
        rig = self._rig
        states = len(rig.states)
        start, outlets, valves = np.split(x[:, 2:], [states, 2 * states], axis=1)
        model = rig.perturbed(np.ones(states), np.exp(outlets), np.exp(valves))
        # The real pump is the model's, with its curve stretched between another dead zone and the same max.
        edge = self._curve.dead_zone
        most = self._curve.inputs[-1]
        live_share = 1 - x[:, 1]
        gains = np.tile(rig.parameters.gain, (len(x), 1))
        gains[:, self._actual] *= np.exp(x[:, 0]) * live_share * most / (most - edge)
        model = model.with_parameters(gain=gains)

        levels = [start * rig.span]
        inputs = np.tile(rig.safe_input, (len(x), 1))
        for drive, duration in zip(self._drives, self._durations, strict=True):
            inputs[:, self._actual] = edge + (most - edge) * np.maximum(drive / self._most - x[:, 1], 0.0) / live_share
            levels.append(model.advance(levels[-1], inputs, duration, coarse=2.0))
        return np.stack(levels, axis=1)[:, self._rows][..., rig.sensor_index]
