"""A dead time in a sampled model."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np

from tank_control.arrays import Array
from tank_control.linear.model import LinearModel, zero_order_hold
from tank_control.linear.systems import System, repeated, selectors, series, tustin

MAX_DELAY_STATES = 400
_PADE_SECTIONS = 6


def sampled_with_delay(model: LinearModel, period: float, delay: float, most: int = MAX_DELAY_STATES) -> LinearModel:
    """A continuous `model` under a zero-order hold, whose inputs act `delay` seconds after they are sent.

    The inputs that are on their way follow the model's own states. That is exact, for a part of a period too.
    Where it would take more than `most` states, a Padé approximation stands in. To a controller, old readings are
    the same as late inputs, so `delay` is the sum of both.
    """
    steps = round(delay / period, 9)
    inputs = model.B.shape[1]
    if not steps:
        return model.sampled(period)
    if math.ceil(steps) * inputs > most:
        return _behind(repeated(pade(delay), inputs), model).sampled(period)

    whole = math.floor(steps)
    switch = (steps - whole) * period  # the older of two inputs acts until this time in each period
    after, by_newer = zero_order_hold(model.A, model.B, period - switch)
    before, by_older = zero_order_hold(model.A, model.B, switch)
    state, sent, waiting = selectors(len(model.A), inputs, math.ceil(steps) * inputs)
    by_age = np.vstack([sent, waiting]).reshape(-1, inputs, state.shape[1])
    next_state = after @ (before @ state + by_older @ by_age[-1]) + by_newer @ by_age[whole]
    transition = np.vstack([next_state, *by_age[:-1]])
    return _extended(replace(model, period=period), transition @ np.vstack([state, waiting]).T, transition @ sent.T)


def pade(delay: float) -> System:
    """exp(-delay s) as a continuous system: second-order Padé sections in series."""
    time = delay / _PADE_SECTIONS
    A = np.array([[0.0, 1.0], [-12.0, -6.0]]) / time
    B = np.array([[0.0], [1.0]]) / time
    section = System(A, B, np.array([[0.0, -12.0]]), np.ones((1, 1)))
    return reduce(series, [section] * _PADE_SECTIONS)


def delay_line(steps: int, count: int) -> System:
    """The sampled system that gives `count` signals as they were `steps` periods ago; by Padé if that is long."""
    if steps * count > MAX_DELAY_STATES:
        return repeated(tustin(pade(steps), 1.0), count)
    line = System(np.eye(steps, k=-1), np.eye(steps, 1), np.eye(1, steps, steps - 1), np.eye(1) * (steps == 0))
    return repeated(line, count)


def _behind(line: System, model: LinearModel) -> LinearModel:
    """The continuous model whose inputs pass through `line` first."""
    A = np.block([[model.A, model.B @ line.C], [np.zeros((len(line.A), len(model.A))), line.A]])
    return _extended(model, A, np.vstack([model.B @ line.D, line.B]))


def _extended(model: LinearModel, A: Array, B: Array) -> LinearModel:
    """`model` with further states, which no sensor reads. It takes no extra inflow."""
    added = len(A) - len(model.A)
    columns = ((0, 0), (0, added))
    return replace(
        model,
        A=A,
        B=B,
        E=np.zeros((len(A), 0)),
        C=np.pad(model.C, columns),
        Cs=np.pad(model.Cs, columns),
        state=np.pad(model.state, (0, added)),
    )
