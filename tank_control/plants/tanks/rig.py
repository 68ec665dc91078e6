"""A network of tanks, pumps, pipes and valves."""

from functools import cached_property
from typing import Any

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.plants.diagram import Diagram
from tank_control.plants.fittable import Key
from tank_control.plants.guards.base import Guard
from tank_control.plants.guards.options import GuardOptions
from tank_control.plants.hydraulics import Hydraulics
from tank_control.plants.model import formulas
from tank_control.plants.model.formulas import Entry
from tank_control.plants.network import laplacian, share_matrix
from tank_control.plants.rig import Rig, Words
from tank_control.plants.tanks.assembly import keys_of, laws_of, parameters_of
from tank_control.plants.tanks.diagram import diagram_of
from tank_control.plants.tanks.file import TankFile
from tank_control.plants.tanks.fittable import TankFittable
from tank_control.plants.tanks.guard import OverflowGuard
from tank_control.plants.tanks.hydraulics import hydraulics_of, pump_curves
from tank_control.plants.tanks.laws import TankLaws, TankParameters
from tank_control.plants.tanks.plumbing import Plumbing, plumbing_of
from tank_control.plants.tanks.shapes import widened


class TankRig(Rig):
    """The model of a tank network. Levels are in m and flows in m^3/s.

    Its states are the tanks' levels and then the flows of the pumps that lag. Its inputs are the pumps and then the
    valves.
    """

    words = Words("tank", "level")
    usual_disturbance = "output"
    file: TankFile
    laws: TankLaws
    parameters: TankParameters

    def __init__(self, file: TankFile) -> None:
        super().__init__(file, (*file.tanks, *file.lag_names().values()), (*file.pumps, *file.valves))
        self.tanks = tuple(file.tanks)
        self.laws = laws_of(file)
        self.below = [-1 if tank.below is None else tank.below for tank in self.laws.tanks]
        self.pipes = list(self.laws.pipes)

        self.units = {"level": "m", "difference": "m", "flow": "m^3/s"}
        self.state_units = ("m",) * len(self.tanks) + ("m^3/s",) * len(self.lag_states)
        actuators: list[Any] = [*file.pumps.values(), *file.valves.values()]
        self.input_units = tuple(actuator.unit for actuator in actuators)
        self.input_kinds = ("pump",) * len(file.pumps) + ("valve",) * len(file.valves)
        self.flow_names = (
            *(f"tanks.{name}.outlet" for name in file.tanks),
            *(f"pumps.{name}" for name in file.pumps),
            *(f"pipes[{at}]" for at in range(len(file.pipes))),
            *(f"valves.{name}" for name in file.valves),
        )

        self.input_min = np.zeros(len(actuators))
        self.input_max = np.array([actuator.max for actuator in actuators])
        self.safe_input = np.array([0.0] * len(file.pumps) + [valve.safe_input for valve in file.valves.values()])
        self.floor = np.zeros(len(self.states))
        self.span_start = self.floor
        self.state_min = self._with_lags(np.array([tank.min or -np.inf for tank in file.tanks.values()]), -np.inf)
        self.sensor_noise = 5e-4
        self._take(parameters_of(file))

    def _with_lags(self, of_tanks: Array, of_lags: Array | float) -> Array:
        """One value a state."""
        if not self.lag_states:
            return of_tanks
        batch = np.broadcast_shapes(of_tanks.shape[:-1], np.shape(of_lags)[:-1])
        values = np.empty((*batch, len(self.states)))
        values[..., : len(self.tanks)] = of_tanks
        values[..., len(self.tanks) :] = of_lags
        return values

    def _describe(self) -> None:
        p = self.parameters
        tanks = self.file.tanks.values()
        given_max = np.array([np.nan if tank.max is None else tank.max for tank in tanks])
        self.state_max = self._with_lags(np.where(np.isnan(given_max), 0.9 * p.height, given_max), np.inf)
        self.ceiling = self._with_lags(p.height, np.inf)
        edges: list[Array | float] = [
            p.curve_inputs[..., pump.curve[0]] if pump.curve else p.dead_zone[..., at]
            for at, pump in enumerate(self.laws.pumps)
        ]
        edges += [0.0] * len(self.laws.valves)
        self.effective_min = np.stack(np.broadcast_arrays(*edges), axis=-1)
        lagging = [at for at, pump in enumerate(self.laws.pumps) if pump.lag is not None]
        self.span = self._with_lags(p.height, self.most_pumped[..., lagging] if lagging else 0.0)
        self.sensor_range = (self.floor, self.span)

    @cached_property
    def most_pumped(self) -> Array:
        """The flow of each pump at its largest input, in m^3/s."""
        return self.model.evaluate(TankLaws.settled_pump_flows, self.input_max)

    @cached_property
    def plumbing(self) -> Plumbing:
        """Where water can go."""
        return plumbing_of(self.laws, self.parameters, self.most_pumped)

    @cached_property
    def hydraulics(self) -> Hydraulics:
        curves = pump_curves(self.laws, self.parameters, self.model, self.effective_min, self.input_max)
        return hydraulics_of(self.laws, self.parameters, self.plumbing, curves, self.volumes)

    def volumes(self, state: Array) -> Array:
        """The water in each tank, and what each lagging pump would still deliver if it were stopped, in m^3."""
        return self.model.evaluate(TankLaws.volumes, state)

    @cached_property
    def routing(self) -> Array:
        """Entry (i, j) is 1 if tank j's outlet leads to tank i."""
        return share_matrix(self.tanks, [{self.tanks[below]: 1.0} if below >= 0 else {} for below in self.below])

    @cached_property
    def coupling(self) -> Array:
        """The pipes with a conductance take `coupling @ levels` from the tanks."""
        return laplacian(len(self.tanks), self.pipes, self.parameters.conductance)

    @cached_property
    def supply(self) -> Array:
        """The flow into each tank for one unit of each pump's input: for a curve, its mean slope."""
        slopes = self.most_pumped / self.input_range[..., : len(self.laws.pumps)]
        supply: Array = self.parameters.feeds * slopes[..., None, :]
        return supply

    @cached_property
    def drain(self) -> Array:
        """What each tank's outlet passes under a pressure of 1 m of water, in m^3/s."""
        p = self.parameters
        flows = self.model.evaluate(formulas.flows, self.span, self.input_max)
        drain: Array = flows[..., : len(self.tanks)] / np.sqrt(p.height + p.head)
        return drain

    def _longest_substep(self) -> Array:
        """For plain tanks it keeps the error under 0.01 mm, and under 0.1 mm where one runs dry or fills."""
        p = self.parameters
        area = self.capacity_at(self.span / 2)[..., : len(self.tanks)]
        emptying = self.drain / area
        most_in = matvec(p.feeds, self.most_pumped) + matvec(self.routing, self.drain * np.sqrt(p.height)) + p.inflow
        filling = most_in / area
        speeds = [
            emptying / 0.0125,  # the last step of emptying errs by a part of (emptying dt)^2
            emptying / (0.2 * np.sqrt(p.height)),
            (emptying * np.sqrt(filling) / 1.7e-3) ** (2 / 3),  # the first of filling: 0.03 emptying filling^0.5 dt^1.5
            2 * np.diagonal(self.coupling, axis1=-2, axis2=-1) / area / 0.2,
            filling / p.height / 0.1,
        ]
        if self.laws.stiff:  # what valves and orifices pass, with each tank full in turn and the others empty
            alone = np.eye(len(self.states))[: len(self.tanks)] * self._origin.span
            valves_open = self.input_max * (np.array(self.input_kinds) == "valve")
            fall = -np.diagonal(self._origin.rates(alone, valves_open))
            speeds.append(fall / p.height / 0.05)
        fastest: Array = np.max(np.broadcast_arrays(*speeds), axis=(0, -1))
        return 1 / np.maximum(fastest, 1e-12)

    def parameter_keys(self) -> dict[Key, Entry]:
        return keys_of(self.file)

    def _write_factors(self, document: dict[str, Any]) -> None:
        p = self.parameters
        for tank, factor in zip(document["tanks"].values(), p.area.tolist(), strict=True):
            if "shape" in tank and factor != 1:
                tank["shape"] = widened(tank["shape"], factor)
        for pump, factor in zip(document["pumps"].values(), p.gain.tolist(), strict=True):
            if "curve" in pump:
                pump["curve"]["flows"] = [flow * factor for flow in pump["curve"]["flows"]]

    def fittable(self) -> TankFittable:
        return TankFittable(self, self.file)

    def _diagram(self) -> Diagram:
        return diagram_of(self, self.file)

    def guard(self, options: GuardOptions) -> Guard:
        return OverflowGuard(self, self.plumbing, options)

    @cached_property
    def _heads(self) -> Array:
        return self._with_lags(self.parameters.head, 0.0)

    @cached_property
    def _is_tank(self) -> Any:
        return np.arange(len(self.states)) < len(self.tanks)

    def coordinates(self, state: Array, index: Any = ...) -> Array:
        depth = state + self._heads[index]
        roots: Array = np.copysign(np.sqrt(np.abs(depth)), depth)
        return np.where(self._is_tank[index], roots, state) if self.lag_states else roots

    def levels(self, coordinates: Array, index: Any = ...) -> Array:
        levels: Array = coordinates * np.abs(coordinates) - self._heads[index]
        return np.where(self._is_tank[index], levels, coordinates) if self.lag_states else levels
