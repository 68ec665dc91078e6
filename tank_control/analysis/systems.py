"""A rig as a python-control system, with named signals."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import control
import numpy as np

from tank_control.arrays import Array, clip
from tank_control.errors import InputError, suggest
from tank_control.plants.loading import load_rig
from tank_control.plants.rig import Rig

Outputs = Literal["controlled", "sensors", "states"]
Source = Rig | str | Path | Mapping[str, Any]


def linear_system(rig: Source, *, period: float = 0.0, outputs: Outputs = "controlled", inflows: bool = False) -> Any:
    """The `control.StateSpace` in deviations from the operating point; with a `period`, under a zero-order hold.

    Args:
        rig: A `Rig`, or whatever `load_rig` takes. The signals have its units, and time is in s.
        period: The sampling period in s; 0 for continuous time.
        outputs: Which states are the system's outputs.
        inflows: Add an extra flow into each tank, after the pumps, as an input named `inflow_TANK`.

    Example:
        >>> system = linear_system("quanser_quadruple", period=1.0)
        >>> system.input_labels, system.output_labels, system.B.shape
        (['pump1', 'pump2'], ['tank1', 'tank2'], (4, 2))
    """
    rig, index, names = _signals(rig, outputs, inflows)
    if not 0 <= period < np.inf:
        raise InputError(f"is {period}, but must be above 0, or 0 for continuous time.", key="period")
    model = rig.linearise().sampled(period) if period else rig.linearise()
    B = np.hstack([model.B, model.E]) if inflows else model.B
    return control.ss(model.A, B, np.eye(len(B))[index], np.zeros((len(index), B.shape[1])), dt=period, **names)


def nonlinear_system(rig: Source, *, outputs: Outputs = "controlled", inflows: bool = False) -> Any:
    """The `control.NonlinearIOSystem` in absolute values, with input limits, dead zones and overflow.

    It is in continuous time. The arguments are those of `linear_system`.

    Example:
        >>> system = nonlinear_system("quanser_single")
        >>> rates = system.dynamics(0.0, [0.1], [0.0])  # in m/s, at a level of 0.1 m with the pump off
        >>> bool(rates[0] < 0)
        True
    """
    model, index, names = _signals(rig, outputs, inflows)
    pumps = len(model.inputs)

    def rates(time: float, state: Array, inputs: Array, parameters: Any) -> Array:
        state = np.asarray(state, dtype=float)
        inputs = np.asarray(inputs, dtype=float)
        acting = clip(inputs[:pumps], model.input_min, model.input_max)
        free = model.rates(state, acting, inputs[pumps:] if inflows else None)
        is_at_limit = np.where(free > 0, state >= model.ceiling, state <= model.floor)
        return np.where(is_at_limit, 0.0, free)

    def levels(time: float, state: Array, inputs: Array, parameters: Any) -> Array:
        return clip(state, model.floor, model.ceiling)[index]

    return control.nlsys(rates, levels, dt=0, **names)


def _signals(source: Source, outputs: str, inflows: bool) -> tuple[Rig, list[int], dict[str, list[str]]]:
    rig = source if isinstance(source, Rig) else load_rig(source)
    choices = {"controlled": rig.outputs, "sensors": rig.sensors, "states": rig.states}
    if outputs not in choices:
        raise InputError(f'"{outputs}" is not allowed. {suggest(outputs, choices)}', key="outputs")
    index = [rig.states.index(name) for name in choices[outputs]]
    states = _labels(rig.states)
    inputs = _labels([*rig.inputs, *(f"inflow_{name}" for name in rig.states if inflows)])
    return rig, index, {"states": states, "inputs": inputs, "outputs": [states[at] for at in index]}


def _labels(names: Iterable[str]) -> list[str]:
    """Distinct names of word characters alone: python-control gives dots, signs and brackets meanings of its own."""
    labels: list[str] = []
    for name in names:
        label = re.sub(r"\W", "_", name)
        while label in labels:
            label += "_"
        labels.append(label)
    return labels
