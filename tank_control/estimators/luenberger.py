"""An observer with a gain of your own, or with the gain that places given poles."""

from typing import Any, Literal

import numpy as np
from pydantic import field_validator

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.estimators.linear_estimator import LinearEstimator
from tank_control.estimators.linear_filters import ContinuousFilter, Predictor
from tank_control.linear.matrices import Matrix, read_numbers, shaped
from tank_control.linear.model import LinearModel
from tank_control.linear.placement import Poles, place, read_poles
from tank_control.linear.structure import reachable_rank
from tank_control.plants.rig import Rig
from tank_control.settings import Settings, setting

_USUAL_SPEED_UP = 3.0


class LuenbergerSettings(Settings):
    L: Matrix | None = setting(None, "The observer's gain: a row for each state, and a column for each sensor.")
    poles: Poles | None = setting(
        None, "In place of L, the error's poles in 1/s, one for each state. Default: about three times the rig's."
    )
    form: Literal["sampled", "continuous"] | None = setting(
        None, "The time in which the gain is meant. Default: continuous for L, and sampled for poles."
    )

    @field_validator("L", mode="before")
    @classmethod
    def _read_gain(cls, value: Any) -> Any:
        return read_numbers(value)

    @field_validator("poles", mode="before")
    @classmethod
    def _read_poles(cls, value: Any) -> Poles:
        return read_poles(value)


class Luenberger(LinearEstimator):
    """An observer on the linear model, with your own gain or poles.

    Continuous, dx/dt = A x + B du + L (y - C x). Sampled, x+ = Ad x + Bd du + L (y - C x).
    """

    Settings = LuenbergerSettings

    def __init__(self, rig: Rig, settings: LuenbergerSettings, period: float) -> None:
        if settings.L is not None and settings.poles is not None:
            raise InputError("cannot be given together with L. Remove one or the other.", key="poles")
        super().__init__(rig, settings.derive(form="sampled" if settings.L is None else "continuous"), period)
        is_sampled = self.settings.form == "sampled"
        model = self._model.sampled(period) if is_sampled else self._model
        if settings.L is None:
            self.settings = self.settings.derive(poles=self._usual_poles())
            gain = self._placed_gain(model)
        else:
            layout = f"a row for each of {', '.join(rig.states)}, and a column for each of {', '.join(rig.sensors)}"
            gain = shaped(settings.L, len(rig.states), len(rig.sensors), "L", layout)
        error_poles = np.linalg.eigvals(model.A - gain @ model.Cs)
        if (np.abs(error_poles) > 1 + 1e-9 if is_sampled else error_poles.real > 1e-12).any():
            cause = f"makes the estimate's error grow, as a gain of the {self.settings.form} form."
            raise InputError(f"{cause} Check its signs and estimator.form, or give poles.", key="L")

        def gain_for(good: tuple[bool, ...]) -> Array:
            return np.where(good, gain, 0.0)

        if is_sampled:
            self._filter = Predictor(model.A, model.B, model.Cs, gain_for)
        else:
            self._filter = ContinuousFilter(model.A, model.B, model.Cs, gain_for, period)

    def _usual_poles(self) -> list[float]:
        """Real, and apart from each other, so that any rig whose sensors see every state can have them."""
        speeds = np.sort(np.maximum(np.abs(np.linalg.eigvals(self._model.A)), 1 / self.rig.time_scale))
        spread = 1 + 0.1 * np.arange(len(speeds))
        return [float(f"{-_USUAL_SPEED_UP * speed:.3g}") for speed in speeds * spread]

    def _placed_gain(self, model: LinearModel) -> Array:
        poles = self.settings.poles
        states = len(model.A)
        if len(poles) != states:
            raise InputError(f"has {len(poles)} poles, but needs {states}, one for each state.", key="poles")
        rank = reachable_rank(self._model.A.T, self._model.Cs.T)
        if rank < states:
            cause = f"cannot all be placed: the sensors see only {rank} of the rig's {states} poles."
            raise InputError(f"{cause} Give L, or choose kalman.", key="poles")
        try:
            return place(model.A.T, model.Cs.T, poles, model.period).T.copy()
        except np.linalg.LinAlgError:
            cause = "cannot be placed accurately on this rig. Choose poles nearer its own, or choose kalman."
            raise InputError(cause, key="poles") from None

    def report(self) -> dict[str, Any]:
        radii = np.sort(np.abs(np.linalg.eigvals(self.linear().A)))
        return {"L": self._filter.gain, "pole_radii": radii}
