"""A test signal on the inputs, with no feedback."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationInfo, field_validator

from tank_control.arrays import Array
from tank_control.controllers.base import Controller, ControllerSettings
from tank_control.errors import InputError, suggest
from tank_control.plants.rig import Rig
from tank_control.references import REFERENCES
from tank_control.references.base import Profile, ReferenceSettings
from tank_control.references.channels import InputLayout, input_channels
from tank_control.references.table import TableSettings
from tank_control.settings import setting
from tank_control.signals import Estimate, Reference

_log = logging.getLogger(__name__)


class OpenLoopSettings(ControllerSettings):
    signal: dict[str, Any] = setting(
        {"type": "constant"},
        "The type and settings of any reference profile, with one value for each input, in its unit. "
        "Where the profile would hold the operating point, it holds the operating input.",
    )

    @field_validator("signal", mode="before")
    @classmethod
    def _known_profile(cls, signal: Any, info: ValidationInfo) -> Any:
        if isinstance(signal, str):
            signal = {"type": signal}
        if isinstance(signal, dict) and info.context is not None:
            _parse(signal, info.context)
        return signal

    @classmethod
    def read_files(cls, values: dict[str, Any], rig: Rig, folder: Path) -> dict[str, Any]:
        signal = values.get("signal")
        if not isinstance(signal, dict) or signal.get("type") != "table":
            return values
        try:
            return {**values, "signal": TableSettings.read_rows(signal, input_channels(rig), folder)}
        except InputError as error:
            raise error.within(key="signal") from None


def _parse(signal: dict[str, Any], rig: Rig) -> tuple[type[Profile], ReferenceSettings]:
    """The profile's class, and its checked settings."""
    values = dict(signal)
    name = str(values.pop("type", None) or "constant")
    if name not in REFERENCES.names:
        raise InputError(f'"{name}" is not a known signal. {suggest(name, REFERENCES.names)}', key="type")
    for key in values.keys() & ReferenceSettings.fields():
        raise InputError("is for set points, and has no meaning for an input. Remove it.", key=key)
    kind = REFERENCES.find(name)
    return kind, kind.Settings.parse(values, InputLayout(rig))


class OpenLoop(Controller):
    """Puts steps, a ramp, a PRBS, a sine, a chirp or a table on the inputs. The overflow guard still acts."""

    Settings = OpenLoopSettings
    batched = True
    open_loop = True
    eases_in = False
    turns_off = False  # a dead zone is measured with inputs that lie inside it

    def __init__(self, rig: Rig, settings: OpenLoopSettings, period: float) -> None:
        try:
            kind, own = _parse(settings.signal, rig)
            self.profile = kind(rig, own, period, input_channels(rig))
        except InputError as error:
            raise error.within(key="signal") from None
        derived = self.profile.settings.as_dict()
        signal = {key: value for key, value in derived.items() if key not in ReferenceSettings.fields()}
        signal = {"type": settings.signal.get("type") or "constant", **signal}
        super().__init__(rig, settings.model_copy(update={"signal": signal}), period)

    def start(self, estimate: Estimate, reference: Reference) -> None:
        self._has_warned = False

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        inputs = self.profile.value(estimate.time)
        if not self._has_warned:
            self._warn_if_clipped(inputs, estimate.time)
        return np.broadcast_to(inputs, estimate.applied.shape)

    def _warn_if_clipped(self, inputs: Array, time: float) -> None:
        rig = self.rig
        for at in np.flatnonzero((inputs < rig.input_min) | (inputs > rig.input_max)):
            self._has_warned = True
            limits = f"{rig.input_min[at]:g} to {rig.input_max[at]:g} {rig.input_units[at]}"
            _log.warning("At %g s the signal for %s, %.4g, is clipped to %s.", time, rig.inputs[at], inputs[at], limits)
