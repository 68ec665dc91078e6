"""Pole placement, and poles as settings give them."""

import cmath
import warnings
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.files.units import plain, quantity
from tank_control.linear.systems import Complex

Poles = list[float | list[float]]
"""Continuous-time poles in 1/s. Each is a number, or a complex one as [real, imaginary]."""


def read_poles(value: Any) -> Poles:
    """Stable poles in conjugate pairs, from numbers, pairs or text such as "-0.1+0.05j"."""
    poles = [_read_pole(entry) for entry in (value if isinstance(value, list) else [value])]
    counts = Counter(poles)
    for pole in poles:
        if pole.real >= 0:
            raise InputError(
                f"has a pole with the real part {pole.real:g}, which is not stable. Poles are those of continuous "
                "time, in 1/s: for a pole z of the sampled loop, give ln(z) / period."
            )
        if not 1e-12 <= abs(pole) <= 1e12:
            raise InputError(f"has a pole of the size {abs(pole):g} 1/s, but must have 1e-12 to 1e12.")
        if counts[pole] != counts[pole.conjugate()]:
            raise InputError(f"has {pole:g} without its conjugate. Add {pole.conjugate():g}.")
    return [[pole.real, pole.imag] if pole.imag else pole.real for pole in poles]


def _read_pole(entry: Any) -> complex:
    if isinstance(entry, list) and len(entry) == 2:
        return complex(quantity(entry[0], "1/s"), quantity(entry[1], "1/s"))
    if isinstance(entry, str):
        with suppress(ValueError):
            pole = complex(plain(entry).replace(" ", "").replace("i", "j"))
            if cmath.isfinite(pole):
                return pole
    return complex(quantity(entry, "1/s"))


def place(A: Array, B: Array, poles: Poles, period: float = 0.0) -> Array:
    """K that gives A - B K these poles or, for a model that is sampled with `period`, the poles exp(pole period).

    For an observer, pass A' and C' and transpose the result. Raises `LinAlgError` if they cannot be placed.
    """
    wanted = np.array([complex(*pole) if isinstance(pole, list) else pole for pole in poles], dtype=complex)
    if period:  # in the delta form, which keeps its digits where the poles crowd around z = 1
        A = (A - np.eye(len(A))) / period
        B = B / period
        wanted = np.expm1(wanted * period) / period
    rate = float(np.abs(wanted).max())
    A = A / rate
    wanted = wanted / rate

    # Inputs that are independent and of unit size.
    sizes = np.maximum(np.linalg.norm(B, axis=0), 1e-300)
    directions, strengths, mixes = np.linalg.svd(B / sizes, full_matrices=False)
    used = strengths > 1e-9
    directions = directions[:, used]
    gain = _place_independent(A, directions, wanted)
    reached = np.poly(A - directions @ gain)
    if not np.allclose(reached, np.poly(wanted), rtol=1e-3, atol=0.0):
        raise np.linalg.LinAlgError("the poles cannot be placed accurately")
    K: Array = rate * (mixes[used].T / strengths[used]) @ gain / sizes[:, None]
    return K


def _place_independent(A: Array, B: Array, poles: Complex) -> Array:
    inputs = B.shape[1]
    distances = np.abs(poles - poles[:, None])
    if (distances < 1e-6 * np.abs(poles)).sum(axis=1).max() <= inputs:
        return _place_robustly(A, B, poles)
    # A pole that is repeated more often than there are inputs needs Ackermann's formula, which is for one input.
    # Once the poles are distinct, nearly any mix of the inputs moves them all.
    first = _place_robustly(A, B, -np.linspace(0.5, 1.5, len(A)).astype(complex))
    mix = np.sqrt(np.arange(1.0, inputs + 1))[:, None]
    gain: Array = first + mix @ _ackermann(A - B @ first, B @ mix, poles)
    return gain


def _place_robustly(A: Array, B: Array, poles: Complex) -> Array:
    """Tits and Yang's method, as in python-control's `place`."""
    from scipy.signal import place_poles  # slow to import

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the poles could be less sensitive still; `place` checks them
            return np.asarray(place_poles(A, B, poles if poles.imag.any() else poles.real).gain_matrix)
    except ValueError as error:
        raise np.linalg.LinAlgError("the poles cannot be placed") from error


def _ackermann(A: Array, b: Array, poles: Complex) -> Array:
    powers = [np.linalg.matrix_power(A, power) for power in range(len(A) + 1)]
    controllability = np.hstack([power @ b for power in powers[:-1]])
    polynomial = np.tensordot(np.poly(poles).real[::-1], powers, axes=1)
    return np.asarray(np.linalg.solve(controllability, polynomial)[-1:], dtype=float)
