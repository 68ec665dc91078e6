"""State feedback with a gain of your own, or with the gain that places given poles."""

from typing import Any

import numpy as np
from pydantic import ValidationInfo, field_validator

from tank_control.arrays import Array
from tank_control.controllers.parts.feedback_law import FeedbackLaw, FeedbackSettings
from tank_control.controllers.parts.integrator import AntiWindupSettings
from tank_control.controllers.parts.level_unit import LevelUnitSettings, read_level_unit
from tank_control.errors import InputError
from tank_control.files.units import quantity
from tank_control.linear.matrices import Matrix, read_numbers, shaped
from tank_control.linear.placement import Poles, place, read_poles
from tank_control.linear.structure import reachable_rank
from tank_control.plants.rig import Rig
from tank_control.settings import Quantity, setting

_GAIN_UNITS = {"K": Quantity("input/difference", "input", ()), "Ki": Quantity("input/difference/s", "input", ())}


class StateFeedbackSettings(FeedbackSettings, LevelUnitSettings, AntiWindupSettings):
    K: Matrix | None = setting(None, "The gain in u = -K x: a row for each input, and a column for each state.")
    Ki: Matrix | None = setting(
        None, "The gain on the integrals of r - y: a row for each input, and a column for each controlled level."
    )
    poles: Poles | None = setting(
        None,
        "In place of K and Ki, the closed loop's poles in 1/s, such as [-0.1+0.05j, -0.1-0.05j]. One for each state "
        "or, for integral action, also one for each controlled level.",
    )
    fast_reference: bool = setting(True, "With integral action, let the set point also act at once through Kr.")

    @field_validator("K", "Ki", mode="before")
    @classmethod
    def _read_gain(cls, value: Any, info: ValidationInfo) -> Any:
        """An entry with a unit, such as "1.4 V/cm", is converted to the unit of those that have none."""
        rig = info.context
        if rig is None:
            return value
        rule = _GAIN_UNITS[str(info.field_name)]
        scale = read_level_unit(info.data.get("level_unit"), rig).scale
        inputs = len(rig.inputs)

        def read_row(row: Any, at: int) -> Any:
            unit = rule.unit_for(rig, at)
            return read_numbers(row, lambda entry: quantity(entry, unit) / (scale if isinstance(entry, str) else 1))

        if isinstance(value, list) and len(value) == inputs:
            return [read_row(row, at) for at, row in enumerate(value)]
        return read_row(value, 0)

    @field_validator("poles", mode="before")
    @classmethod
    def _read_poles(cls, value: Any) -> Poles:
        return read_poles(value)


class StateFeedback(FeedbackLaw):
    """State feedback with your own gain or poles, a prefilter, and integral action if you ask for it.

    du = -K x + Kr dr + Ki xI, with xI+ = xI + period (r - y). Kr makes the model's steady gain one.
    """

    Settings = StateFeedbackSettings
    remedy = "Check the gains' signs and units, choose slower poles, or shorten the period."

    def __init__(self, rig: Rig, settings: StateFeedbackSettings, period: float) -> None:
        super().__init__(rig, settings, period)
        if settings.poles is None:
            K, Ki = self._given_gains()
        elif settings.K is None and settings.Ki is None:
            K, Ki = self._placed_gains(settings.poles)
        else:
            raise InputError("cannot be given together with K or Ki. Remove one or the other.", key="poles")
        gains = self.gains_for(K, -Ki, prefilter=settings.fast_reference or not Ki.any())
        self.use(gains, anti_windup=settings.anti_windup)

    def _given_gains(self) -> tuple[Array, Array]:
        rig = self.rig
        settings = self.settings
        if settings.K is None:
            raise InputError("is missing. Give K or poles, or choose lqr or lqi to have a gain designed.", key="K")
        rows = f"a row for each of {', '.join(rig.inputs)}, and a column for each of"
        K = shaped(settings.K, len(rig.inputs), len(rig.states), "K", f"{rows} {', '.join(rig.states)}")
        Ki = np.zeros((len(rig.inputs), len(rig.outputs)))
        if settings.Ki is not None:
            Ki = shaped(settings.Ki, len(rig.inputs), len(rig.outputs), "Ki", f"{rows} {', '.join(rig.outputs)}")
        scale = read_level_unit(settings.level_unit, rig).scale
        return scale * K, scale * Ki

    def _placed_gains(self, poles: Poles) -> tuple[Array, Array]:
        model = self.design_model
        outputs, states = model.C.shape
        if len(poles) not in (states, states + outputs):
            cause = f"has {len(poles)} poles, but needs {states}, one for each state,"
            raise InputError(f"{cause} or {states + outputs} for integral action.", key="poles")
        rank = reachable_rank(self.model.A, self.model.B)
        if rank < states:
            cause = f"cannot all be placed: the inputs can move only {rank} of the rig's {states} poles."
            raise InputError(f"{cause} Give K, or choose lqr or lqi.", key="poles")
        A, B = (model.A, model.B) if len(poles) == states else self.with_integrals()
        try:
            gain = place(A, B, poles, model.period)
        except np.linalg.LinAlgError:
            cause = "cannot be placed accurately on this rig. Choose poles nearer its own, or choose lqr or lqi."
            raise InputError(cause, key="poles") from None
        Ki = -gain[:, states:] if len(poles) > states else np.zeros((len(gain), outputs))
        return gain[:, :states], Ki

    def report(self) -> dict[str, Any]:
        gains = self.gains
        return {"K": gains.L, **({"Ki": -gains.LI} if gains.LI.any() else {}), "Kr": gains.Kr}
