"""The water of a test bench, wired to 16-bit channels by formulas of its own."""

import numpy as np


class BenchRig:
    """`rig` with nominal sensors (10 % to 90 % of full scale) and pumps (`max` at full scale)."""

    def __init__(self, rig, levels=0.0, *, noise=0.0, seed=0):
        self.rig, self.noise = rig, noise
        self.levels = np.full(len(rig.states), levels, dtype=float)
        self.highest = self.levels.copy()
        self.time = 0.0
        self._random = np.random.default_rng(seed)

    def run_until(self, time, duties):
        """`duties` are shares of full scale, one a pump."""
        inputs = np.array(duties[: len(self.rig.inputs)]) * self.rig.input_max
        while self.time < time:
            end = min(time, self.time + 0.25)
            self.levels = self.rig.advance(self.levels, inputs, end - self.time)
            self.highest, self.time = np.maximum(self.highest, self.levels), end

    def signals(self):
        """Each sensor's output, as a share of full scale."""
        measured = self.rig.sensor_index
        levels = self.levels[measured] + self.noise * self._random.standard_normal(len(measured))
        return np.clip(0.1 + 0.8 * levels / self.rig.ceiling[measured], 0, 1).tolist()

    def serve(self, device, until):
        """Let time pass behind an emulated device whose channels are in the rig's order."""
        for end in sorted({min(max(device.trips_at, self.time), until), until}):
            self.run_until(end, [count / 65535 for count in device.outputs.values()])
            device.watch(end)
        device.readings.update(enumerate(round(65535 * signal) for signal in self.signals()))


def modbus_section(rig, watchdog=True):
    """The `hardware` section of a Modbus device that is wired as a `BenchRig`."""
    heights = dict(zip(rig.sensors, rig.ceiling[rig.sensor_index].tolist(), strict=True))
    return {
        "protocol": "modbus",
        "sensors": {
            name: {"channel": at, "scale": height / 0.8 / 65535, "offset": -height / 8}
            for at, (name, height) in enumerate(heights.items())
        },
        "pumps": {
            name: {"channel": at, "scale": float(rig.input_max[at]) / 65535} for at, name in enumerate(rig.inputs)
        },
        "watchdog": {"register": 100, "timeout": 1.0} if watchdog else None,
    }
