"""A rig as a CasADi function, for do-mpc, acados and their like."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tank_control.plants.loading import load_rig
from tank_control.plants.model import formulas
from tank_control.plants.model.laws import Laws
from tank_control.plants.model.symbols import ParameterSymbols, Vector
from tank_control.plants.rig import Rig


def casadi_rates(rig: Rig | str | Path | Mapping[str, Any], *, inflows: bool = False) -> Any:
    """The `casadi.Function` from (state, input) to the state's time derivative, with the simulator's own laws.

    The vectors are in the order of `rig.states` and `rig.inputs`, and in the rig's units. With `inflows`, a third
    argument is an extra flow into each state. An outflow's slope is infinite at an empty tank, so bound the levels a
    little above zero in an optimisation.

    >>> rig = load_rig("quanser_single")
    >>> rates = casadi_rates(rig)
    >>> abs(float(rates(rig.operating_point.state, rig.operating_point.input))) < 1e-9
    True
    """
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    sizes = {"state": len(rig.states), "input": len(rig.inputs)}
    if inflows:
        return rig.model.function("rates", formulas.rates, sizes | {"inflow": len(rig.states)})
    return rig.model.function("rates", _without_inflow, sizes)


def _without_inflow(laws: Laws, p: ParameterSymbols, state: Vector, inputs: Vector) -> Vector:
    return formulas.rates(laws, p, state, inputs, [0.0] * len(state))
