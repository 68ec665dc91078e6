"""The frequency response that a sine or a chirp measures, beside the model's.

Over a finite record, the Fourier transforms obey Y = G U + T, where T comes from the state at the record's two ends.
G and T are smooth and have the same poles. So over a narrow band of offsets d from each frequency,

    (1 + a d) Y = (g + b d) U + t0 + t1 d

is fitted by least squares, and g is the response there. This is the local rational method. It needs neither whole
periods nor a start from rest, and it gives a standard error.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.identification.log import Log, Stretch, mean_inputs
from tank_control.linear.model import Equilibrium
from tank_control.plants.rig import Rig

Spectrum = NDArray[np.complex128]

_STILL = 0.001  # of an input's range: a smaller standard deviation is no excitation
_FEWEST_CYCLES = 1.5  # in the record, at the lowest frequency
_POINTS_A_DECADE = 8
_LARGEST_ERROR = 0.15  # of the response: a point with a larger standard error is left out
_EXCITED = 0.02  # of the input's largest power in a band


@dataclass(frozen=True)
class FrequencyResponse:
    """From one input to one level, in SI units. The arrays have one value for each frequency."""

    input: str
    output: str
    frequency: Array
    """In rad/s."""
    measured: Spectrum
    error: Array
    """The standard error of `measured`."""
    model: Spectrum
    """Of the rig file, linearised at the log's mean and sampled as the log is."""
    curve_frequency: Array
    """A finer and wider grid, in rad/s."""
    curve: Spectrum
    """The model on that grid."""
    warnings: tuple[str, ...]

    @property
    def curve_phase(self) -> Array:
        """The phase of `curve` in degrees, with no jumps."""
        return np.degrees(np.unwrap(np.angle(self.curve)))

    def phase(self, response: Spectrum) -> Array:
        """The phase of `measured` or `model` in degrees, on the same turn as `curve_phase`."""
        nearby = np.interp(self.frequency, self.curve_frequency, self.curve_phase)
        phase = np.degrees(np.unwrap(np.angle(response) - np.radians(nearby))) + nearby
        return np.asarray(phase - 360 * np.round((phase[0] - nearby[0]) / 360))


def frequency_responses(rig: Rig, log: Log) -> list[FrequencyResponse]:
    """The response of each controlled level to each input that swings, wherever the log shows it clearly.

    Args:
        rig: The model to put beside it.
        log: From `read_log`. Its longest stretch is used.

    Raises:
        InputError: No input swings, or no level answers clearly.

    >>> from tank_control import load_rig, read_log
    >>> rig = load_rig("quanser_single")
    >>> time = np.arange(500.0)
    >>> columns = {"time": time, "level": 0.15 - 0.01 * np.cos(0.2 * time), "pump": 9 + np.sin(0.2 * time)}
    >>> (response,) = frequency_responses(rig, read_log(columns, rig))
    >>> response.frequency.round(2), np.abs(response.measured).round(3), np.angle(response.measured, deg=True).round()
    (array([0.2]), array([0.01]), array([-90.]))
    """
    record = _evenly_sampled(max(log.stretches, key=len))
    drives = _drives(rig, record)
    if not any(len(drive.bins) for drive in drives):
        raise InputError(
            "has no input that swings for two cycles or more. Record a sine or a chirp under the open_loop controller.",
            source=log.source,
        )
    states = [state for state in log.answering(rig) if np.isfinite(record.levels[:, state]).all()]
    responses = [
        response for drive in drives for state in states if (response := _response(rig, record, drives, drive, state))
    ]
    if not responses:
        cause = "shows no clear response at any frequency. Use a larger amplitude, or record for longer."
        if len(drives) > 1:
            cause += " Several inputs swing: move one at a time, so that their effects can be told apart."
        raise InputError(cause, source=log.source)
    return responses


@dataclass(frozen=True)
class _Drive:
    """An input that swings, with any others that move in proportion to it."""

    input: int
    direction: Array  # (inputs,): how far each moves for one unit of it
    spectrum: Spectrum
    bins: Array  # the frequencies that it excites, in cycles a record


def _evenly_sampled(stretch: Stretch) -> Stretch:
    time = np.linspace(stretch.time[0], stretch.time[-1], len(stretch))
    period = time[1] - time[0]
    levels = np.full_like(stretch.levels, np.nan)
    for state, readings in enumerate(stretch.levels.T):
        known = np.isfinite(readings)
        if known.any():
            levels[:, state] = np.interp(time, stretch.time[known], readings[known])
    means = mean_inputs(stretch.time, stretch.inputs, np.append(time, time[-1] + period))
    return Stretch(time, levels, means)


def _spectrum(values: Array) -> Spectrum:
    return np.fft.rfft(values - values.mean())


def _drives(rig: Rig, record: Stretch) -> list[_Drive]:
    deviations = record.inputs - record.inputs.mean(axis=0)
    sizes = deviations.std(axis=0) / (rig.input_max - rig.input_min)
    left = [int(index) for index in np.argsort(-sizes.round(9), kind="stable") if sizes[index] > _STILL]
    drives = []
    while left:
        signal = deviations[:, left[0]]
        together = [index for index in left if abs(np.corrcoef(signal, deviations[:, index])[0, 1]) > 0.995]
        direction = np.zeros(len(rig.inputs))
        direction[together] = signal @ deviations[:, together] / (signal @ signal)
        drives.append(_Drive(left[0], direction, _spectrum(signal), _excited_bins(signal)))
        left = [index for index in left if index not in together]
    return sorted(drives, key=lambda drive: drive.input)


def _excited_bins(signal: Array) -> Array:
    """One frequency for a sine, and for anything wider a logarithmic grid. All in cycles a record."""
    swings = np.sign(signal[np.abs(signal) > 0.5 * signal.std()])
    if np.count_nonzero(np.diff(swings)) < 2 * _FEWEST_CYCLES:
        return np.empty(0)
    padding = 16
    power = np.abs(np.fft.rfft(signal * np.hanning(len(signal)), padding * len(signal))) ** 2
    peak = int(power.argmax())
    main_lobe = power[max(peak - 2 * padding, 0) : peak + 2 * padding]
    if main_lobe.sum() > 0.98 * power.sum() and 0 < peak < len(power) - 1:
        below, at, above = np.log(power[peak - 1 : peak + 2])
        return np.array([(peak + (above - below) / (2 * (2 * at - below - above))) / padding])

    power = np.abs(_spectrum(signal)) ** 2
    # Power in a band of one relative width, so that a logarithmic chirp is flat.
    band_power = uniform_filter1d(power * np.arange(len(power)), 3)
    lowest = 3  # any lower, the local fit has bins on one side only
    highest = 0.8 * len(power)
    grid = np.geomspace(lowest, highest, max(round(_POINTS_A_DECADE * np.log10(highest / lowest)), 1) + 1)
    bins = np.unique(grid.round().astype(np.intp))
    strong = band_power[bins] > _EXCITED * band_power.max()
    strong |= power[bins] > 0.25 * power.max()
    excited: Array = bins[strong].astype(float)
    return excited


def _local_fit(levels: Spectrum, inputs: list[Spectrum], centre: float) -> tuple[complex, float]:
    """The response to the first of `inputs` at `centre` cycles a record, and its standard error."""
    unknowns = 4 + 2 * len(inputs)
    count = max(2 * unknowns + 1, int(0.4 * centre))
    first = max(1, min(round(centre - count / 2), len(levels) - count))
    bins = np.arange(first, min(first + count, len(levels)))
    if len(bins) < unknowns + 2:
        return 0j, np.inf
    offset = (bins - centre) / count
    columns = [spectrum[bins] * offset**power for spectrum in inputs for power in (0, 1)]
    matrix = np.column_stack(
        [*columns, np.ones(len(bins)), offset, -offset * levels[bins], -(offset**2) * levels[bins]]
    )
    scales = np.linalg.norm(matrix, axis=0) + 1e-300
    # A faint ridge keeps the error finite, and large, where two inputs cannot be told apart.
    inverse = np.linalg.pinv(np.vstack([matrix / scales, 1e-7 * np.eye(unknowns)]))[:, : len(bins)] / scales[:, None]
    solution = inverse @ levels[bins]
    residual = np.linalg.norm(matrix @ solution - levels[bins]) / np.sqrt(len(bins) - unknowns)
    return complex(solution[0]), float(residual * np.linalg.norm(inverse[0]))


def _model_response(rig: Rig, record: Stretch, direction: Array, state: int, frequency: Array) -> Spectrum:
    inputs = record.inputs.mean(axis=0)
    steady = rig.steady_state(inputs)
    means = record.levels.mean(axis=0)
    point = np.where(np.isfinite(means), means, rig.nearest_point.state if steady is None else steady)
    period = float(record.time[1] - record.time[0])
    model = rig.linearise(Equilibrium(np.clip(point, rig.floor, rig.ceiling), inputs)).sampled(period)
    z = np.exp(1j * frequency * period)
    responses = np.linalg.solve(z[:, None, None] * np.eye(len(point)) - model.A, (model.B @ direction)[None, :, None])
    return np.asarray(responses[:, state, 0] * np.exp(-1j * frequency * rig.delay))


def _response(rig: Rig, record: Stretch, drives: list[_Drive], drive: _Drive, state: int) -> FrequencyResponse | None:
    """None if no frequency is clear."""
    levels = _spectrum(record.levels[:, state])
    inputs = [drive.spectrum, *(other.spectrum for other in drives if other is not drive)]
    fits = [_local_fit(levels, inputs, centre) for centre in drive.bins]
    measured = np.array([value for value, _ in fits], dtype=complex)
    error = np.array([error for _, error in fits])
    clear = error < _LARGEST_ERROR * np.abs(measured)
    if not clear.any():
        return None

    period = record.time[1] - record.time[0]
    frequency = 2 * np.pi * drive.bins[clear] / (period * len(record))
    lowest = min(frequency[0] / 3, 0.1 / rig.time_scale)
    curve_frequency = np.geomspace(lowest, min(5 * frequency[-1], 0.98 * np.pi / period), 400)
    warnings = []
    if others := [rig.inputs[index] for index in np.flatnonzero(drive.direction) if index != drive.input]:
        warnings.append(f"{', '.join(others)} moved in step with it, so this is the response to them together")
    if not clear.all():
        warnings.append(
            f"left out, for a standard error above {100 * _LARGEST_ERROR:g} %: {np.sum(~clear)} of the frequencies"
        )
    return FrequencyResponse(
        input=rig.inputs[drive.input],
        output=rig.states[state],
        frequency=frequency,
        measured=measured[clear],
        error=error[clear],
        model=_model_response(rig, record, drive.direction, state, frequency),
        curve_frequency=curve_frequency,
        curve=_model_response(rig, record, drive.direction, state, curve_frequency),
        warnings=tuple(warnings),
    )
