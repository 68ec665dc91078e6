"""A network of tanks, pumps and pipes."""

import math
from typing import Any

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.plants.network import laplacian, share_matrix
from tank_control.plants.rig import Rig
from tank_control.plants.tank_file import TankFile
from tank_control.plants.tank_flows import GRAVITY, TankFlows, TankParameters

_NEARLY_EMPTY = 1e-4  # of the height: an empty tank's time constant is zero, so it is linearised here


class TankRig(Rig):
    """The model of a tank network. Levels are in m and flows in m^3/s."""

    file: TankFile
    parameters: TankParameters

    def __init__(self, file: TankFile) -> None:
        super().__init__(file, tuple(file.tanks), tuple(file.pumps))
        tanks, pumps, index = list(file.tanks.values()), list(file.pumps.values()), self.states.index
        self.parameters = p = TankParameters(
            area=np.array([tank.area for tank in tanks]),
            outlet=np.array([tank.outlet for tank in tanks]),
            height=np.array([tank.height for tank in tanks]),
            head=np.array([tank.head for tank in tanks]),
            gain=np.array([pump.gain for pump in pumps]),
            dead_zone=np.array([pump.dead_zone for pump in pumps]),
            feeds=share_matrix(self.states, [pump.feeds for pump in pumps]),
            spills=share_matrix(self.states, [tank.spills_to for tank in tanks]),
            conductance=np.array([pipe.conductance for pipe in file.pipes]),
        )
        self.below = [index(tank.drains_to) if tank.drains_to else -1 for tank in tanks]
        self.pipes = [(index(pipe.between[0]), index(pipe.between[1])) for pipe in file.pipes]
        self._order = [index(name) for name in file.downhill()]
        self.drain: Array = p.outlet * math.sqrt(2 * GRAVITY)  # outflow = drain sqrt(level + head)
        self.routing = share_matrix(self.states, [{tank.drains_to: 1.0} if tank.drains_to else {} for tank in tanks])
        self.coupling = laplacian(len(tanks), self.pipes, p.conductance)  # the pipes take coupling @ levels
        self.supply: Array = p.feeds * p.gain  # flow into each tank for one unit of each input
        self._by_root = (self.routing - np.eye(len(tanks))) * self.drain
        self._rises = self._by_root / p.area[:, None], -self.coupling / p.area[:, None]

        self.units = {"level": "m", "difference": "m", "flow": "m^3/s"}
        self.input_units = tuple(pump.unit for pump in pumps)
        self.capacity, self.span = p.area, p.height
        self.floor, self.ceiling = self.sensor_range = np.zeros(len(tanks)), p.height
        self.state_min = np.array([tank.min or -np.inf for tank in tanks])
        self.state_max = np.array([tank.working_max for tank in tanks])
        self.input_min, self.input_max = np.zeros(len(pumps)), np.array([pump.max for pump in pumps])
        self.effective_min = p.dead_zone
        self.sensor_noise = 5e-4
        self.substep = self._longest_substep()
        self._prepare()

    def _prepare(self) -> None:
        self._flows = TankFlows(self.parameters, self.below, self.pipes, self._order)

    def _longest_substep(self) -> float:
        """Keeps the error under 0.01 mm, and under 0.1 mm where a tank runs dry or fills."""
        area, height = self.capacity, self.ceiling
        emptying = self.drain / area
        most_in = self.supply @ self.input_range + self.routing @ (self.drain * np.sqrt(height))
        filling = most_in / area
        speeds = (
            emptying / 0.0125,  # the last step of emptying errs by a part of (emptying dt)^2
            emptying / (0.2 * np.sqrt(height)),
            (emptying * np.sqrt(filling) / 1.7e-3)
            ** (2 / 3),  # the first of filling, by 0.03 emptying filling^0.5 dt^1.5
            2 * np.diag(self.coupling) / area / 0.2,
            filling / height / 0.1,
        )
        return 1 / float(np.max(speeds))

    def rates(self, state: Array, inputs: Array, inflow: Array | None = None) -> Array:
        return self._flows.rates(state, inputs, inflow)

    def advance(
        self, state: Array, inputs: Array, duration: float, inflow: Array | None = None, *, coarse: float = 1.0
    ) -> Array:
        return self._flows.advance(state, inputs, inflow, duration, self.substeps(duration, coarse))

    def jacobians(self, state: Array) -> tuple[Array, Array]:
        roots = np.sqrt(np.maximum(state, _NEARLY_EMPTY * self.ceiling) + self.parameters.head)
        area = self.capacity[:, None]
        return (self._by_root / (2 * roots[..., None, :]) - self.coupling) / area, self.supply / area

    def tangent(self, state: Array) -> tuple[Array, Array]:
        """For levels above the bottom and below the top."""
        roots = np.sqrt(state + self.parameters.head)
        slopes, (by_root, by_level) = 0.5 / roots, self._rises
        return by_root * slopes[..., None, :] + by_level, matvec(by_root, roots - slopes * state)

    def perturbed(self, areas: Array, outlets: Array, valves: Array) -> "TankRig":
        """A valve's factor multiplies the share of the pump's first-named tank; the others get what is left."""
        p = self.parameters
        first = share_matrix(self.states, [{next(iter(pump.feeds)): 1.0} for pump in self.file.pumps.values()])
        total, share = p.feeds.sum(axis=0), (p.feeds * first).sum(axis=0)
        split = total > share
        moved = np.where(split, np.minimum(share * valves, total), share)
        rest = (total - moved) / np.where(split, total - share, 1.0)
        feeds = first * moved[..., None, :] + (1 - first) * p.feeds * rest[..., None, :]
        return self.with_parameters(area=p.area * areas, outlet=p.outlet * outlets, feeds=feeds)

    def coordinates(self, state: Array, index: Any = ...) -> Array:
        depth = state + self.parameters.head[index]
        roots: Array = np.copysign(np.sqrt(np.abs(depth)), depth)
        return roots

    def levels(self, coordinates: Array, index: Any = ...) -> Array:
        levels: Array = coordinates * np.abs(coordinates) - self.parameters.head[index]
        return levels

    def net_inflow(self, coordinates: Array, inputs: Array) -> tuple[Array, Array, Array]:
        net = self._by_root @ coordinates - self.coupling @ self.levels(coordinates)
        by_state = self._by_root - self.coupling * (2 * np.abs(coordinates))
        return net + self.supply @ (inputs - self.effective_min), by_state, self.supply
