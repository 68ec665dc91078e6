"""Where water can go in a tank network."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.linear.graphs import reaches
from tank_control.plants.tanks.laws import TankLaws, TankParameters


@dataclass(frozen=True)
class Plumbing:
    """The ways that water takes. A lagging pump counts as a small tank above those that it feeds."""

    upstream: Mask  # (states, states): entry (i, j) says that water in j can get to i with every pump stopped
    fills: Mask  # (states, inputs): raising the input can bring water to the state, directly or from above
    draws: Mask  # (states, inputs): the input is a pump that takes its water from the state
    most_inflow: Array  # (states,): the most that the pumps and the constant inflows bring to each, in m^3/s
    supplied: Mask  # (states,): a constant inflow can get there
    drains: Mask  # (states,): it has an outlet, or a valve to the reservoir
    is_shaped: Mask  # (tanks,)
    is_valve: Mask  # (inputs,)
    to_reservoir: Mask  # (inputs,): the valves that take water out of the rig
    passes_supply: Mask  # (inputs,): the valves through which a constant inflow may have to leave


def plumbing_of(laws: TankLaws, p: TankParameters, most_pumped: Array) -> Plumbing:
    """`most_pumped` is each pump's flow at its largest input."""
    tanks = len(laws.tanks)
    pumps = len(laws.pumps)
    states = tanks + sum(pump.lag is not None for pump in laws.pumps)
    passes = np.zeros((states, states), dtype=bool)  # entry (i, j): water passes from j to i
    brings = np.zeros((states, pumps + len(laws.valves)), dtype=bool)
    draws = np.zeros(brings.shape, dtype=bool)
    most_inflow = np.zeros(states)
    drains = np.zeros(states, dtype=bool)

    passes[:tanks, :tanks] = p.spills > 0
    most_inflow[:tanks] = p.inflow
    drains[:tanks] = p.outlet > 0
    for at, tank in enumerate(laws.tanks):
        if tank.below is not None and drains[at]:
            passes[tank.below, at] = True
    for at, (first, second) in enumerate(laws.pipes):
        if p.conductance[at] or p.orifice[at]:
            passes[first, second] = passes[second, first] = True
    for at, pump in enumerate(laws.pumps):
        brings[:tanks, at] = p.feeds[:, at] > 0
        most_inflow[:tanks] += p.feeds[:, at] * most_pumped[at]
        if pump.source is not None:
            draws[pump.source, at] = True
        if pump.lag is not None:
            passes[:tanks, pump.lag] = brings[:tanks, at]
    for at, valve in enumerate(laws.valves, start=pumps):
        if valve.target is None:
            drains[valve.source] = True
            continue
        passes[valve.target, valve.source] = brings[valve.target, at] = True
        if valve.two_way:
            passes[valve.source, valve.target] = brings[valve.source, at] = True

    upstream = reaches(passes)
    supplied = upstream[:, :tanks] @ (p.inflow > 0)
    return Plumbing(
        upstream=upstream,
        fills=upstream @ brings,
        draws=draws,
        most_inflow=most_inflow,
        supplied=supplied,
        drains=drains,
        is_shaped=np.array([tank.shape is not None for tank in laws.tanks]),
        is_valve=np.arange(brings.shape[1]) >= pumps,
        to_reservoir=np.array([False] * pumps + [valve.target is None for valve in laws.valves]),
        passes_supply=np.array([False] * pumps + [supplied[valve.source] for valve in laws.valves]),
    )
