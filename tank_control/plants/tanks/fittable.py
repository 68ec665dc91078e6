"""What identification may fit in a tank network, and what such a file most often lacks."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from tank_control.plants.fittable import (
    Document,
    Extension,
    Fittable,
    Likelihood,
    Parameter,
    Use,
    further_term,
    size,
    splits,
)
from tank_control.plants.rig import Rig
from tank_control.plants.tanks.file import Curve, Pump, Tank, TankFile
from tank_control.plants.tanks.laws import ROOT_2G

_USUAL_OUTLET = 2e-3  # of a tank's area
_CURVE_SEGMENTS = 4  # of the curve that a pump gains when its curve is freed
_USUAL_DIFFERENCE = 0.1  # of the height: where a linear pipe and an orifice are made to pass the same


class TankFittable(Fittable):
    """Levels show areas, outlets and gains only up to a common factor, so areas and shapes wait to be freed."""

    def __init__(self, rig: Rig, file: TankFile) -> None:
        self._rig = rig
        self._file = file

    def parameters(self) -> Iterator[Parameter]:
        for state, (name, tank) in enumerate(self._file.tanks.items()):
            yield from _cross_section(name, tank)
            yield from self._flows_of_tank(name, tank)
            yield from _overflow(name, tank, state)
        for index, (name, pump) in enumerate(self._file.pumps.items()):
            yield from _pump_law(name, pump, index)
            if pump.time_constant:
                yield size(("pumps", name, "time_constant"), pump.time_constant, "s")
            yield from splits(("pumps", name, "feeds"), pump.feeds)
        yield from self._links()

    def _flows_of_tank(self, name: str, tank: Tank) -> Iterator[Parameter]:
        path = ("tanks", name)
        area = _widest(tank)
        yield size((*path, "outlet"), tank.outlet, "m^2", _USUAL_OUTLET * area, (area + tank.outlet) / 2)
        if self._has_drain(name):
            head = further_term((*path, "head"), tank.head, "m", tank.head + 2 * tank.height, 0.3 * tank.height)
            yield replace(head, likelihood=Likelihood.RARE)
        inflow = size((*path, "inflow"), tank.inflow, "m^3/s", 0.2 * area * tank.height / self._rig.time_scale)
        yield inflow if tank.inflow else replace(inflow, use=Use.IF_NAMED)

    def _has_drain(self, name: str) -> bool:
        return bool(self._file.tanks[name].outlet) or any(valve.from_ == name for valve in self._file.valves.values())

    def _links(self) -> Iterator[Parameter]:
        area = float(np.mean([_widest(tank) for tank in self._file.tanks.values()]))
        for at, pipe in enumerate(self._file.pipes):
            if pipe.orifice is None:
                yield size(("pipes", at, "conductance"), pipe.conductance or 0.0, "m^2/s", area / self._rig.time_scale)
            else:
                yield size(("pipes", at, "orifice"), pipe.orifice, "m^2", _USUAL_OUTLET * area)
            yield self._joint(("pipes", at, "above"), pipe.above, pipe.between)
        for name, valve in self._file.valves.items():
            yield size(("valves", name, "orifice"), valve.orifice, "m^2")
            if valve.between:
                yield self._joint(("valves", name, "above"), valve.above, valve.between)

    def _joint(self, path: tuple[str | int, ...], above: float, between: list[str]) -> Parameter:
        height = max(self._file.tanks[name].height for name in between)
        return Parameter(path, above, "m", Use.IF_NAMED, 0.0, height, 0.3 * height)

    def extensions(self) -> Iterator[Extension]:
        for name, tank in self._file.tanks.items():
            path = ("tanks", name)
            if tank.shape:
                yield Extension("another shape than the file gives", name, (*path, "shape"))
            else:
                physics = "a cross-section that changes with the level"
                yield Extension(physics, name, (*path, "shape"), partial(_add_shape, name))
            if not tank.outlet:
                yield Extension("a leak", name, (*path, "outlet"))
            if not tank.inflow:
                yield Extension("a steady inflow that is not logged", name, (*path, "inflow"))
        for name, pump in self._file.pumps.items():
            if not pump.curve:
                physics = "a flow that is not in proportion to the input"
                yield Extension(physics, name, ("pumps", name, "curve"), partial(_add_curve, name))
            if not pump.time_constant:
                add_lag = partial(_add_lag, name, 0.03 * self._rig.time_scale)
                yield Extension("a flow that lags behind the input", name, ("pumps", name, "time_constant"), add_lag)
        for at, pipe in enumerate(self._file.pipes):
            law, other = ("conductance", "orifice") if pipe.orifice is None else ("orifice", "conductance")
            how = "with the root of" if other == "orifice" else "in proportion to"
            yield Extension(
                f"a flow that grows {how} the difference in level",
                f"the pipe between {' and '.join(pipe.between)}",
                ("pipes", at, other),
                partial(_swap_pipe_law, at),
                f"Write {other} in place of {law}",
            )

    def repair(self, document: Document) -> list[str]:
        notes = []
        for name, tank in self._file.tanks.items():
            ratio = document["tanks"][name]["height"] / tank.height
            if ratio < 1:
                notes += _lower_levels(document, name, ratio)
        for link in [*document.get("pipes", []), *document.get("valves", {}).values()]:
            if link.get("above"):
                link["above"] = min(link["above"], max(document["tanks"][name]["height"] for name in link["between"]))
        for name, pump in self._file.pumps.items():
            if pump.curve:
                _keep_rising(document["pumps"][name]["curve"]["flows"], pump.curve)
        return notes


def _widest(tank: Tank) -> float:
    return tank.shape.widest() if tank.shape else tank.area or 0.0


def _cross_section(name: str, tank: Tank) -> Iterator[Parameter]:
    if tank.shape is None:
        yield replace(size(("tanks", name, "area"), _widest(tank), "m^2"), use=Use.IF_FREED)
        return
    for key, value in tank.shape.sizes().items():
        path = ("tanks", name, "shape", *key)
        if key[0] == "areas":
            yield replace(size(path, value, "m^2", 0.2 * _widest(tank)), use=Use.IF_FREED)
        elif key[0] == "diameter":  # the tank must fit inside it
            yield replace(size(path, value, "m"), use=Use.IF_FREED, lowest=min(tank.height, value))
        elif key[0] != "levels":
            yield replace(size(path, value, "m", 0.2 * math.sqrt(_widest(tank))), use=Use.IF_FREED)


def _overflow(name: str, tank: Tank, state: int) -> Iterator[Parameter]:
    path = ("tanks", name)
    highest = 10 * tank.height
    if tank.shape:
        highest = max(tank.shape.levels[-1], tank.height) if tank.shape.levels else tank.height
    if not (tank.shape and tank.shape.top_diameter):  # a cone's height is part of its shape
        yield Parameter(
            (*path, "height"),
            tank.height,
            "m",
            Use.IF_NEEDED,
            tank.height / 20,
            highest,
            likelihood=Likelihood.LIKELY,
            rim_of=state,
        )
    shares = tank.spills_to or ({tank.drains_to: 0.0} if tank.drains_to else {})
    for below, share in shares.items():
        yield Parameter((*path, "spills_to", below), share, "", Use.IF_NEEDED, 0.0, 1.0, 0.5, is_share=True)


def _pump_law(name: str, pump: Pump, index: int) -> Iterator[Parameter]:
    path = ("pumps", name)
    if pump.curve is None:
        yield size((*path, "gain"), pump.gain or 0.0, f"m^3/s/({pump.unit})")
        highest = max(0.9 * pump.max, pump.dead_zone)
        dead_zone = further_term((*path, "dead_zone"), pump.dead_zone, pump.unit, highest, 0.2 * pump.max)
        yield replace(dead_zone, dead_zone_of=index)
        return
    inputs = pump.curve.inputs
    edge = pump.curve.last_without_flow
    # The edge of the dead zone may move, but not past its neighbours.
    lowest = 0.99 * inputs[edge - 1] + 0.01 * inputs[edge] if edge else 0.0
    highest = 0.1 * inputs[edge] + 0.9 * min(inputs[edge + 1], pump.max)
    dead_zone = further_term((*path, "curve", "inputs", edge), inputs[edge], pump.unit, highest, 0.2 * pump.max)
    yield replace(dead_zone, lowest=lowest, dead_zone_of=index)
    for point in range(edge + 1, len(inputs)):
        yield size((*path, "curve", "flows", point), pump.curve.flows[point], "m^3/s")


def _add_shape(name: str, document: Document) -> None:
    tank = document["tanks"][name]
    tank["shape"] = {"type": "table", "levels": [0.0, tank["height"]], "areas": [tank.pop("area")] * 2}


def _add_curve(name: str, document: Document) -> None:
    pump = document["pumps"][name]
    gain = pump.pop("gain")
    inputs = np.linspace(pump.pop("dead_zone", 0.0), pump["max"], _CURVE_SEGMENTS + 1)
    pump["curve"] = {"inputs": inputs.tolist(), "flows": (gain * (inputs - inputs[0])).tolist()}


def _add_lag(name: str, time_constant: float, document: Document) -> None:
    document["pumps"][name]["time_constant"] = time_constant


def _swap_pipe_law(at: int, document: Document) -> None:
    pipe = document["pipes"][at]
    difference = _USUAL_DIFFERENCE * document["tanks"][pipe["between"][0]]["height"]
    conductance_per_orifice = ROOT_2G / math.sqrt(difference)
    if pipe.get("orifice") is None:
        pipe["orifice"] = pipe.pop("conductance") / conductance_per_orifice
    else:
        pipe["conductance"] = pipe.pop("orifice") * conductance_per_orifice


def _lower_levels(document: Document, name: str, ratio: float) -> list[str]:
    """Bring the levels that the file names below a height that has come down by `ratio`, keeping their share of it."""
    tank = document["tanks"][name]
    notes = []

    def lower(section: Document, key: str, limit: float, shown: str) -> None:
        if (section.get(key) or 0.0) >= limit:
            section[key] = min(float(f"{section[key] * ratio:.6g}"), limit)
            notes.append(f"{shown} is lowered to {section[key]:.4g} m, to stay below the fitted height.")

    lower(tank, "max", 0.99 * tank["height"], f"tanks.{name}.max")
    working_max = tank.get("max") or 0.9 * tank["height"]
    lower(tank, "min", working_max, f"tanks.{name}.min")
    lower(document["controlled"], name, working_max, f"controlled.{name}")
    return notes


def _keep_rising(flows: list[float], old: Curve) -> None:
    """A curve must never fall. The points that were not fitted give way to those that were."""
    fitted = [point for point, flow in enumerate(flows) if flow != old.flows[point]]
    for point in range(len(flows)):
        if point not in fitted:
            flows[point] = min([flows[point], *(flows[later] for later in fitted if later > point)])
    flows[:] = np.maximum.accumulate(flows).tolist()
