"""The relay test of Åström and Hägglund, which finds a loop's ultimate gain and period."""

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.controllers.base import Controller
from tank_control.controllers.parts.pairing import PairedSettings, Pairing
from tank_control.controllers.parts.requirements import require_measured_outputs
from tank_control.errors import InputError
from tank_control.estimators.base import Estimator
from tank_control.plants.rig import Rig
from tank_control.settings import Numbers, setting
from tank_control.signals import Estimate, Reference

_NOISE_WIDTHS = 4  # standard deviations of a reading in the default hysteresis


class RelaySettings(PairedSettings):
    amplitude: Numbers | None = setting(
        None,
        "The step either side of the bias; 0 leaves a loop open. Default: a fifth of the input's range, and less "
        "near a limit.",
        unit="input",
        per="output",
        ge=0,
    )
    hysteresis: Numbers | None = setting(
        None,
        "How far the error must pass zero before the relay switches. Default: four times the rig's usual sensor noise.",
        unit="difference",
        per="output",
        ge=0,
    )
    bias: Numbers | None = setting(
        None, "The inputs about which it switches. Default: the operating input.", unit="input", per="input"
    )


class Relay(Controller):
    """Switches each loop's input between two values by the sign of its error, so that the level oscillates.

    u = bias + amplitude from when e > hysteresis, and u = bias - amplitude from when e < -hysteresis. The signs are
    the other way round for an input that lowers its level.
    """

    Settings = RelaySettings
    batched = True
    eases_in = False

    def __init__(self, rig: Rig, settings: RelaySettings, period: float) -> None:
        require_measured_outputs(rig, "relay")
        model = rig.linearise()
        pairing = Pairing(rig, model)
        inputs = list(pairing.candidates(settings.pairing)[0])
        self._bias: Array = np.full(
            len(rig.inputs), model.input if settings.bias is None else settings.bias, dtype=float
        )
        room = np.minimum(rig.input_max - self._bias, self._bias - rig.effective_min)[inputs]
        settings = settings.derive(
            pairing=[rig.inputs[at] for at in inputs],
            amplitude=np.clip(room, 0.0, rig.input_range[inputs] / 5),
            hysteresis=_NOISE_WIDTHS * np.broadcast_to(rig.sensor_noise, len(rig.states))[rig.output_index],
            bias=self._bias,
        )
        super().__init__(rig, settings, period)
        amplitude = np.full(len(inputs), settings.amplitude, dtype=float)
        self._check_amplitude(amplitude, room, inputs)
        self._hysteresis = np.full(len(inputs), settings.hysteresis, dtype=float)
        directions = np.sign(pairing.gain[range(len(inputs)), inputs])
        self._steps = pairing.matrix(inputs, directions * amplitude)

    def _check_amplitude(self, amplitude: Array, room: Array, inputs: list[int]) -> None:
        """A relay that is clipped on one side would give a wrong ultimate gain."""
        rig = self.rig
        for wanted, most, at in zip(amplitude, room, inputs, strict=True):
            if wanted > most + 1e-9 * rig.input_range[at]:
                unit = rig.input_units[at]
                raise InputError(
                    f"is {wanted:g} {unit}, but {rig.inputs[at]} can move only {max(most, 0.0):.4g} {unit} both ways "
                    f"from {self._bias[at]:.4g} {unit}. Lower it, or move the bias.",
                    key="amplitude",
                )
        if not amplitude.any():
            raise InputError("is 0 in every loop, so nothing would move. Raise it, or move the bias.", key="amplitude")

    def start(self, estimate: Estimate, reference: Reference) -> None:
        self._side = np.where(reference.value >= self.outputs(estimate), 1.0, -1.0)

    def step(self, estimate: Estimate, reference: Reference) -> Array:
        error = reference.value - self.outputs(estimate)
        self._side = np.where(np.abs(error) > self._hysteresis, np.sign(error), self._side)
        return self._bias + matvec(self._steps, self._side)

    def instability(self, estimator: Estimator, delay: float) -> str:
        return ""  # it is meant to oscillate, with any delay
