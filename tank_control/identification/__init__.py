"""From a measured log to a rig file or a tuning: reading, fitting, checking, and the step, relay and sine tests."""

from tank_control.data_import import LogOptions
from tank_control.identification.checking import Agreement, check_rig
from tank_control.identification.estimates import FittedValue
from tank_control.identification.fitting import Fit, fit_rig
from tank_control.identification.frequency_response import FrequencyResponse, frequency_responses
from tank_control.identification.log import Log
from tank_control.identification.reading import read_log
from tank_control.identification.relay_test import RelayTuning, relay_tunings
from tank_control.identification.scoring import Score
from tank_control.identification.step_test import StepModel, step_models

__all__ = [
    "Agreement",
    "Fit",
    "FittedValue",
    "FrequencyResponse",
    "Log",
    "LogOptions",
    "RelayTuning",
    "Score",
    "StepModel",
    "check_rig",
    "fit_rig",
    "frequency_responses",
    "read_log",
    "relay_tunings",
    "step_models",
]
