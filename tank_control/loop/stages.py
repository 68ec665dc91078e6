"""The class of each stage, for code that is given a stage by its name."""

from typing import Any

from tank_control.loop.controller_stage import ControllerStage
from tank_control.loop.estimator_stage import EstimatorStage
from tank_control.loop.reference_stage import ReferenceStage

STAGE_CLASSES: dict[str, Any] = {each.section: each for each in (EstimatorStage, ReferenceStage, ControllerStage)}
