"""Estimators, one a file. A new one needs a line in `_TYPES`."""

from tank_control.estimators.base import Estimator
from tank_control.registry import Registry

_TYPES = {
    "passthrough": "passthrough:Passthrough",
    "extended_kalman": "extended_kalman:ExtendedKalman",
    "emc": "emc:Emc",
    "kalman": "kalman:Kalman",
    "luenberger": "luenberger:Luenberger",
    "disturbance_observer": "disturbance_observer:DisturbanceObserver",
}
ESTIMATORS = Registry(Estimator, __name__, _TYPES)  # type: ignore[type-abstract]
