"""First-order models of single loops, and the lambda rule that tunes a PI for one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tank_control.arrays import Array
from tank_control.linear.model import LinearModel
from tank_control.linear.structure import driven, on_the_way
from tank_control.plants.rig import Rig

_FILLINGS = 20  # a tank that drains more slowly than it fills so many times is treated as having no drain
_LEAST_PERIODS = 3


@dataclass(frozen=True)
class Lag:
    """slope exp(-delay s) / (s + 1 / time_constant), which is an integrator for an infinite time constant."""

    slope: float
    time_constant: float
    delay: float
    filling: float  # how long the whole input range would take to move the level across its span
    quickest: float  # the time constant with the neighbours' levels held still

    @property
    def drains(self) -> bool:
        """Whether the drain is quick enough to matter to the loop."""
        return self.time_constant <= _FILLINGS * self.filling

    def integral_time(self, lambda_: float) -> float:
        """The time constant, which the PI cancels; with no drain, Skogestad's 4 (lambda + delay)."""
        return self.time_constant if self.drains else min(self.time_constant, 4 * (lambda_ + self.delay))

    def gains(self, lambda_: float) -> tuple[float, float]:
        """Kp = T / (K (lambda + delay)) and Ki = Kp / T."""
        kp = 1 / (self.slope * (lambda_ + self.delay))
        return kp, kp / self.integral_time(lambda_)

    def usual_lambda(self, period: float) -> float:
        """A third of the time constant or the filling time, whichever is shorter, as a round number."""
        chosen = round_number(min(self.quickest / 3, self.filling))
        return max(chosen, self.time_constant / 10 if self.drains else 0.0, self.delay, _LEAST_PERIODS * period)


def round_number(value: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    power = math.floor(math.log10(value))
    return min((float(f"{digit}e{power}") for digit in (1, 2, 5, 10)), key=lambda near: abs(math.log(near / value)))


def draining_rates(rig: Rig, A: Array) -> Array:
    """One over each tank's time constant with its pipes shut, in 1/s."""
    flows = A * rig.capacity[:, None]
    # A pipe or a wall acts both ways alike, and a drain one way.
    links = np.minimum(flows, flows.T)
    np.fill_diagonal(links, 0.0)
    rates: Array = (-np.diag(flows) - links.sum(axis=1)) / rig.capacity
    return np.where(rates > 1e-9 * np.abs(np.diag(A)), rates, 0.0)


def loop_lag(rig: Rig, model: LinearModel, state: int, pump: int) -> Lag:
    """From an input to a level that it acts on, with the rig's own delay."""
    lag = _undelayed_lag(rig, model, state, pump)
    return replace(lag, delay=lag.delay + rig.delay)


def _undelayed_lag(rig: Rig, model: LinearModel, state: int, pump: int) -> Lag:
    """A tank that gets most of this pump's water directly is modelled alone, without its pipes."""
    column = model.B[:, pump]
    reach = rig.input_range[pump]
    growth = max(np.linalg.eigvals(model.A).real.max(), model.A[state, state])
    if growth > 1e-6 / rig.time_scale:
        return _lag_of_runaway(rig, model, state, pump, growth)
    flows = model.A * rig.capacity[:, None]
    drains_only = np.diag(-draining_rates(rig, model.A)) + (flows - np.minimum(flows, flows.T)) / rig.capacity[:, None]
    filled = np.linalg.solve(np.eye(len(column)) * 1e-6 / rig.time_scale - drains_only, column)
    from_above = drains_only[state] @ filled - drains_only[state, state] * filled[state]
    if column[state] <= 0 or from_above > column[state]:
        return fitted_lag(model.A, column, state, rig.span[state] / reach, rig.time_scale)
    draining = -drains_only[state, state]
    settling = -model.A[state, state]
    return Lag(
        slope=float(column[state]),
        time_constant=1 / draining if draining else math.inf,
        delay=0.0,
        filling=float(rig.span[state] / reach / column[state]),
        quickest=1 / settling if settling else math.inf,
    )


def _lag_of_runaway(rig: Rig, model: LinearModel, state: int, pump: int, growth: float) -> Lag:
    """For a level that feeds its own rise at this rate: an integrator, which a loop must close faster than that."""
    response = model.B[:, pump]
    stages = 0
    while not response[state] and stages < len(response):
        response = model.A @ response / growth
        stages += 1
    slope = float(response[state])
    filling = float(rig.span[state] / rig.input_range[pump] / abs(slope))
    return Lag(slope, time_constant=math.inf, delay=stages / growth, filling=filling, quickest=1 / growth)


def strongest_lags(rig: Rig, model: LinearModel) -> list[Lag]:
    """For each controlled level, the lag from the input that can move it soonest, and directly if any does."""
    acts = driven(model)
    return [
        min(
            (loop_lag(rig, model, state, pump) for pump in np.flatnonzero(acts[state]).tolist()),
            key=lambda lag: (lag.delay > rig.delay, lag.filling + lag.delay),
        )
        for state in rig.output_index
    ]


def time_on_the_way(rig: Rig, model: LinearModel) -> float:
    """The time constants, at half their height, of the tanks that are empty at the operating point.

    The model has water pass through such a tank at once, but in truth much is still to come when the pump stops.
    """
    empty = (model.state < 1e-3 * rig.span) & on_the_way(model)
    speeds = -np.diag(rig.jacobians(rig.span / 2)[0])[empty]
    return float((1 / speeds[speeds > 0]).sum())


def fitted_lag(A: Array, column: Array, state: int, span_per_range: float, time_scale: float) -> Lag:
    """The lag and delay whose impulse response has the area, mean and variance of the real one."""
    leak = 0.0 if np.linalg.eigvals(A).real.max() < -1e-5 / time_scale else 1e-4 / time_scale
    spread = np.linalg.inv(leak * np.eye(len(A)) - A)
    first = spread @ column
    gain = first[state] or math.ulp(1.0) * np.abs(first).max()
    mean = (spread @ first)[state] / gain
    variance = 2 * (spread @ spread @ first)[state] / gain - mean**2
    if mean > 0 and variance > 0:
        time_constant = min(math.sqrt(variance), mean)
    else:  # a response that overshoots or turns back, as when a pump moves water between tanks, fits no lag
        mean = time_constant = min(abs(mean) or time_scale, time_scale)
    slope = float(gain / time_constant)
    return Lag(
        slope, float(time_constant), float(mean - time_constant), span_per_range / abs(slope), float(time_constant)
    )
