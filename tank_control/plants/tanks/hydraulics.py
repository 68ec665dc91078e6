"""A tank network's `Hydraulics`."""

from collections.abc import Callable

import numpy as np

from tank_control.arrays import Array
from tank_control.linear.graphs import reaches
from tank_control.plants.hydraulics import Hydraulics, PumpCurve
from tank_control.plants.model.model import Model
from tank_control.plants.tanks.laws import TankLaws, TankParameters
from tank_control.plants.tanks.plumbing import Plumbing


def pump_curves(laws: TankLaws, p: TankParameters, model: Model, edges: Array, input_max: Array) -> list[PumpCurve]:
    """Each pump's law at its corners. `edges` are the ends of the dead zones."""
    curves = []
    for at, pump in enumerate(laws.pumps):
        corners = p.curve_inputs[list(pump.curve)]
        inputs = np.unique([edges[at], *corners[corners < input_max[at]], input_max[at]])
        flows = model.evaluate(TankLaws.settled_pump_flows, np.outer(inputs, np.ones(len(input_max))))
        curves.append(PumpCurve(inputs, flows[:, at]))
    return curves


def hydraulics_of(
    laws: TankLaws, p: TankParameters, plumbing: Plumbing, curves: list[PumpCurve], volumes: Callable[[Array], Array]
) -> Hydraulics:
    """Gather it from the network's parts."""
    tanks = len(laws.tanks)
    states = len(plumbing.upstream)
    joined = np.zeros((states, states), dtype=bool)
    for at, ends in enumerate(laws.pipes):
        joined[ends] |= bool(p.conductance[at] or p.orifice[at])
    for valve in laws.valves:
        if valve.two_way:
            joined[valve.source, valve.target] = True
    return Hydraulics(
        curves=curves,
        sources=[pump.source for pump in laws.pumps],
        feeds=np.pad(p.feeds, ((0, states - tanks), (0, 0))),
        valve_targets={at: valve.target for at, valve in enumerate(laws.valves, start=len(laws.pumps))},
        is_tank=np.arange(states) < tanks,
        upstream=plumbing.upstream,
        piped=reaches(joined | joined.T),
        supplied=plumbing.supplied,
        volumes=volumes,
    )
