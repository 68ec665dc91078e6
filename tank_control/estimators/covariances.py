"""A filter's noise, given as standard deviations or as a covariance matrix."""

from typing import Any, TypeVar

import numpy as np
from pydantic import model_validator

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.linear.weights import as_matrix
from tank_control.plants.rig import Rig
from tank_control.settings import Numbers, Settings, Weights, matrix_setting

_S = TypeVar("_S", bound="CovarianceSettings")


class CovarianceSettings(Settings):
    """A subclass declares `w_std` and `v_std`."""

    W: Weights | None = matrix_setting(
        None,
        "Covariance of the model's error in one period, in place of w_std.",
        unit="difference^2",
        per="state",
        ge=0,
        le=1e12,
    )
    V: Weights | None = matrix_setting(
        None, "Covariance of the readings, in place of v_std.", unit="difference^2", per="sensor", ge=1e-24, le=1e12
    )

    @model_validator(mode="after")
    def _given_once(self) -> "CovarianceSettings":
        for matrix, std in (("W", "w_std"), ("V", "v_std")):
            if getattr(self, matrix) is not None and getattr(self, std) is not None:
                raise InputError(f"gives the same noise as {std}. Keep one of the two.", key=matrix)
        return self

    def with_default_noise(self: _S, w_std: Any, v_std: Any) -> _S:
        """These settings with the standard deviations that neither they nor a covariance give."""
        return self.derive(w_std=w_std if self.W is None else None, v_std=v_std if self.V is None else None)


def for_each_state(rig: Rig, std: Array | float) -> Array | float:
    """A standard deviation that suits the measured states, for all states. Unlike ones get it in shares of spans."""
    if len(set(rig.state_units)) == 1:
        return float(np.mean(std))
    scaled: Array = np.mean(std / rig.span[rig.sensor_index]) * rig.span
    return scaled


def covariance(matrix: Weights | None, std: Numbers | None, size: int) -> Array:
    """The `size` by `size` covariance, from whichever of the two is given."""
    return np.diag(np.full(size, std) ** 2) if matrix is None else as_matrix(matrix, size)
