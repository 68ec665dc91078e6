"""From a measured log to a rig file: reading, fitting, checking, and tuning from a step."""

from tank_control.analysis.identification.checking import Agreement, Score, check_rig
from tank_control.analysis.identification.fitting import Fit, FittedValue, fit_rig
from tank_control.analysis.identification.log import Log, read_log
from tank_control.analysis.identification.step_test import StepModel, step_models
from tank_control.logs import LogOptions

__all__ = [
    "Agreement",
    "Fit",
    "FittedValue",
    "Log",
    "LogOptions",
    "Score",
    "StepModel",
    "check_rig",
    "fit_rig",
    "read_log",
    "step_models",
]
