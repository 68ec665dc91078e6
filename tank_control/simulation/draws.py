"""The random part of a simulation. A draw depends on its number alone, never on the batch that it is in."""

import hashlib
import math
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from tank_control.arrays import Array, clip
from tank_control.experiments.simulation_settings import Uncertainty
from tank_control.plants.rig import Rig

_BLOCK = 250  # steps drawn at a time; a power of two would make the draws collide in the cache
_GROUP = 32  # draws whose blocks are turned at a time, which keeps them in the cache


def _generator(seed: int, group: str | None) -> np.random.Generator:
    """A group's name gives the same errors on every machine, however its file system encodes accents."""
    if not group:
        return np.random.default_rng(seed)
    digest = hashlib.sha256(unicodedata.normalize("NFC", group).encode(errors="replace")).digest()
    return np.random.default_rng([seed, int.from_bytes(digest, "big")])


class Draws:
    """One draw, or a batch of them.

    Draw k takes from numpy's `default_rng(k)` first the errors of the areas, outlets, valves, sensor scales
    and constant inflows, and then the drift, step by step. Noise comes from a generator of its own.
    """

    def __init__(self, numbers: int | Sequence[int], rig: Rig, uncertainty: Uncertainty, period: float) -> None:
        self._single = isinstance(numbers, int)
        seeds = [numbers] if isinstance(numbers, int) else list(numbers)
        self.shape: tuple[int, ...] = () if self._single else (len(seeds),)
        states = len(rig.states)
        inputs = len(rig.inputs)
        generators = [_generator(seed, uncertainty.group) for seed in seeds]
        errors = np.array([generator.uniform(-1, 1, 4 * states + inputs) for generator in generators]).reshape(
            *self.shape, -1
        )
        areas, outlets, valves, scales, inflows = np.split(errors, np.cumsum([states, states, inputs, states]), axis=-1)
        self.areas: Array = 1 + uncertainty.areas * areas
        self.outlets: Array = 1 + uncertainty.outlets * outlets
        self.valves: Array = 1 + uncertainty.valves * valves
        self.sensor_scale: Array = 1 + uncertainty.sensor_scale * scales  # one a state
        self._constant = self.each(uncertainty.disturbance * inflows, states)
        self._uncertainty = uncertainty
        self._period = period
        self._generators = generators
        noisy = (np.random.default_rng([seed, 1]) for seed in seeds)
        self.noise = self._stream(noisy, np.random.Generator.standard_normal, len(rig.sensors))

    def each(self, values: Array | float, size: int) -> Array:
        """`values` for each draw, laid out as the plant's arrays are: numpy is slow to broadcast or to mix layouts."""
        return np.full((*self.shape, size), values, order="F")

    def _stream(
        self, generators: Iterable[np.random.Generator], draw: Callable[..., Any], size: int
    ) -> Iterator[Array]:
        """One array a step, which is good until the next is taken."""
        generators = list(generators)
        group = np.empty((_GROUP, _BLOCK, size))
        block = np.empty((_BLOCK, size, len(generators)))
        while True:
            for at in range(0, len(generators), _GROUP):
                members = generators[at : at + _GROUP]
                for generator, values in zip(members, group, strict=False):
                    draw(generator, out=values)
                block[..., at : at + _GROUP] = group[: len(members)].transpose(1, 2, 0)
            yield from block[..., 0] if self._single else block.transpose(0, 2, 1)

    def inflows(self) -> Iterator[Array]:
        """The random inflow of each step: constant, or twice-filtered noise with a third of the limit as its spread."""
        limit = self._uncertainty.disturbance
        drift_time = self._uncertainty.drift_time
        while not drift_time:
            yield self._constant
        pole = max(1 - self._period / drift_time, 0.0)
        kick = math.sqrt(3) * (limit / 3) * math.sqrt((1 - pole**2) ** 3 / (1 + pole**2))
        size = self._constant.shape[-1]
        inflow = self.each(0.0, size)
        speed = self.each(0.0, size)
        lowest = self.each(-limit, size)
        highest = self.each(limit, size)
        for share in self._stream(self._generators, np.random.Generator.random, size):
            yield clip(inflow, lowest, highest)
            inflow *= pole
            inflow += speed
            speed *= pole
            # These are the bits of kick * uniform(-1, 1), in half the time.
            share -= 0.5
            share *= 2 * kick
            speed += share
