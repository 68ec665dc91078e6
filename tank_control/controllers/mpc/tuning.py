"""The settings of `mpc`, and the defaults that follow from a rig."""

from typing import Literal

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.parts.lags import strongest_lags
from tank_control.controllers.parts.sealed import least_input_weights
from tank_control.controllers.predictive.settings import PredictiveSettings
from tank_control.errors import InputError
from tank_control.linear.weights import as_matrix
from tank_control.plants.rig import Rig
from tank_control.settings import Numbers, Weights, matrix_setting, setting

MAX_HORIZON = 1000
MAX_PATH = {"condensed": 6000, "sparse": 2000}  # levels and inputs over the horizon
_FINEST = 100  # steps of a default plan in the rig's time scale


class MpcSettings(PredictiveSettings):
    horizon: int | None = setting(
        None, "Steps in the plan. Default: half the rig's time scale, as 10, 20 or 30.", ge=1, le=MAX_HORIZON
    )
    stride: int | None = setting(
        None,
        "Periods in a step of the plan, which is still made anew each period. Default: 1, unless the horizon is "
        "derived and the period is under a two-hundredth of the rig's time scale.",
        ge=1,
        le=10**9,
    )
    Q: Weights | None = matrix_setting(
        None,
        "Weight of each level's squared distance from its target, in SI units. Default for a tank: (30 / height)^2, "
        "and a hundredth of that if it is not controlled.",
        unit="",
        per="state",
        ge=0,
        le=1e18,
    )
    R: Weights | None = matrix_setting(
        None,
        "Weight of each input's squared distance from its target. Default for a pump: 48.4 / range^2, "
        "or more where water has no way out.",
        unit="",
        per="input",
        ge=1e-24,
        le=1e30,
    )
    offset_free: bool = setting(True, "Shift the target by the estimated disturbance, so that no error remains.")
    terminal: Literal["cost", "set", "equality"] = setting(
        "cost", "The plan ends with the LQR's cost, also inside the LQR's invariant set, or on the target."
    )
    limits: Literal["soft", "hard"] = setting(
        "soft", "Level limits and terminal constraints may be broken at a price, or only if nothing can keep them."
    )
    margin: Numbers = setting(
        0.0, "How far inside its limits each level is planned.", unit="difference", per="state", ge=0, le=1e6
    )
    slack_weight: float | None = setting(
        None, "Price of a broken limit, for each unit and step. Default: 200 max(Q span).", ge=0, le=1e24
    )
    slack_square_weight: float | None = setting(None, "Price of its square. Default: 20 max(Q).", ge=1e-24, le=1e24)
    solver: Literal["daqp", "osqp", "primal_dual", "primal_dual_continuous"] = setting(
        "daqp", "DAQP is exact and the fastest. The others iterate to a tolerance."
    )
    form: Literal["condensed", "sparse"] | None = setting(
        None, "The unknowns are the inputs alone, or the levels too. Default: condensed for DAQP, else sparse."
    )
    max_iterations: int | None = setting(
        None, "After so many, a solve counts as not converged. Default: 2000 to 50000, by solver.", ge=1, le=10**6
    )
    tau: float | None = setting(
        None,
        "Time constant of the continuous primal-dual solver, which has one period to settle. "
        "Default: a thousandth of the period, and less for a long horizon.",
        unit="s",
        ge=1e-12,
    )


def tuned(settings: MpcSettings, rig: Rig, period: float) -> MpcSettings:
    """`settings` with all that was left open derived from the rig."""
    settings = settings.derive(form="condensed" if settings.solver == "daqp" else "sparse")
    settings = _with_horizon(settings, rig, period)
    settings = _with_weights(settings, rig, period)
    return _with_iterations(settings, period)


def _with_horizon(settings: MpcSettings, rig: Rig, period: float) -> MpcSettings:
    periods = rig.time_scale / period
    stride = settings.stride or (1 if settings.horizon else max(1, int(periods / _FINEST)))
    longest = max(1, MAX_PATH[str(settings.form)] // (len(rig.states) + len(rig.inputs)))
    if settings.horizon and settings.horizon > longest:
        other = " or choose the condensed form" if settings.form == "sparse" else ""
        cause = f"is {settings.horizon}, above the limit of {longest} for the {settings.form} form on this rig."
        raise InputError(f"{cause} Shorten it and raise the stride{other}.", key="horizon")
    tens = max(1, round(periods / stride / 20))
    return settings.derive(horizon=min(10 * tens, 30, longest), stride=stride)


def _with_weights(settings: MpcSettings, rig: Rig, period: float) -> MpcSettings:
    Q, R = _usual_weights(rig, period)
    settings = settings.derive(Q=_tidy(Q), R=_tidy(R))
    weights = as_matrix(settings.Q or 0.0, len(rig.states)).diagonal()
    if not weights.any():
        raise InputError("is zero for every level, so nothing would be controlled. Weigh at least one.", key="Q")
    slack_weight, slack_square_weight = _tidy(np.array([200 * (weights * rig.span).max(), 20 * weights.max()]))
    return settings.derive(slack_weight=slack_weight, slack_square_weight=slack_square_weight)


def _with_iterations(settings: MpcSettings, period: float) -> MpcSettings:
    if settings.solver == "daqp":
        return settings.derive(max_iterations=10_000)
    has_general_rows = settings.terminal != "cost" or settings.max_rate is not None
    is_easy = settings.solver != "osqp" and (settings.horizon or 0) <= 10 and not has_general_rows
    most = 2000 if is_easy else 50_000
    if settings.solver == "primal_dual_continuous":
        settings = settings.derive(tau=2 * period / most)
    return settings.derive(max_iterations=most)


def _usual_weights(rig: Rig, period: float) -> tuple[Array, Array]:
    """Each loop closes some four times faster than its pump fills the tank: 1e4 and 0.1 on the Quanser rig."""
    importance = np.full(len(rig.states), 9.0)
    importance[rig.output_index] = 900.0
    Q, R = rig.default_weights(importance, 48.4)
    if rig.delay:  # a loop that is much quicker than the delay amplifies the model's errors
        filling = min(lag.filling for lag in strongest_lags(rig, rig.linearise()))
        R = R * (1 + 4 * rig.delay / filling)
    return Q, np.maximum(R, least_input_weights(rig, rig.linearise(), Q, period))


def _tidy(values: Array) -> list[float]:
    """Without the rounding errors that would show in a summary."""
    return [float(f"{value:.10g}") for value in values]
