"""A rig's rates with their derivatives, at one point or a batch of them."""

from dataclasses import dataclass

from tank_control.arrays import Array


@dataclass(frozen=True)
class Derivatives:
    """Near the point, d(state)/dt = rates + A (x - state) + B (u - inputs) + E * (d - inflow).

    `state` and `inputs` are the point that was asked for, moved where it lies on a corner of the laws: an empty tank
    is taken as nearly empty, and a pump inside its dead zone as at its edge.
    """

    rates: Array  # (..., states)
    A: Array  # (..., states, states)
    B: Array  # (..., states, inputs)
    E: Array  # (..., states): one over each capacity
    state: Array  # (..., states)
    inputs: Array  # (..., inputs)

    @classmethod
    def unpack(cls, values: Array, states: int, inputs: int) -> "Derivatives":
        """From the fields laid end to end along the last axis."""
        batch = values.shape[:-1]
        A_end = states + states * states
        B_end = A_end + states * inputs
        E_end = B_end + states
        return cls(
            rates=values[..., :states],
            A=values[..., states:A_end].reshape(*batch, states, states),
            B=values[..., A_end:B_end].reshape(*batch, states, inputs),
            E=values[..., B_end:E_end],
            state=values[..., E_end:-inputs],
            inputs=values[..., -inputs:],
        )
