"""What the linear designs need of a rig. Each refusal says why, and names a design that can work."""

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.linear.model import LinearModel
from tank_control.linear.structure import dc_gain, driven, steady_gains, upstream, zeros
from tank_control.plants.rig import Rig


def refuse(cause: str) -> InputError:
    """The error for a design that does not suit the rig."""
    return InputError(cause, key="type")


def require_independent_outputs(rig: Rig, model: LinearModel) -> tuple[Array, Array]:
    """Mx and Mu: the steady state and input for a change of the set points."""
    gains = steady_gains(model.A, model.B, model.C, rig.input_range)
    if gains is not None:
        return gains
    missed = [name for name, at in zip(rig.outputs, rig.output_index, strict=True) if not driven(model)[at].any()]
    if missed:
        cause = f"no input acts on {', '.join(missed)}"
    elif len(rig.inputs) < len(rig.outputs):
        cause = f"there are too few pumps, {len(rig.inputs)} for {len(rig.outputs)} controlled levels"
    else:
        cause = "the steady-state gain is singular, so the inputs cannot set the levels independently"
    raise refuse(
        f"no design can hold every set point: {cause}. Control fewer levels, or use nonlinear_mpc, which gets as "
        "near as it can."
    )


def require_measured_outputs(rig: Rig, design: str) -> None:
    """A law that acts on readings needs one of each controlled level."""
    if hidden := [name for name in rig.outputs if name not in rig.sensors]:
        raise refuse(
            f"{design} needs a sensor on each controlled level, but there is none on {', '.join(hidden)}. "
            "Add it to the rig's sensors, or use lqi, which estimates what it cannot read."
        )


def require_seen_outputs(rig: Rig, model: LinearModel) -> None:
    """A law that acts on an estimate needs each controlled level to affect some sensor."""
    seen = upstream(model, model.Cs)
    if unseen := [name for name, at in zip(rig.outputs, rig.output_index, strict=True) if not seen[at]]:
        raise refuse(
            f"there are too few sensors: none is affected by {', '.join(unseen)}, so no feedback can hold it. "
            "Add one, or use manual."
        )


def keeps_overshoot(model: LinearModel) -> bool:
    """Whether water in a controlled tank has no way out, so that no input can undo an overshoot."""
    return not np.isfinite(dc_gain(model)).all()


def slowest_unstable_zero(model: LinearModel) -> complex | None:
    """The right-half-plane zero that limits the speed most; None for a minimum-phase rig."""
    return min((complex(zero) for zero in zeros(model) if zero.real > 0), key=abs, default=None)
