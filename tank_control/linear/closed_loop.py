"""The closed loop of a sampled plant and a controller. Every pole, margin and warning comes from this one."""

import math
from functools import cached_property

import numpy as np

from tank_control.arrays import Array
from tank_control.linear.model import LinearModel
from tank_control.linear.systems import Complex, StateSpace, System, selectors, static_gain

_POINTS = 500  # of a step response or a grid of frequencies
_DEADBEAT = 1e-7  # a pole of smaller magnitude is gone in one step
_MARGINAL = 1e-7  # rounding can move a repeated pole this far off the unit circle


def with_estimator(law: StateSpace, estimator: StateSpace, outputs: int, line: StateSpace | None = None) -> System:
    """A law and its estimator as one controller, from (set points, readings) to the inputs.

    `law` takes (set points, estimate, readings), of which the first has `outputs` entries. `estimator` takes
    (readings, inputs) and gives the estimate, which must not depend on those inputs at once. They reach it through
    `line`, where it allows for a dead time.
    """
    inputs = len(law.D)
    sensors = estimator.D.shape[1] - inputs
    line = line or static_gain(np.eye(inputs))
    # Each signal is the matrix that gives it from the controller's state and its inputs.
    filtered, own, waiting, set_points, readings = selectors(
        len(estimator.A), len(law.A), len(line.A), outputs, sensors
    )
    estimate = estimator.C @ filtered + estimator.D[:, :sensors] @ readings
    given = np.vstack([set_points, estimate, readings])
    command = law.C @ own + law.D @ given
    acting = line.C @ waiting + line.D @ command
    transition = np.vstack(
        [
            estimator.A @ filtered + estimator.B @ np.vstack([readings, acting]),
            law.A @ own + law.B @ given,
            line.A @ waiting + line.B @ command,
        ]
    )
    size = len(transition)
    return System(transition[:, :size], transition[:, size:], command[:, :size], command[:, size:])


class ClosedLoop:
    """A sampled `plant` under a `controller` that takes (set points, readings), in deviations from an equilibrium.

        s+ = A s + Br dr + Bd d + Bn n        y = C s        du = Cu s + Du dr

    d is added to the inputs on their way to the plant, and n to the readings. A state that nothing reads, such as a
    catch tank's level, does what it does whatever the tuning, and is left out.
    """

    def __init__(self, plant: LinearModel, controller: StateSpace) -> None:
        self.plant = plant
        self.controller = controller
        self.period = plant.period

        outputs = len(plant.C)
        state, own = selectors(len(plant.A), len(controller.A))
        readings = plant.Cs @ state
        # How the set points, then the readings, drive the loop's state.
        driving = np.vstack([plant.B @ controller.D, controller.B])
        free = np.vstack([plant.A @ state + plant.B @ controller.C @ own, controller.A @ own])
        A = free + driving[:, outputs:] @ readings
        C = plant.C @ state
        Cu = controller.C @ own + controller.D[:, outputs:] @ readings

        acts_on_others = (A != 0).sum(axis=0) > (np.diag(A) != 0)
        kept = acts_on_others | C.any(axis=0) | Cu.any(axis=0)
        self.A: Array = A[np.ix_(kept, kept)]
        self.Br: Array = driving[kept, :outputs]
        self.Bn: Array = driving[kept, outputs:]
        self.Bd: Array = (state.T @ plant.B)[kept]
        self.C: Array = C[:, kept]
        self.Cu: Array = Cu[:, kept]
        self.Du: Array = controller.D[:, :outputs]

    @cached_property
    def sampled_poles(self) -> Complex:
        """The eigenvalues z of A, sorted."""
        return np.sort_complex(np.linalg.eigvals(self.A).astype(complex))

    @property
    def poles(self) -> Complex:
        """ln(z) / period of each pole, in 1/s, but for those that are gone in one step."""
        return self._in_s_plane(self.sampled_poles)

    def poles_with_gain(self, index: int, factor: float) -> Complex:
        """`poles` if input `index` had `factor` times its effect: a point of the root locus."""
        A = self.A + (factor - 1) * np.outer(self.Bd[:, index], self.Cu[index])
        return self._in_s_plane(np.linalg.eigvals(A).astype(complex))

    def _in_s_plane(self, sampled: Complex) -> Complex:
        return np.sort_complex(np.log(sampled[np.abs(sampled) > _DEADBEAT]) / self.period)

    @property
    def spectral_radius(self) -> float:
        """The largest magnitude of a pole."""
        return float(np.abs(self.sampled_poles).max(initial=0.0))

    @property
    def stable(self) -> bool:
        """Whether every error dies out."""
        return self.spectral_radius < 1 - 1e-12

    @property
    def diverges(self) -> bool:
        """Whether some error grows. One that merely stays, as in a tank with no drain and no feedback, does not."""
        return self.spectral_radius > 1 + _MARGINAL

    @property
    def doubling_time(self) -> float:
        """The time in which errors double in a loop that diverges, in s."""
        return self.period * math.log(2) / math.log(self.spectral_radius)

    def frequencies(self) -> Array:
        """From well below the slowest pole up to half the sampling rate, in rad/s, with every resonance."""
        highest = math.pi / self.period
        slowest = max(float(np.abs(self.poles).min(initial=highest)), 1e-9 * highest)
        lowest = slowest / 300
        ringing = self.poles.imag
        resonances = ringing[(ringing > lowest) & (ringing < 0.999 * highest)]
        return np.unique(np.concatenate([np.geomspace(lowest, highest, _POINTS), resonances]))

    @cached_property
    def _schur(self) -> tuple[Complex, Complex, Complex]:
        """A as a triangle, with the changes of basis into it and out of it. A frequency then costs one substitution."""
        from scipy.linalg import matrix_balance, schur  # slow to import, and only `design` gets here

        balanced, (scale, _) = matrix_balance(self.A, permute=False, separate=True)
        triangle, basis = schur(balanced, output="complex")
        return triangle, basis.conj().T / scale, scale[:, None] * basis

    def response(self, B: Array, C: Array, frequencies: Array) -> Complex:
        """C (z I - A)^-1 B at each of `frequencies` in rad/s, indexed [frequency, row of C, column of B]."""
        from scipy.linalg import solve_triangular

        triangle, into, out_of = self._schur
        driving = into @ B
        shifted = -triangle
        states = []
        for z in np.exp(1j * frequencies * self.period):
            np.fill_diagonal(shifted, z - np.diag(triangle))
            states.append(solve_triangular(shifted, driving, check_finite=False))
        gains: Complex = C @ out_of @ np.array(states)
        return gains

    def loop_gain(self, index: int, frequencies: Array) -> Complex:
        """L at each of `frequencies`, for the loop that is opened at input `index` with the others closed."""
        returned = self.response(self.Bd[:, [index]], self.Cu[[index]], frequencies)[:, 0, 0]
        sensitivity = 1 + returned
        return -returned / np.where(sensitivity == 0, 1e-300, sensitivity)

    def step_response(self, duration: float) -> tuple[Array, Array]:
        """The times, and the outputs for a unit step of each set point, indexed [time, output, set point]."""
        times, states = self._stepped(duration)
        return times, self.C @ states

    def input_response(self, duration: float) -> tuple[Array, Array]:
        """The times, and the inputs for the same steps, indexed [time, input, set point]."""
        times, states = self._stepped(duration)
        return times, self.Cu @ states + self.Du

    def _stepped(self, duration: float) -> tuple[Array, Array]:
        state, set_points = selectors(*self.Br.shape)
        transition = np.vstack([self.A @ state + self.Br @ set_points, set_points])
        stride = max(1, math.ceil(duration / self.period / _POINTS))
        jump = np.linalg.matrix_power(transition, stride)
        path = [set_points.T]
        for _ in range(math.ceil(duration / self.period / stride)):
            path.append(jump @ path[-1])
        times = np.arange(len(path), dtype=float) * stride * self.period
        return times, state @ np.array(path)
