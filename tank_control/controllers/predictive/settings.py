"""The settings that both MPCs have."""

from tank_control.controllers.base import ControllerSettings
from tank_control.settings import Numbers, Weights, matrix_setting, setting


class PredictiveSettings(ControllerSettings):
    preview: bool = setting(False, "Act ahead of the set points that are to come.")
    max_rate: Numbers | None = setting(
        None, "The most that each input may change in a second. Default: no limit.", unit="input/s", per="input", gt=0
    )
    move_weight: Weights = matrix_setting(
        0.0,
        "Weight of each input's squared change from one step of the plan to the next.",
        unit="",
        per="input",
        ge=0,
        le=1e30,
    )
    back_off: bool = setting(
        True, "Keep nearer to the steady input while the guard cuts again and again. It does nothing with a max_rate."
    )
    zone: Numbers = setting(
        0.0,
        "How far each controlled level may lie from its set point, on either side, at no cost.",
        unit="difference",
        per="output",
        ge=0,
    )
