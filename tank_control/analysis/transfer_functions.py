"""Transfer functions in minimal, time-constant form, as courses write them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.linear.graphs import reaches
from tank_control.linear.realisation import minimal
from tank_control.linear.structure import system_zeros
from tank_control.linear.systems import Complex, StateSpace, System, frequency_response

_EQUAL = 1e-6  # the relative distance within which a zero cancels a pole, or a root is real
_AT_ORIGIN = 1e-9  # of the fastest rate


@dataclass(frozen=True)
class TransferFunction:
    """gain (1 - s / zero)... / (s^integrators (1 - s / pole)...). None of these roots is at the origin.

    >>> print(TransferFunction(2.0, 1, np.array([0.5]), np.array([-0.1])))
    2 (-2 s + 1) / (s (10 s + 1))
    """

    gain: float
    integrators: int  # negative for zeros at the origin
    zeros: Complex
    poles: Complex

    def __str__(self) -> str:
        above = [f"{self.gain:.4g}", *_power_of_s(-self.integrators), *_factors(self.zeros)]
        below = [*_power_of_s(self.integrators), *_factors(self.poles)]
        if not below:
            return " ".join(above)
        return f"{' '.join(above)} / {below[0] if len(below) == 1 else '(' + ' '.join(below) + ')'}"

    def as_dict(self) -> dict[str, Any]:
        """Its text, its parts, and its polynomials with the highest power first."""
        return {
            "text": str(self),
            "gain": self.gain,
            "integrators": self.integrators,
            "zeros": self.zeros,
            "poles": self.poles,
            "numerator": self.gain * _polynomial(self.zeros, -self.integrators),
            "denominator": _polynomial(self.poles, self.integrators),
        }


def transfer_functions(system: StateSpace) -> list[list[TransferFunction]]:
    """Each entry of a continuous system, with a row for each output and a column for each input."""
    paths = reaches(system.A != 0)

    def entry(row: int, column: int) -> TransferFunction:
        between = (paths @ (system.B[:, column] != 0)) & ((system.C[row] != 0) @ paths)
        A = system.A[np.ix_(between, between)]
        return _of_one_loop(
            System(A, system.B[between][:, [column]], system.C[[row]][:, between], system.D[[row]][:, [column]])
        )

    outputs, inputs = system.D.shape
    return [[entry(row, column) for column in range(inputs)] for row in range(outputs)]


def _of_one_loop(whole: System) -> TransferFunction:
    system = minimal(whole)
    none = np.zeros(0, dtype=complex)
    if not len(system.A):
        return TransferFunction(float(system.D[0, 0]), 0, none, none)
    rate = float(np.abs(system.A).max()) or 1.0
    zeros, poles = _cancelled(system_zeros(system, rate), np.linalg.eigvals(system.A).astype(complex))
    moving_zeros, moving_poles = (roots[np.abs(roots) > _AT_ORIGIN * rate] for roots in (zeros, poles))
    integrators = (len(poles) - len(moving_poles)) - (len(zeros) - len(moving_zeros))

    # The gain follows from the value at any point that is no root.
    point = np.exp(1j) * np.abs(moving_poles).min(initial=rate)
    shape = np.prod(1 - point / moving_zeros) / np.prod(1 - point / moving_poles) / point**integrators
    gain = frequency_response(system, np.array([point]))[0, 0, 0] / shape
    return TransferFunction(float(gain.real), integrators, _slowest_first(moving_zeros), _slowest_first(moving_poles))


def _cancelled(zeros: Complex, poles: Complex) -> tuple[Complex, Complex]:
    """Without the pairs that are equal but for rounding."""
    kept = []
    for zero in zeros:
        distances = np.abs(poles - zero)
        if distances.min(initial=np.inf) <= _EQUAL * abs(zero):
            poles = np.delete(poles, distances.argmin())
        else:
            kept.append(zero)
    return np.array(kept, dtype=complex), poles


def _slowest_first(roots: Complex) -> Complex:
    tidy = np.where(np.abs(roots.imag) <= _EQUAL * np.abs(roots), roots.real, roots)
    ordered: Complex = tidy[np.argsort(np.abs(tidy), kind="stable")]
    return ordered


def _power_of_s(power: int) -> list[str]:
    return [] if power <= 0 else ["s" if power == 1 else f"s^{power}"]


def _factors(roots: Complex) -> list[str]:
    """One for each real root, and one for each complex pair."""
    factors = []
    for time in -1 / roots:
        if not time.imag:
            factors.append(f"({time.real:.4g} s + 1)")
        elif time.imag > 0:
            factors.append(f"({abs(time) ** 2:.4g} s^2 {'-' if time.real < 0 else '+'} {2 * abs(time.real):.4g} s + 1)")
    return factors


def _polynomial(roots: Complex, at_origin: int) -> Array:
    monic = np.atleast_1d(np.poly(roots).real)
    return np.append(monic / monic[-1], np.zeros(max(at_origin, 0)))
