"""Between a rig's levels and inputs and a device's counts.

A sensor with no `scale` is taken to be a nominal one, which gives 10 % of full scale when its tank is empty
and 90 % when it is full, as a 0.5 to 4.5 V transducer does. A pump with none gives its `max` at full scale.
"""

from collections.abc import Mapping

import numpy as np

from tank_control.arrays import Array, Mask, clip
from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import HardwareSettings, PumpChannel, SensorChannel
from tank_control.hardware.driver import Counts
from tank_control.plants.rig import Rig
from tank_control.plants.tanks import TankRig

FAR_OUTSIDE = 0.1  # of a sensor's range: a reading further out than this is a failed sensor
_COUNTS = 0x10000
_NOMINAL_MARGIN = 0.125  # of the range, at each end
_SATURATED = 0.99  # a converter whose top is lower than this share of the range cannot show a full tank


class _Converters:
    """value = scale * raw + offset, for a row of 16-bit channels."""

    def __init__(self, key: str, entries: Mapping[str, SensorChannel | PumpChannel], ends: tuple[Array, Array]) -> None:
        """`ends` are the values at 0 and at the largest count, for an entry with no scale."""
        self.channels = [at if entry.channel is None else entry.channel for at, entry in enumerate(entries.values())]
        names = list(entries)
        for at, channel in enumerate(self.channels):
            if (first := self.channels.index(channel)) != at:
                cause = f"{names[first]} and {names[at]} would share channel {channel}. Give each its channel."
                raise InputError(cause, key=f"hardware.{key}")
        self.lowest = np.array([-_COUNTS / 2 if entry.signed else 0.0 for entry in entries.values()])
        self.highest = self.lowest + _COUNTS - 1
        nominal = np.array([entry.scale is None for entry in entries.values()])
        self.scale = np.where(nominal, (ends[1] - ends[0]) / self.highest, [e.scale or 0 for e in entries.values()])
        self.offset = np.where(nominal, ends[0], [entry.offset for entry in entries.values()])

    def raw(self, counts: Counts) -> Array:
        """The counts with their signs."""
        unsigned = np.array(counts, dtype=float)
        return np.where(unsigned > self.highest, unsigned - _COUNTS, unsigned)

    def values(self, counts: Counts) -> Array:
        """What the counts stand for."""
        values: Array = self.scale * self.raw(counts) + self.offset
        return values

    def counts(self, values: Array) -> Counts:
        """The nearest counts that the registers can hold."""
        raw = clip(np.rint((values - self.offset) / self.scale), self.lowest, self.highest)
        return tuple(int(count) % _COUNTS for count in raw)


class Sensors(_Converters):
    """The rig's sensors, in its order."""

    def __init__(self, rig: Rig, settings: HardwareSettings) -> None:
        entries = {name: settings.sensors.get(name, SensorChannel()) for name in rig.sensors}
        low, high = (end[rig.sensor_index] for end in rig.sensor_range)
        span = high - low
        super().__init__("sensors", entries, (low - _NOMINAL_MARGIN * span, high + _NOMINAL_MARGIN * span))
        self.uncalibrated = [name for name, entry in entries.items() if entry.scale is None]
        self._plausible = low - FAR_OUTSIDE * span, high + FAR_OUTSIDE * span
        top = self.scale * np.where(self.scale > 0, self.highest, self.lowest) + self.offset
        self._saturated = np.where(top < low + _SATURATED * span, top, np.inf)

    def levels(self, counts: Counts) -> Array:
        """The levels, with NaN for a sensor that is far outside its tank, or at the top of a converter too short."""
        values = self.values(counts)
        good = (values >= self._plausible[0]) & (values <= self._plausible[1]) & (values < self._saturated)
        return np.where(good, values, np.nan)


class Pumps(_Converters):
    """The rig's pumps, in its order.

    A *drive* is what a real pump is given, and an *input* is what the model's pump would need for the same flow.
    They differ only where calibration has found another gain or dead zone.
    """

    def __init__(self, rig: Rig, settings: HardwareSettings) -> None:
        entries = {name: settings.pumps.get(name, PumpChannel()) for name in rig.inputs}
        full = np.where(rig.input_max > 0, rig.input_max, rig.input_min)
        super().__init__("pumps", entries, (np.zeros(len(full)), full))
        self.off = self.counts(np.zeros(len(full)))
        self._step = np.abs(self.scale)
        for name, drive, step in zip(entries, self.values(self.off), self._step, strict=True):
            if abs(drive) > step:
                cause = f"no count gives an input of 0: the nearest is {drive:.4g}. Correct its offset, or set signed."
                raise InputError(cause, key=f"hardware.pumps.{name}")
        self.reach = self.values(self.counts(full))
        """The drive at the pump's `max`, or as near to it as the register goes."""
        self.short = [name for at, name in enumerate(entries) if abs(self.reach[at] - full[at]) > self._step[at]]
        self._range = rig.input_min, rig.input_max
        # Each pump's curve from input to drive: off, the edge of the dead zone, and full drive.
        self._curves = {
            at: self._curve(rig, at, name, entry)
            for at, (name, entry) in enumerate(entries.items())
            if entry.gain is not None or entry.dead_zone is not None
        }

    @staticmethod
    def _curve(rig: Rig, at: int, name: str, entry: PumpChannel) -> tuple[list[float], list[float]]:
        if not isinstance(rig, TankRig):
            raise InputError("only a pump has a gain and a dead zone. Remove them.", key=f"hardware.pumps.{name}")
        gain, edge, most = rig.parameters.gain[at], rig.parameters.dead_zone[at], rig.input_max[at]
        real_edge = edge if entry.dead_zone is None else entry.dead_zone
        if real_edge >= most:
            cause = f'is {real_edge:g}, not below the max of {most:g}. Run "tankctl calibrate" again.'
            raise InputError(cause, key=f"hardware.pumps.{name}.dead_zone")
        return [0.0, edge, edge + (most - real_edge) * (entry.gain or gain) / gain], [0.0, real_edge, most]

    def drives(self, counts: Counts) -> Array:
        """What the real pumps get at these counts."""
        return np.where(np.equal(counts, self.off), 0.0, clip(self.values(counts), *self._range))

    def inputs(self, counts: Counts) -> Array:
        """The model's inputs at these counts."""
        inputs = self.drives(counts)
        for at, (model, real) in self._curves.items():
            inputs[at] = inputs[at] and np.interp(inputs[at], real, model)
        return clip(inputs, *self._range)

    def command(self, inputs: Array) -> tuple[Counts, Mask]:
        """The counts that give `inputs`, and which pumps cannot give that much."""
        drives, weak = inputs.copy(), np.zeros(len(inputs), dtype=bool)
        for at, (model, real) in self._curves.items():
            drives[at], weak[at] = inputs[at] and np.interp(inputs[at], model, real), inputs[at] > model[-1]
        counts = self.counts(drives)
        return counts, weak | (np.abs(self.values(counts) - drives) > self._step)
