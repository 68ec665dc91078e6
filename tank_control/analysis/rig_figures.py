"""What `design` says of a rig's linear model: poles, zeros, gains and ranks."""

from typing import Any

import numpy as np

from tank_control.controllers.parts.lags import draining_rates
from tank_control.errors import InputError
from tank_control.linear import structure
from tank_control.linear.model import LinearModel
from tank_control.plants.combined import CombinedLevels
from tank_control.plants.rig import Rig


def rig_figures(rig: Rig, model: LinearModel) -> dict[str, Any]:
    """The figures by their keys in `tankctl design --json`."""
    return _layout(rig, model) | _dynamics(rig, model) | _coupling(rig, model)


def _layout(rig: Rig, model: LinearModel) -> dict[str, Any]:
    first = int(rig.output_index[0])
    return {
        "states": rig.states,
        "inputs": rig.inputs,
        "sensors": rig.sensors,
        "outputs": rig.outputs,
        "units": {
            "level": rig.unit("level", first),
            "difference": rig.unit("difference", first),
            "states": [rig.unit("level", at) for at in range(len(rig.states))],
            "inputs": rig.input_units,
        },
        "equilibrium": {"state": model.state, "input": model.input},
        "A": model.A,
        "B": model.B,
        "C": model.C,
    }


def _dynamics(rig: Rig, model: LinearModel) -> dict[str, Any]:
    poles = np.linalg.eigvals(model.A)
    poles = np.sort_complex(np.where(np.abs(poles) > 1e-9 * structure.speed(model), poles, 0.0))
    zeros = structure.zeros(model)
    controllable = structure.reachable_rank(model.A, model.B)
    observable = structure.reachable_rank(model.A.T, model.Cs.T)
    with np.errstate(divide="ignore"):
        return {
            "time_constants": 1 / draining_rates(rig, model.A),
            "mode_time_constants": 1 / np.abs(poles.real),
            "poles": poles,
            "zeros": zeros,
            "minimum_phase": bool((zeros.real < 0).all()),
            "controllability_rank": controllable,
            "controllable": controllable == len(rig.states),
            "observability_rank": observable,
            "observable": observable == len(rig.states),
        }


def _coupling(rig: Rig, model: LinearModel) -> dict[str, Any]:
    independent = structure.steady_gains(model.A, model.B, model.C, rig.input_range) is not None
    gain = structure.dc_gain(model)
    return {
        "dc_gain": gain,
        "singular_values": np.linalg.svd(gain, compute_uv=False) if np.isfinite(gain).all() else None,
        "rga": structure.relative_gains(structure.leaky_gain(model) * rig.input_range) if independent else None,
        "independent_outputs": independent,
        "beta": _beta(rig),
    }


def _beta(rig: Rig) -> float | None:
    """For a quadruple tank, the shares that its pumps give to the lower tanks, less one."""
    try:
        upper_shares = CombinedLevels(rig).F[:, rig.output_index]
    except InputError:
        return None
    return 1 - float(upper_shares.sum()) if len(rig.inputs) == 2 else None
