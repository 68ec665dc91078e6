"""The settings of `nonlinear_mpc`, and their defaults for a rig."""

import numpy as np
from pydantic import model_validator

from tank_control.controllers.parts.sealed import least_input_weights
from tank_control.controllers.predictive.settings import PredictiveSettings
from tank_control.errors import InputError
from tank_control.plants.rig import Rig
from tank_control.plants.scales import BENCHMARK_TIME, design_time, input_weights
from tank_control.settings import Numbers, Weights, matrix_setting, setting

INTERVALS = np.array([5, 5, 10, 10, 20, 20, 30, 40, 50, 60, 75, 75, 100, 100, 100, 100.0])  # s, on the HD-MPC rig
MOST_INTERVALS = 1000
MOST_ENTRIES = 20_000_000  # of the plan's responses to its limits: 160 MB


class NonlinearMpcSettings(PredictiveSettings):
    intervals: list[float] | None = setting(
        None,
        "The horizon's intervals. It solves once every first interval, in whole periods. "
        "Default: 16 growing ones, five time constants in all.",
        unit="s",
        ge=1e-6,
        le=1e9,
    )
    output_weight: Weights = matrix_setting(1.0, "On each squared level error.", unit="", per="output", ge=1e-9, le=1e9)
    input_weight: Weights | None = matrix_setting(
        None,
        "On each input's squared distance from its steady value. "
        "Default: from the input's strength, and more where water has no way out.",
        unit="",
        per="input",
        ge=1e-24,
        le=1e24,
    )
    limit_weight: float = setting(1000.0, "On each squared step beyond a level limit; 0 ignores them.", ge=0, le=1e9)
    headroom: Numbers | None = setting(
        None,
        "Levels stay this far below a tank's top, whatever its max. Default: about 1.5 % of the height.",
        unit="difference",
        per="state",
        ge=0,
    )
    iterations: int = setting(
        4, "The most times that a solve linearises; one suffices near the last plan.", ge=1, le=100
    )

    @model_validator(mode="after")
    def _has_a_horizon(self) -> "NonlinearMpcSettings":
        if self.intervals is not None and not 1 <= len(self.intervals) <= MOST_INTERVALS:
            raise InputError(f"has {len(self.intervals)} entries, but needs 1 to {MOST_INTERVALS}.", key="intervals")
        return self

    def for_rig(self, rig: Rig, period: float) -> "NonlinearMpcSettings":
        """These settings with the open ones derived."""
        periods = np.maximum(np.round(INTERVALS * design_time(rig) / BENCHMARK_TIME / period), 1)
        level_weights = np.zeros(len(rig.states))
        level_weights[rig.output_index] = 1.0
        gentle = least_input_weights(rig, rig.linearise(rig.nearest_point), level_weights, period)
        settings = self.derive(
            intervals=periods * period,
            input_weight=np.maximum(input_weights(rig), gentle),
            headroom=[float(f"{0.015 * span:.1g}") for span in rig.span],
        )
        count = len(settings.intervals or ())
        if count**2 * len(rig.states) * max(len(rig.inputs), len(rig.states) // count) > MOST_ENTRIES:
            raise InputError(f"has {count} entries, too many for a rig of this size. Use fewer.", key="intervals")
        return settings
