"""A converter between analogue values and codes, as at a sensor or a pump."""

import numpy as np

from tank_control.arrays import Array


class Converter:
    """Gives `zero` plus a whole number of `step`s. Both have the shape of the values."""

    def __init__(self, zero: Array, step: Array, bits: int, rounding: str) -> None:
        self._zero = zero
        self._step = step
        self._shifted = bool(zero.any() or (step < 0).any())  # a step below zero would leave -0.0
        self._first = np.zeros_like(step)
        self._last = np.full_like(step, 2.0**bits - 1)
        self._rounding = 0.5 if rounding == "nearest" else 1e-9

    def __call__(self, values: Array) -> Array:
        codes: Array = (values - self._zero if self._shifted else values) / self._step
        codes += self._rounding
        np.floor(codes, out=codes)
        np.maximum(codes, self._first, out=codes)
        np.minimum(codes, self._last, out=codes)
        codes *= self._step
        if self._shifted:
            codes += self._zero
        return codes
