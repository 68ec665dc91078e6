"""The random part of a simulation. A draw depends on its number alone, never on the batch that it is in."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from tank_control.arrays import Array, clip
from tank_control.experiments.simulation_settings import Uncertainty
from tank_control.plants.rig import Rig

_BLOCK = 256  # steps drawn at a time


class Draws:
    """One draw, or a batch of them.

    Draw k takes from numpy's `default_rng(k)` first the errors of the areas, outlets, valves, sensor scales
    and constant inflows, and then the drift, step by step. Noise comes from a generator of its own.
    """

    def __init__(self, numbers: int | Sequence[int], rig: Rig, uncertainty: Uncertainty, period: float) -> None:
        self._single = isinstance(numbers, int)
        seeds = [numbers] if isinstance(numbers, int) else list(numbers)
        self.shape: tuple[int, ...] = () if self._single else (len(seeds),)
        n, m = len(rig.states), len(rig.inputs)
        generators = [np.random.default_rng(seed) for seed in seeds]
        errors = np.array([generator.uniform(-1, 1, 4 * n + m) for generator in generators]).reshape(*self.shape, -1)
        areas, outlets, valves, scales, inflows = np.split(errors, np.cumsum([n, n, m, n]), axis=-1)
        self.areas: Array = 1 + uncertainty.areas * areas
        self.outlets: Array = 1 + uncertainty.outlets * outlets
        self.valves: Array = 1 + uncertainty.valves * valves
        self.sensor_scale: Array = 1 + uncertainty.sensor_scale * scales  # one a state
        self._constant: Array = uncertainty.disturbance * inflows
        self._uncertainty, self._period = uncertainty, period
        self._kicks = self._stream(generators, lambda generator: generator.uniform(-1, 1, (_BLOCK, n)))
        noisy = (np.random.default_rng([seed, 1]) for seed in seeds)
        self.noise = self._stream(noisy, lambda generator: generator.standard_normal((_BLOCK, len(rig.sensors))))

    def _stream(
        self, generators: Sequence[np.random.Generator] | Iterator[np.random.Generator],
        draw: Callable[[np.random.Generator], Array],
    ) -> Iterator[Array]:  # fmt: skip
        generators = list(generators)
        while True:
            # In memory the draws come last, as they do in the plant's arrays.
            block = np.array([draw(generator) for generator in generators]).transpose(1, 2, 0).copy()
            yield from block[..., 0] if self._single else block.transpose(0, 2, 1)

    def inflows(self) -> Iterator[Array]:
        """The random inflow of each step: constant, or twice-filtered noise with a third of the limit as its spread."""
        limit, drift_time = self._uncertainty.disturbance, self._uncertainty.drift_time
        while not drift_time:
            yield self._constant
        pole = max(1 - self._period / drift_time, 0.0)
        kick = math.sqrt(3) * (limit / 3) * math.sqrt((1 - pole**2) ** 3 / (1 + pole**2))
        inflow = speed = np.zeros(self._constant.shape, order="F")
        for noise in self._kicks:
            yield clip(inflow, -limit, limit)
            inflow, speed = pole * inflow + speed, pole * speed + kick * noise
