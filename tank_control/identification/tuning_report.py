"""The step test, the relay test and the frequency response, as text for people and as plain values for programs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tank_control.identification.frequency_response import FrequencyResponse
from tank_control.identification.relay_test import RelayTuning
from tank_control.identification.step_test import StepModel
from tank_control.plants.rig import Rig
from tank_control.terminal import aligned

_STEP_KEYS = ("input", "output", "at", "size", "gain", "time_constant", "delay", "lambda_", "kp", "ki", "warnings")
_RELAY_KEYS = (
    *("input", "output", "cycles", "period", "relay_amplitude", "amplitude", "phase", "describing_function_gain"),
    *("ultimate_gain", "ultimate_period", "kp", "ki", "kd", "warnings"),
)


def _units(rig: Rig, input_name: str, output_name: str) -> tuple[str, str]:
    """Of a change of the input, and of the output."""
    of_input = rig.input_units[rig.inputs.index(input_name)]
    of_output = rig.unit_of(output_name, "difference")
    return of_input or f"unit of {input_name}", of_output or f"unit of {output_name}"


def gain_unit(rig: Rig, input_name: str, output_name: str, *, inverse: bool = False) -> str:
    """Such as "m per V" for the plant's gain, or with `inverse` "V per m" for a controller's."""
    of_input, of_output = _units(rig, input_name, output_name)
    return f"{of_input} per {of_output}" if inverse else f"{of_output} per {of_input}"


def _warning_lines(warnings: Sequence[str]) -> list[str]:
    return [f"  warning: {warning}" for warning in warnings]


def step_text(rig: Rig, models: Sequence[StepModel]) -> str:
    """Each loop's model and PI, in SI units."""
    lines = []
    for model in models:
        of_input, of_output = _units(rig, model.input, model.output)
        of_kp = gain_unit(rig, model.input, model.output, inverse=True)
        gain = f"gain {model.gain:.4g} {gain_unit(rig, model.input, model.output)}"
        times = f"time constant {model.time_constant:.4g} s, delay {model.delay:.3g} s"
        lines += [
            f"{model.input} to {model.output}, from a step of {model.size:.4g} {of_input} at {model.at:.10g} s",
            f"  {gain}, {times}; RMSE {model.score.rmse:.2g} {of_output}, a {model.score.verdict} fit",
            f"  PI for lambda = {model.lambda_:.3g} s: Kp = {model.kp:.4g} {of_kp}, Ki = {model.ki:.4g} {of_kp} s",
            *_warning_lines(model.warnings),
        ]
    return "\n".join(lines)


def step_values(model: StepModel) -> dict[str, Any]:
    """A step model for JSON."""
    values = {key.rstrip("_"): getattr(model, key) for key in _STEP_KEYS}
    return values | {"rmse": model.score.rmse, "verdict": model.score.verdict}


def relay_text(rig: Rig, tunings: Sequence[RelayTuning]) -> str:
    """Each loop's oscillation, ultimate point and PID, in SI units."""
    lines = []
    for tuning in tunings:
        of_input, of_output = _units(rig, tuning.input, tuning.output)
        of_kp = gain_unit(rig, tuning.input, tuning.output, inverse=True)
        swings = f"d = {tuning.relay_amplitude:.4g} {of_input}, a = {tuning.amplitude:.4g} {of_output}"
        times = f"Ti = {tuning.kp / tuning.ki:.4g} s, Td = {tuning.kd / tuning.kp:.4g} s"
        lines += [
            f"{tuning.input} to {tuning.output}, from {tuning.cycles} cycles of {tuning.period:.4g} s",
            f"  amplitudes {swings}; 4 d / (pi a) = {tuning.describing_function_gain:.4g} {of_kp}",
            f"  the plant's phase in this oscillation is {tuning.phase:.0f} degrees",
            f"  ultimate gain {tuning.ultimate_gain:.4g} {of_kp}, ultimate period {tuning.ultimate_period:.4g} s",
            f"  PID by Ziegler and Nichols: Kp = {tuning.kp:.4g} {of_kp}, {times}",
            f"  as settings of pid: kp: {tuning.kp:.4g}, ki: {tuning.ki:.4g}, kd: {tuning.kd:.4g}",
            *_warning_lines(tuning.warnings),
        ]
    return "\n".join(lines)


def relay_values(tuning: RelayTuning) -> dict[str, Any]:
    """A relay tuning for JSON."""
    return {key: getattr(tuning, key) for key in _RELAY_KEYS}


def _points(response: FrequencyResponse) -> dict[str, list[float]]:
    return {
        "frequency": response.frequency.tolist(),
        "gain": np.abs(response.measured).tolist(),
        "phase": response.phase(response.measured).tolist(),
        "error": response.error.tolist(),
        "model_gain": np.abs(response.model).tolist(),
        "model_phase": response.phase(response.model).tolist(),
    }


def frequency_text(rig: Rig, responses: Sequence[FrequencyResponse]) -> str:
    """A table for each input and level: the measured gain and phase beside the model's."""
    lines = []
    for response in responses:
        rows = [["rad/s", "gain", "model", "phase", "model", "standard error"]]
        for frequency, gain, phase, error, model_gain, model_phase in zip(*_points(response).values(), strict=True):
            gains = [f"{gain:.4g}", f"{model_gain:.4g}"]
            phases = [f"{phase:.1f}", f"{model_phase:.1f}"]
            rows.append([f"{frequency:.4g}", *gains, *phases, f"{100 * error / gain:.1f} %"])
        unit = gain_unit(rig, response.input, response.output)
        lines += [
            f"{response.input} to {response.output}: gains in {unit}, phases in degrees",
            *(f"  {line}" for line in aligned(rows, left=())),
            *_warning_lines(response.warnings),
        ]
    return "\n".join(lines)


def frequency_values(response: FrequencyResponse) -> dict[str, Any]:
    """A frequency response for JSON."""
    return {"input": response.input, "output": response.output, **_points(response), "warnings": response.warnings}
