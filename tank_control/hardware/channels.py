"""Between a rig's levels and inputs and a device's raw values.

A float with no `scale` is taken as it is. With a converter's counts, a sensor with no `scale` is taken to be a nominal
one, which gives 10 % of full scale when its tank is empty and 90 % when it is full, as a 0.5 to 4.5 V transducer does.
A pump with none gives its `max` at full scale.
"""

from collections.abc import Sequence

import numpy as np

from tank_control.arrays import Array, Mask, clip
from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import HardwareSettings, PumpChannel, SensorChannel
from tank_control.hardware.addresses import Address, Addresses, channels_of, family_of
from tank_control.hardware.protocols.driver import Raw
from tank_control.hardware.protocols.frames import FULL_SCALE
from tank_control.plants.rig import Rig

FAR_OUTSIDE = 0.1  # of a sensor's range: a reading further out than this is a failed sensor
_NOMINAL_MARGIN = 0.125  # of the range, at each end
_SATURATED = 0.99  # a converter whose top is lower than this share of the range cannot show a full tank
_LIVE_ZERO = 0.04  # of the range: the least by which a raw 0 must lie below an empty tank to be told from one
_NEAR_ZERO = 0.75  # of the way from an empty tank's reading to a raw 0: beyond this, the sensor is unplugged
_FLOAT_ROUNDING = 1e-6  # of an input's range
_TILT = 1e-12
_LOGIC_THRESHOLD = 0.5


class _Converters:
    """value = scale * raw + offset, for a row of channels."""

    def __init__(
        self,
        addresses: Sequence[Address],
        entries: Sequence[SensorChannel | PumpChannel],
        at_zero: Array,
        at_full_scale: Array,
    ) -> None:
        """`at_zero` and `at_full_scale` are the values that counts with no `scale` stand for."""
        self.addresses = addresses
        self.channels = channels_of(addresses)
        self.lowest = np.array([address.format.lowest for address in addresses], dtype=float)
        self.highest = np.array([address.format.highest for address in addresses], dtype=float)
        self.whole = np.array([address.format.whole for address in addresses], dtype=bool)
        nominal = self.whole & np.array([entry.scale is None for entry in entries], dtype=bool)
        written = [entry.scale or 1.0 for entry in entries]
        self.scale: Array = np.where(nominal, (at_full_scale - at_zero) / self.highest, written)
        self.offset: Array = np.where(nominal, at_zero, [entry.offset for entry in entries])
        self.resolution: Array = np.abs(self.scale) * self.whole
        """The step between two values; 0 for a float."""

    def values(self, raw: Raw) -> Array:
        """What the raw values stand for."""
        with np.errstate(over="ignore"):
            values: Array = self.scale * np.array(raw, dtype=float) + self.offset
        return values

    def counts(self, values: Array) -> Raw:
        """The nearest raw values that the channels can carry."""
        raw = clip((values - self.offset) / self.scale, self.lowest, self.highest) + 0.0  # never -0.0
        return tuple(round(each) if whole else each for each, whole in zip(raw.tolist(), self.whole, strict=True))


class Sensors(_Converters):
    """The rig's sensors, in its order."""

    def __init__(self, rig: Rig, settings: HardwareSettings) -> None:
        entries = [settings.sensors.get(name, SensorChannel()) for name in rig.sensors]
        low = rig.sensor_range[0][rig.sensor_index]
        high = rig.sensor_range[1][rig.sensor_index]
        span = high - low
        margin = _NOMINAL_MARGIN * span
        super().__init__(Addresses(rig, settings).sensors, entries, low - margin, high + margin)
        self.uncalibrated = [name for name, entry in zip(rig.sensors, entries, strict=True) if entry.scale is None]

        # An unplugged sensor gives a raw 0. Where that is clearly below an empty tank, a reading near it has failed.
        floor = rig.floor[rig.sensor_index]
        has_floor = np.isfinite(floor)
        depth = np.where(has_floor, floor, low) - self.offset
        live_zero = has_floor & (self.scale > 0) & (depth >= _LIVE_ZERO * span)
        self._least = low - FAR_OUTSIDE * span
        self._least = np.where(live_zero, np.maximum(self._least, floor - _NEAR_ZERO * depth), self._least)
        self._most = high + FAR_OUTSIDE * span
        self.weak_zero: Mask = (depth < FAR_OUTSIDE * span) & (self.offset < high)
        """The sensors that, when unplugged, would read as a level or nearly so."""

        top = self.values(tuple(np.where(self.scale > 0, self.highest, self.lowest)))
        self._saturated = np.where(top < low + _SATURATED * span, top, np.inf)

    def levels(self, raw: Raw) -> Array:
        """The levels, with NaN for a sensor that is far outside its tank, unplugged, or at the top of its converter."""
        values = self.values(raw)
        good = (values >= self._least) & (values <= self._most) & (values < self._saturated)
        return np.where(good, values, np.nan)


class Pumps(_Converters):
    """The rig's inputs, in its order.

    A *drive* is what a real pump is given, and an *input* is what the model's pump would need for the same flow.
    They differ only where calibration has found another gain or dead zone.
    """

    def __init__(self, rig: Rig, settings: HardwareSettings) -> None:
        entries = [settings.pumps.get(name, PumpChannel()) for name in rig.inputs]
        # A cooler's input is negative, so its far end is its min.
        negative = rig.input_max <= 0
        near = clip(np.zeros(len(rig.inputs)), rig.input_min, rig.input_max)
        full = np.where(negative, rig.input_min, rig.input_max)
        super().__init__(Addresses(rig, settings).pumps, entries, near, full)
        self._rig = rig
        self.safe: Array = rig.safe_input
        self.off = self.counts(self.safe)
        """The raw values that give the `safe` inputs."""
        self._tolerance = np.maximum(self.resolution, _FLOAT_ROUNDING * (rig.input_max - rig.input_min))
        for at, drive in enumerate(self.values(self.off)):
            if abs(drive - self.safe[at]) > self._tolerance[at]:
                raise InputError(
                    f"no count gives an input of {self.safe[at]:g}: the nearest is {drive:.4g}. "
                    "Correct its offset, or set signed.",
                    key=self.addresses[at].key,
                )
        misses = [np.abs(self.values(self.counts(end)) - end) for end in (rig.input_min, rig.input_max)]
        self.short = [rig.inputs[at] for at in np.flatnonzero(np.maximum(*misses) > self._tolerance)]
        """The pumps whose channel cannot give their whole range."""
        self._curves = {
            at: _drive_curve(rig, at, entry)
            for at, entry in enumerate(entries)
            if entry.gain is not None or entry.dead_zone is not None
        }

    def unsafe_at(self, raw: Raw) -> Mask:
        """Which inputs these raw values do not leave at their safe value."""
        unsafe: Mask = np.abs(self.drives(raw) - self.safe) > self._tolerance
        return unsafe

    def drives(self, raw: Raw) -> Array:
        """What the real pumps get at these raw values."""
        in_range = clip(self.values(raw), self._rig.input_min, self._rig.input_max)
        return np.where(np.equal(raw, self.off), self.safe, in_range)

    def inputs(self, raw: Raw) -> Array:
        """The model's inputs at these raw values."""
        inputs = self.drives(raw)
        for at, (model, real) in self._curves.items():
            if inputs[at] != self.safe[at]:
                inputs[at] = np.interp(inputs[at], real, model)
        return clip(inputs, self._rig.input_min, self._rig.input_max)

    def command(self, inputs: Array) -> tuple[Raw, Mask]:
        """The raw values that give `inputs`, and which pumps cannot give that much."""
        drives = inputs.copy()
        weak = np.zeros(len(inputs), dtype=bool)
        for at, (model, real) in self._curves.items():
            if inputs[at] != self.safe[at]:
                drives[at] = np.interp(inputs[at], model, real)
                weak[at] = inputs[at] > model[-1]
        raw = self.counts(drives)
        return raw, weak | (np.abs(self.values(raw) - drives) > self._tolerance)


def _drive_curve(rig: Rig, at: int, entry: PumpChannel) -> tuple[Array, Array]:
    """The model's inputs and the real drives that give the same flows, from none to the real pump's most."""
    key = f"hardware.pumps.{rig.inputs[at]}"
    if rig.hydraulics is None or at >= len(rig.hydraulics.curves):
        raise InputError("only a pump has a gain and a dead zone. Remove them.", key=key)
    model = rig.hydraulics.curves[at]
    most = rig.input_max[at]
    dead_zone = model.dead_zone if entry.dead_zone is None else entry.dead_zone
    if dead_zone >= most:
        cause = f'is {dead_zone:g}, not below the max of {most:g}. Run "tankctl calibrate" again.'
        raise InputError(cause, key=f"{key}.dead_zone")
    real = model.stretched(entry.gain or model.gain, dead_zone)
    # A flat stretch of a curve is given the slightest slope, so that each flow has one input.
    tilt = 1 + _TILT * np.arange(len(model.flows))
    model_flows = model.flows * tilt
    real_flows = real.flows * tilt
    flows = np.union1d(real_flows, model_flows[model_flows < real_flows[-1]])
    inputs = np.interp(flows, model_flows, model.inputs) + np.maximum(flows - model_flows[-1], 0.0) / model.gain
    return np.append(0.0, inputs), np.append(0.0, np.interp(flows, real_flows, real.inputs))


def switch_thresholds(settings: HardwareSettings) -> dict[str, float]:
    """For each switch, the raw value above which it is closed. The firmware's own is half of its supply."""
    default = FULL_SCALE // 2 if family_of(settings) == "firmware" else _LOGIC_THRESHOLD
    return {name: switch.threshold or default for name, switch in settings.switches.items()}
