"""The laws of a tank network. Each is written here, once.

    area(h) dh/dt = inflow + what pumps, outlets, pipes, valves and spills bring - what they take

    outlet:  outlet sqrt(2 g (h + head))
    pipe:    conductance d + orifice sign(d) sqrt(2 g |d|),   d = max(h1, above) - max(h2, above)
    valve:   input / max, times an outlet or an orifice pipe
    pump:    gain max(input - dead_zone, 0), or its curve; through a first-order lag if it has one

The state is the tanks' levels, and then the flow of each pump that lags.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import casadi

from tank_control.arrays import Array
from tank_control.plants.model.laws import Laws, Step
from tank_control.plants.model.symbols import (
    Entries,
    ParameterSymbols,
    Scalar,
    Vector,
    at_least,
    at_most,
    ramp,
    where,
    within,
)
from tank_control.plants.tanks.geometry import GEOMETRIES, THIN, Geometry

GRAVITY = 9.81
ROOT_2G = math.sqrt(2 * GRAVITY)
_NEARLY_EMPTY = 1e-4  # of the height: an empty tank's time constant is zero, so it is linearised here
_TINY = 1e-200  # keeps the slope of a square root finite


@dataclass(frozen=True)
class TankParameters:
    """A tank network's numbers, in SI units. Each may have leading batch axes."""

    matrices: ClassVar[tuple[str, ...]] = ("feeds", "spills")

    area: Array  # (tanks,); for a shaped tank, a factor on its shape's areas
    outlet: Array  # (tanks,)
    height: Array  # (tanks,)
    head: Array  # (tanks,)
    inflow: Array  # (tanks,)
    shape: Array  # the sizes of every shape, end to end
    gain: Array  # (pumps,); for a pump with a curve, a factor on its flows
    dead_zone: Array  # (pumps,); not used for a pump with a curve
    time_constant: Array  # (pumps,)
    curve_inputs: Array  # the points of every curve, end to end
    curve_flows: Array
    feeds: Array  # (tanks, pumps): shares
    spills: Array  # (tanks to, tanks from): shares
    conductance: Array  # (pipes,)
    orifice: Array  # (pipes,)
    above: Array  # (pipes,)
    valve_orifice: Array  # (valves,)
    valve_above: Array  # (valves,)


@dataclass(frozen=True)
class TankLayout:
    """Where a tank drains, and its shape. Tanks are named by their index, and the reservoir is None."""

    below: int | None
    shape: str | None
    sizes: range  # in `TankParameters.shape`


@dataclass(frozen=True)
class PumpLayout:
    """Where a pump draws from, and what law it has."""

    source: int | None
    first_tank: int | None  # the first that it feeds, whose share `Rig.perturbed` moves
    curve: range  # its points, from the last with no flow, in `TankParameters.curve_inputs`; empty if it has none
    lag: int | None  # the index of its flow in the state


@dataclass(frozen=True)
class ValveLayout:
    """What a valve joins."""

    source: int
    target: int | None
    two_way: bool  # it is an orifice pipe, not a drain
    max_input: float


@dataclass(frozen=True)
class _Water:
    """The tanks as the elements see them. The ways to make one differ only at the tanks' bottoms and tops."""

    level: Vector
    root: Vector  # sqrt(level + head), which drives a drain
    available: Vector  # the share of a pump's flow that the tank can give
    lagged: Vector  # the whole state, of which only the pumps' flows are used
    dead_zones: bool = True  # if not, each pump's law goes on straight below its dead zone
    most_outflow: Vector | None = None


@dataclass(frozen=True)
class TankLaws(Laws):
    """The structure of one network."""

    perturbed_fields: ClassVar[tuple[str, ...]] = ("area", "outlet", "orifice", "valve_orifice", "feeds")

    tanks: tuple[TankLayout, ...]
    pumps: tuple[PumpLayout, ...]
    pipes: tuple[tuple[int, int], ...]
    valves: tuple[ValveLayout, ...]
    downhill: tuple[int, ...]  # each tank before all that it drains or spills into
    plain: bool  # only straight tanks, linear pipes and linear pumps from the reservoir

    @property
    def stiff(self) -> bool:
        return not self.plain

    # The elements

    def geometry(self, p: ParameterSymbols, tank: int) -> Geometry | None:
        """None for a straight tank."""
        layout = self.tanks[tank]
        if layout.shape is None:
            return None
        return GEOMETRIES[layout.shape]([p.shape[at] for at in layout.sizes], p.height[tank], p.area[tank])

    def _edge(self, p: ParameterSymbols, pump: int) -> Scalar:
        """The input at which the pump starts to deliver."""
        curve = self.pumps[pump].curve
        return p.curve_inputs[curve[0]] if curve else p.dead_zone[pump]

    def _pump_law(self, p: ParameterSymbols, pump: int, command: Scalar, dead_zone: bool) -> Scalar:
        """The flow that the pump settles to."""
        curve = self.pumps[pump].curve
        flow = command - p.dead_zone[pump]
        for point in curve[:-1]:
            start = p.curve_inputs[point]
            slope = (p.curve_flows[point + 1] - p.curve_flows[point]) / (p.curve_inputs[point + 1] - start)
            segment = p.curve_flows[point] + slope * (command - start)
            flow = segment if point == curve[0] else where(command >= start, segment, flow)
        return p.gain[pump] * (ramp(flow) if dead_zone else flow)

    def _difference(self, water: _Water, first: int, second: int, above: Scalar | None) -> Scalar:
        """What drives a pipe: the difference of the levels above it."""
        if above is None:
            return water.level[first] - water.level[second]
        return at_least(water.level[first], above) - at_least(water.level[second], above)

    def _orifice_law(self, p: ParameterSymbols, orifice: Scalar, difference: Scalar, tank: int) -> Scalar:
        """Straight where the levels all but meet."""
        return orifice * ROOT_2G * difference / casadi.sqrt(at_least(casadi.fabs(difference), THIN * p.height[tank]))

    def _drain_law(self, orifice: Scalar, water: _Water, tank: int) -> Scalar:
        return orifice * ROOT_2G * water.root[tank]

    def _outlet_flow(self, p: ParameterSymbols, water: _Water, tank: int) -> Scalar:
        if tank not in p.outlet:
            return 0.0
        flow = self._drain_law(p.outlet[tank], water, tank)
        return flow if water.most_outflow is None else casadi.fmin(flow, water.most_outflow[tank])

    def _pump_flow(self, p: ParameterSymbols, water: _Water, pump: int, command: Scalar) -> Scalar:
        layout = self.pumps[pump]
        flow = self._pump_law(p, pump, command, water.dead_zones) if layout.lag is None else water.lagged[layout.lag]
        return flow if layout.source is None else flow * water.available[layout.source]

    def _pipe_flow(self, p: ParameterSymbols, water: _Water, pipe: int) -> Scalar:
        first, second = self.pipes[pipe]
        difference = self._difference(water, first, second, p.above.get(pipe))
        return p.conductance[pipe] * difference + self._orifice_law(p, p.orifice[pipe], difference, first)

    def _valve_flow(self, p: ParameterSymbols, water: _Water, valve: int, command: Scalar) -> Scalar:
        layout = self.valves[valve]
        opening = (ramp(command) if water.dead_zones else command) / layout.max_input * p.valve_orifice[valve]
        if layout.two_way and layout.target is not None:
            difference = self._difference(water, layout.source, layout.target, p.valve_above.get(valve))
            return self._orifice_law(p, opening, difference, layout.source)
        return self._drain_law(opening, water, layout.source)

    def _net(self, p: ParameterSymbols, water: _Water, inputs: Vector, inflow: Vector) -> Vector:
        """The net inflow of each state, as if no tank had a top."""
        net = [extra + p.inflow[at] for at, extra in enumerate(inflow)]

        def carry(flow: Scalar, source: int | None, target: int | None) -> None:
            if source is not None:
                net[source] = net[source] - flow
            if target is not None:
                net[target] = net[target] + flow

        pumped = [self._pump_flow(p, water, pump, inputs[pump]) for pump in range(len(self.pumps))]
        for (tank, pump), share in p.feeds.items():
            carry(share * pumped[pump], None, tank)
        for pump, layout in enumerate(self.pumps):
            carry(pumped[pump], layout.source, None)
            if layout.lag is not None:
                carry(
                    self._pump_law(p, pump, inputs[pump], water.dead_zones) - water.lagged[layout.lag], None, layout.lag
                )
        for tank, tank_layout in enumerate(self.tanks):
            carry(self._outlet_flow(p, water, tank), tank, tank_layout.below)
        for pipe, ends in enumerate(self.pipes):
            carry(self._pipe_flow(p, water, pipe), *ends)
        for valve, valve_layout in enumerate(self.valves):
            flow = self._valve_flow(p, water, valve, inputs[len(self.pumps) + valve])
            carry(flow, valve_layout.source, valve_layout.target)
        return net

    # The bottoms and the tops

    def _real_water(self, p: ParameterSymbols, state: Vector) -> _Water:
        """Nothing leaves an empty tank."""
        tanks = range(len(self.tanks))
        level = [within(state[tank], 0.0, p.height[tank]) for tank in tanks]
        if self.plain:
            available = [level[tank] > 0 for tank in tanks]
            depth = [casadi.fmax(level[tank], _TINY) for tank in tanks]
        else:  # the flows die away over a thin layer, which an implicit step can follow
            available = [at_most(level[tank] / (THIN * p.height[tank]), 1.0) for tank in tanks]
            depth = [at_least(level[tank], THIN * p.height[tank]) for tank in tanks]
        root = [casadi.sqrt(depth[tank] + p.head[tank]) * available[tank] for tank in tanks]
        return _Water(level, root, available, state)

    def _capped_water(self, p: ParameterSymbols, state: Vector, step: Step) -> _Water:
        """For explicit steps, which the square root at an empty tank would make unstable.

        No drain passes more than twice the tank's content in a step. That only acts in the last few hundredths of a
        millimetre, and keeps the water conserved.
        """
        tanks = range(len(self.tanks))
        level = [casadi.fmin(casadi.fmax(state[tank], 0.0), p.height[tank]) for tank in tanks]
        root = [casadi.sqrt(casadi.fmax(level[tank] + p.head[tank], _TINY)) for tank in tanks]
        most = [2 * p.area[tank] / step.length * level[tank] for tank in tanks]
        return _Water(level, root, [1.0] * len(level), state, most_outflow=most)

    def _catchers(self, p: ParameterSymbols, tank: int) -> list[tuple[int, Scalar]]:
        """The tanks that catch this one's overflow, with their shares."""
        return [(below, share) for (below, source), share in p.spills.items() if source == tank]

    def _with_spills(self, p: ParameterSymbols, net: Vector, levels: Vector, hold: bool = False) -> Vector:
        """A full tank passes its net inflow on. With `hold`, no level is pushed past the top or the bottom."""
        net = list(net)
        for tank in self.downhill:
            catchers = self._catchers(p, tank)
            if catchers or hold:
                overflow = ramp(net[tank]) * (levels[tank] >= p.height[tank])
                net[tank] = net[tank] - overflow
                for below, share in catchers:
                    net[below] = net[below] + share * overflow
            if hold:
                net[tank] = where(levels[tank] <= 0, ramp(net[tank]), net[tank])
        return net

    # What `Laws` asks for

    def capacity(self, p: ParameterSymbols, state: Vector) -> Vector:
        shapes = [self.geometry(p, tank) for tank in range(len(self.tanks))]
        areas = [shape.area(state[tank]) if shape else p.area[tank] for tank, shape in enumerate(shapes)]
        return areas + [p.time_constant[pump] for pump, layout in enumerate(self.pumps) if layout.lag is not None]

    def settled_pump_flows(self, p: ParameterSymbols, inputs: Vector) -> Vector:
        """The flow that each pump settles to, if it has water to draw."""
        return [self._pump_law(p, pump, inputs[pump], dead_zone=True) for pump in range(len(self.pumps))]

    def volumes(self, p: ParameterSymbols, state: Vector) -> Vector:
        """The water in each tank, and what each lagging pump would still deliver if it were switched off."""
        stored = self.stored(p, state)
        return [value * size for value, size in zip(stored, self._stored_sizes(p), strict=True)]

    def balance(self, p: ParameterSymbols, state: Vector, inputs: Vector, inflow: Vector) -> Vector:
        return self._with_spills(p, self._net(p, self._real_water(p, state), inputs, inflow), state)

    def flows(self, p: ParameterSymbols, state: Vector, inputs: Vector) -> Vector:
        water = self._real_water(p, state)
        pumps = len(self.pumps)
        return [
            *(self._outlet_flow(p, water, tank) for tank in range(len(self.tanks))),
            *(self._pump_flow(p, water, pump, inputs[pump]) for pump in range(pumps)),
            *(self._pipe_flow(p, water, pipe) for pipe in range(len(self.pipes))),
            *(self._valve_flow(p, water, valve, inputs[pumps + valve]) for valve in range(len(self.valves))),
        ]

    def inside(self, p: ParameterSymbols, state: Vector, inputs: Vector) -> tuple[Vector, Vector]:
        tanks = len(self.tanks)
        levels = [at_least(state[tank], _NEARLY_EMPTY * p.height[tank]) for tank in range(tanks)]
        edges = [self._edge(p, pump) for pump in range(len(self.pumps))] + [0.0] * len(self.valves)
        return levels + state[tanks:], [at_least(value, edge) for value, edge in zip(inputs, edges, strict=True)]

    def smooth_balance(self, p: ParameterSymbols, state: Vector, inputs: Vector, inflow: Vector) -> Vector:
        level = state[: len(self.tanks)]
        root = [casadi.sqrt(value + p.head[tank]) for tank, value in enumerate(level)]
        return self._net(p, _Water(level, root, [1.0] * len(level), state, dead_zones=False), inputs, inflow)

    def continued_balance(self, p: ParameterSymbols, coordinates: Vector, inputs: Vector) -> Vector:
        root = coordinates[: len(self.tanks)]
        level = [value * casadi.fabs(value) - p.head[tank] for tank, value in enumerate(root)]
        water = _Water(level, root, [1.0] * len(level), coordinates, dead_zones=False)
        return self._net(p, water, inputs, [0.0] * len(coordinates))

    def stored(self, p: ParameterSymbols, state: Vector) -> Vector:
        """A shaped tank's volume stands for its level."""
        shapes = [self.geometry(p, tank) for tank in range(len(self.tanks))]
        contents = [shape.volume(state[tank]) if shape else state[tank] for tank, shape in enumerate(shapes)]
        return contents + state[len(shapes) :]

    def _stored_sizes(self, p: ParameterSymbols) -> Vector:
        """The volume in one unit of each stored variable."""
        sizes = [1.0 if layout.shape else p.area[tank] for tank, layout in enumerate(self.tanks)]
        return sizes + [p.time_constant[pump] for pump, layout in enumerate(self.pumps) if layout.lag is not None]

    def _levels(self, p: ParameterSymbols, stored: Vector) -> Vector:
        shapes = [self.geometry(p, tank) for tank in range(len(self.tanks))]
        levels = [shape.level(stored[tank]) if shape else stored[tank] for tank, shape in enumerate(shapes)]
        return levels + stored[len(shapes) :]

    def stored_rates(self, p: ParameterSymbols, stored: Vector, inputs: Vector, inflow: Vector, step: Step) -> Vector:
        state = self._levels(p, stored)
        water = self._capped_water(p, state, step) if self.plain else self._real_water(p, state)
        # Whether a tank is full or empty is decided once a step, so that the rates have no jump within it.
        net = self._with_spills(p, self._net(p, water, inputs, inflow), step.start, hold=self.stiff)
        return [flow * (1 / size) for flow, size in zip(net, self._stored_sizes(p), strict=True)]

    def state_of(self, p: ParameterSymbols, stored: Vector) -> Vector:
        stored = list(stored)
        sizes = self._stored_sizes(p)
        tanks = len(self.tanks)
        full = self.stored(p, [p.height[tank] for tank in range(tanks)])
        for tank in self.downhill:  # what ran over in the step in which the tank filled
            volume = ramp(stored[tank] - full[tank]) * sizes[tank]
            for below, share in self._catchers(p, tank):
                stored[below] = stored[below] + share * volume / sizes[below]
        state = self._levels(p, stored)
        levels = []
        for tank in range(tanks):
            nan_or_zero = stored[tank] * (stored[tank] < -1 / _TINY)  # fmin and fmax would hide a NaN
            level = casadi.fmin(casadi.fmax(state[tank], 0.0), p.height[tank]) + nan_or_zero
            levels.append(where(stored[tank] >= full[tank], p.height[tank], level) if self.tanks[tank].shape else level)
        return levels + state[tanks:]

    def perturbed(self, p: ParameterSymbols, areas: Vector, outlets: Vector, valves: Vector) -> ParameterSymbols:
        """A pump's factor multiplies the share of its first-named tank, and the others get what is left.

        A valve's factor multiplies its orifice, and a pipe's orifice goes with the outlet of its first tank.
        """
        feeds = Entries(p.feeds)
        for pump, layout in enumerate(self.pumps):
            first = (layout.first_tank, pump)
            others = [key for key in p.feeds if key[1] == pump and key != first]
            if others and first in p.feeds:
                rest = sum(p.feeds[key] for key in others)
                total = p.feeds[first] + rest
                feeds[first] = where(rest > 0, at_most(p.feeds[first] * valves[pump], total), p.feeds[first])
                feeds.update(
                    {key: p.feeds[key] * ((total - feeds[first]) / where(rest > 0, rest, 1.0)) for key in others}
                )
        changed = {
            "area": Entries({tank: area * areas[tank] for tank, area in p.area.items()}),
            "outlet": Entries({tank: outlet * outlets[tank] for tank, outlet in p.outlet.items()}),
            "orifice": Entries({pipe: size * outlets[self.pipes[pipe][0]] for pipe, size in p.orifice.items()}),
            "valve_orifice": Entries({at: size * valves[len(self.pumps) + at] for at, size in p.valve_orifice.items()}),
            "feeds": feeds,
        }
        return ParameterSymbols({**p, **changed})
