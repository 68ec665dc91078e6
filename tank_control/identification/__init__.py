"""From a measured log to a rig file: reading, fitting, checking, and tuning from a step."""

from tank_control.data_import import LogOptions
from tank_control.identification.checking import Agreement, Score, check_rig
from tank_control.identification.fitting import Fit, FittedValue, fit_rig
from tank_control.identification.log import Log, read_log
from tank_control.identification.step_test import StepModel, step_models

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
