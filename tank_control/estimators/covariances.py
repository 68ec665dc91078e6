"""A filter's noise, given as standard deviations or as a covariance matrix."""

from typing import Any

import numpy as np
from pydantic import model_validator

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.linear.weights import as_matrix
from tank_control.settings import Numbers, Settings, Weights, matrix_setting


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

    def with_default_noise(self, w_std: Any, v_std: Any) -> Any:
        """These settings with the standard deviations that neither they nor a covariance give."""
        return self.derive(w_std=w_std if self.W is None else None, v_std=v_std if self.V is None else None)


def covariance(matrix: Weights | None, std: Numbers | None, size: int) -> Array:
    """The `size` by `size` covariance, from whichever of the two is given."""
    return np.diag(np.full(size, std) ** 2) if matrix is None else as_matrix(matrix, size)
