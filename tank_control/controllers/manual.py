"""Inputs set by hand."""

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.base import Controller, ControllerSettings
from tank_control.errors import InputError
from tank_control.plants.rig import Rig
from tank_control.settings import Numbers, setting
from tank_control.signals import Estimate, Reference


class ManualSettings(ControllerSettings):
    input: Numbers | None = setting(
        None, "The inputs, which act at once. Default: those that it finds applied.", unit="input", per="input"
    )


class Manual(Controller):
    """Holds the inputs that you give, whatever the levels do. The overflow guard still acts."""

    Settings = ManualSettings
    batched = True
    turns_off = False  # a dead zone is measured with inputs that lie inside it
    open_loop = True

    def __init__(self, rig: Rig, settings: ManualSettings, period: float) -> None:
        super().__init__(rig, settings, period)
        self._given = None if settings.input is None else np.full(len(rig.inputs), settings.input)
        self.eases_in = self._given is None
        for at, value in enumerate(() if self._given is None else self._given):
            if not rig.input_min[at] <= value <= rig.input_max[at]:
                limits = f"{rig.input_min[at]:g} to {rig.input_max[at]:g} {rig.input_units[at]}"
                raise InputError(f"is {value:g} for {rig.inputs[at]}, outside its range of {limits}.", key="input")

    def start(self, estimate: Estimate, reference: Reference) -> None:
        applied = estimate.applied
        self._input = applied if self._given is None else np.broadcast_to(self._given, applied.shape)

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        return self._input
