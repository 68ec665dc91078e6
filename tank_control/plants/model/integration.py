"""One integration step of a rig's laws, as formulas.

Both methods are linear in the rates, so what the laws conserve stays conserved to rounding.
"""

import casadi

from tank_control.plants.model.laws import Laws, Step
from tank_control.plants.model.symbols import ParameterSymbols, Scalar, Vector, column, ramp, symbols, where

_SAFETY = 0.85  # the share of the estimated longest step that is tried
_MOST_GROWTH = 6.0
_MOST_SHRINKING = 0.1
# A law that switches for ever, such as -sign(x), would reject steps without end. So the tolerance doubles after this
# many rejections within one call, and then grows with their cube.
_PATIENCE = 300.0
_SHORTEST_STEP = 1e-30  # s: a solution that fails even this has left the range of numbers

Matrix = list[dict[int, Scalar]]
"""A sparse matrix: the entries of each row, by column."""


def fixed_step(laws: Laws, p: ParameterSymbols, state: Vector, inputs: Vector, inflow: Vector, dt: Vector) -> Vector:
    """The state after one step of `dt[0]` seconds, with no error control."""
    step = Step(state, dt[0])
    if laws.stiff:
        return laws.state_of(p, _rosenbrock(laws, p, inputs, inflow, step)[0])
    return laws.state_of(p, _runge_kutta(laws, p, inputs, inflow, step))


def adaptive_step(
    laws: Laws, p: ParameterSymbols, state: Vector, clock: Vector, inputs: Vector, inflow: Vector, tolerance: Vector
) -> Vector:
    """One trial step. Gives the state and the clock for the next.

    The clock is the time that remains, the step to try, and the number of rejected steps. Once no time remains,
    nothing changes. The step control is part of the formula, so that a member of a batch steps as it does alone.
    """
    remaining, proposed, rejected = clock
    dt = casadi.fmin(proposed, remaining)
    stored, rougher = _rosenbrock(laws, p, inputs, inflow, Step(state, dt))
    after = laws.state_of(p, stored)
    gaps = (column(after) - column(laws.state_of(p, rougher))) / column(tolerance)
    overshoots = _overshoots(state, after, stored, laws.stored(p, after)) / column(tolerance)
    error = casadi.norm_2(casadi.vertcat(gaps, overshoots)) / (1 + (rejected / _PATIENCE) ** 3)

    running = remaining > 0
    accepted = casadi.logic_and(running, error <= 1)  # NaN is rejected
    failed = casadi.logic_and(running, casadi.logic_and(casadi.logic_not(accepted), dt < _SHORTEST_STEP))
    growth = where(error < casadi.inf, _SAFETY * casadi.fmax(error, 1e-12) ** (-1 / 3), 0.0)
    growth = casadi.fmin(casadi.fmax(growth, _MOST_SHRINKING), _MOST_GROWTH)
    return [
        *(where(failed, float("nan"), where(accepted, new, old)) for new, old in zip(after, state, strict=True)),
        where(failed, 0.0, where(accepted, remaining - dt, remaining)),
        dt * growth,
        rejected + casadi.logic_not(accepted),
    ]


def _overshoots(start: Vector, after: Vector, stored: Vector, kept: Vector) -> Scalar:
    """How far a rising state has passed its top, where both solutions are cut off and so cannot differ."""
    return column(
        [
            where(casadi.logic_and(end > begin, part > 0), end * ramp(whole - part) / part, 0.0)
            for begin, end, whole, part in zip(start, after, stored, kept, strict=True)
        ]
    )


def _runge_kutta(laws: Laws, p: ParameterSymbols, inputs: Vector, inflow: Vector, step: Step) -> Vector:
    """The classical method of order 4."""

    def slope(stored: Scalar) -> Scalar:
        return column(laws.stored_rates(p, stored.nonzeros(), inputs, inflow, step))

    start = column(laws.stored(p, step.start))
    half = step.length / 2
    k1 = slope(start)
    k2 = slope(start + half * k1)
    k3 = slope(start + half * k2)
    k4 = slope(start + step.length * k3)
    return list((start + step.length / 6 * (k1 + k4 + 2 * (k2 + k3))).nonzeros())


def _rosenbrock(laws: Laws, p: ParameterSymbols, inputs: Vector, inflow: Vector, step: Step) -> tuple[Vector, Vector]:
    """RODAS3 (Sandu and others, 1997), which is L-stable: the solution of order 3, and the embedded one of order 2."""
    unknown = symbols("stored", len(step.start))
    rates = column(laws.stored_rates(p, unknown, inputs, inflow, step))

    def at(expression: Scalar, stored: Scalar) -> Scalar:
        return casadi.substitute(expression, column(unknown), stored)

    start = column(laws.stored(p, step.start))
    frequency = 1 / step.length
    jacobian = at(casadi.jacobian(rates, column(unknown)), start)
    factors = _factorise(2 * frequency * casadi.SX.eye(len(unknown)) - jacobian)
    first_rates = at(rates, start)
    k1 = _solve(factors, first_rates)
    k2 = _solve(factors, first_rates + 4 * frequency * k1)
    k3 = _solve(factors, at(rates, start + 2 * k1) + frequency * (k1 - k2))
    rougher = start + 2 * k1 + k3
    k4 = _solve(factors, at(rates, rougher) + frequency * (k1 - k2 - 8 / 3 * k3))
    return list((rougher + k4).nonzeros()), list(rougher.nonzeros())


def _factorise(matrix: Scalar) -> Matrix:
    """L and U in one sparse matrix. It needs no pivoting: a bad pivot fails the step, and a shorter step has none."""
    rows: Matrix = [{} for _ in range(matrix.size1())]
    for i, j, value in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        rows[i][j] = value
    for k, pivot_row in enumerate(rows):
        for row in rows[k + 1 :]:
            if k not in row:
                continue
            row[k] = row[k] / pivot_row[k]
            for j, value in pivot_row.items():
                if j > k:
                    row[j] = row.get(j, 0.0) - row[k] * value
    return rows


def _solve(factors: Matrix, right_side: Scalar) -> Scalar:
    """Forward, then backward substitution."""
    x = list(casadi.densify(right_side).nonzeros())
    for i, row in enumerate(factors):
        x[i] = x[i] - sum(value * x[j] for j, value in row.items() if j < i)
    for i, row in reversed(list(enumerate(factors))):
        x[i] = (x[i] - sum(value * x[j] for j, value in row.items() if j > i)) / row[i]
    return column(x)
