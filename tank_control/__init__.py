"""Control laboratories of tanks, on ROS 2 or with none.

The names in `__all__` are the public Python interface. Each is imported when first used.
"""

import importlib
import pkgutil
from typing import Any

# A checkout is joined by the generated `msg` package, which is built elsewhere.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "1.1.0"

_HOMES = {
    "load_rig": "plants.loading",
    "Rig": "plants.rig",
    "load_experiment": "experiments.loading",
    "Experiment": "experiments.experiment",
    "simulate": "simulation.offline",
    "Result": "results.result",
    "simulate_draws": "simulation.monte_carlo",
    "environment": "learning",
    "load_run": "analysis.recorded",
    "plot": "analysis.run_plot",
    "design": "analysis.design",
    "compare": "analysis.comparison",
    "check": "course.checking",
    "metrics": "analysis.metrics",
    "linear_system": "analysis.systems",
    "nonlinear_system": "analysis.systems",
    "casadi_rates": "analysis.casadi_export",
    "read_log": "identification",
    "LogOptions": "identification",
    "fit_rig": "identification",
    "check_rig": "identification",
    "step_models": "identification",
    "relay_tunings": "identification",
    "frequency_responses": "identification",
    "Controller": "controllers.base",
    "ControllerSettings": "controllers.base",
    "Decision": "controllers.base",
    "LinearLaw": "controllers.base",
    "Policy": "controllers.policy",
    "Estimator": "estimators.base",
    "Belief": "estimators.base",
    "Profile": "references.base",
    "ReferenceSettings": "references.base",
    "Device": "hardware.device",
    "Settings": "settings",
    "setting": "settings",
    "Estimate": "signals",
    "Reference": "signals",
    "DisturbanceKind": "signals",
    "Status": "signals",
    "InputError": "errors",
    "RunError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
