"""From a tank network's file to its structure and its numbers."""

from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise

import numpy as np

from tank_control.plants.fittable import Key
from tank_control.plants.model.formulas import Entry
from tank_control.plants.network import share_matrix
from tank_control.plants.tanks.file import TankFile
from tank_control.plants.tanks.laws import PumpLayout, TankLaws, TankLayout, TankParameters, ValveLayout


def _ranges(lengths: Iterable[int]) -> list[range]:
    """Where lists of these lengths lie when they are put end to end."""
    return [range(start, end) for start, end in pairwise(accumulate(lengths, initial=0))]


def _size_ranges(file: TankFile) -> list[range]:
    return _ranges(len(tank.shape.sizes()) if tank.shape else 0 for tank in file.tanks.values())


def _curve_ranges(file: TankFile) -> list[range]:
    return _ranges(len(pump.curve.inputs) if pump.curve else 0 for pump in file.pumps.values())


def _is_plain(file: TankFile) -> bool:
    return not (
        file.valves
        or any(tank.shape for tank in file.tanks.values())
        or any(pump.curve or pump.time_constant or pump.from_ for pump in file.pumps.values())
        or any(pipe.orifice is not None or pipe.above for pipe in file.pipes)
    )


def laws_of(file: TankFile) -> TankLaws:
    """The network's structure."""
    index = {name: at for at, name in enumerate(file.tanks)}
    lags = {name: at for at, name in enumerate(file.lag_names(), start=len(index))}
    tanks = [
        TankLayout(index.get(tank.drains_to or ""), tank.shape.type if tank.shape else None, sizes)
        for tank, sizes in zip(file.tanks.values(), _size_ranges(file), strict=True)
    ]
    pumps = [
        PumpLayout(
            source=index.get(pump.from_ or ""),
            first_tank=index.get(next(iter(pump.feeds), "")),
            curve=points[pump.curve.last_without_flow :] if pump.curve else points,
            lag=lags.get(name),
        )
        for (name, pump), points in zip(file.pumps.items(), _curve_ranges(file), strict=True)
    ]
    valves = [
        ValveLayout(index[valve.ends[0]], index.get(valve.ends[1] or ""), valve.between is not None, valve.max)
        for valve in file.valves.values()
    ]
    return TankLaws(
        tanks=tuple(tanks),
        pumps=tuple(pumps),
        pipes=tuple((index[pipe.between[0]], index[pipe.between[1]]) for pipe in file.pipes),
        valves=tuple(valves),
        downhill=tuple(index[name] for name in file.downhill()),
        plain=_is_plain(file),
    )


def parameters_of(file: TankFile) -> TankParameters:
    """The network's numbers."""
    names = tuple(file.tanks)
    tanks = file.tanks.values()
    pumps = file.pumps.values()
    curves = [pump.curve for pump in pumps if pump.curve]
    return TankParameters(
        area=np.array([tank.area or 1.0 for tank in tanks]),
        outlet=np.array([tank.outlet for tank in tanks]),
        height=np.array([tank.height for tank in tanks]),
        head=np.array([tank.head for tank in tanks]),
        inflow=np.array([tank.inflow for tank in tanks]),
        shape=np.array([size for tank in tanks if tank.shape for size in tank.shape.sizes().values()]),
        gain=np.array([pump.gain or 1.0 for pump in pumps]),
        dead_zone=np.array([pump.dead_zone for pump in pumps]),
        time_constant=np.array([pump.time_constant for pump in pumps]),
        curve_inputs=np.array([value for curve in curves for value in curve.inputs]),
        curve_flows=np.array([value for curve in curves for value in curve.flows]),
        feeds=share_matrix(names, [pump.feeds for pump in pumps]),
        spills=share_matrix(names, [tank.spills_to for tank in tanks]),
        conductance=np.array([pipe.conductance or 0.0 for pipe in file.pipes]),
        orifice=np.array([pipe.orifice or 0.0 for pipe in file.pipes]),
        above=np.array([pipe.above for pipe in file.pipes]),
        valve_orifice=np.array([valve.orifice for valve in file.valves.values()]),
        valve_above=np.array([valve.above for valve in file.valves.values()]),
    )


def keys_of(file: TankFile) -> dict[Key, Entry]:
    """For each number of the file, its place in the parameters."""
    keys = dict(_tank_keys(file)) | dict(_pump_keys(file))
    for at, pipe in enumerate(file.pipes):
        for field in ("conductance" if pipe.orifice is None else "orifice", "above"):
            keys["pipes", at, field] = (field, (at,))
    for at, (name, valve) in enumerate(file.valves.items()):
        for field in ("orifice", "above") if valve.between else ("orifice",):
            keys["valves", name, field] = (f"valve_{field}", (at,))
    return keys


def _tank_keys(file: TankFile) -> Iterator[tuple[Key, Entry]]:
    for at, ((name, tank), places) in enumerate(zip(file.tanks.items(), _size_ranges(file), strict=True)):
        if tank.shape:
            for key, place in zip(tank.shape.sizes(), places, strict=True):
                yield ("tanks", name, "shape", *key), ("shape", (place,))
        else:
            yield ("tanks", name, "area"), ("area", (at,))
        for field in ("outlet", "height", "head", "inflow"):
            yield ("tanks", name, field), (field, (at,))
        for below, catcher in enumerate(file.tanks):
            if catcher in tank.spills_to or catcher == tank.drains_to:
                yield ("tanks", name, "spills_to", catcher), ("spills", (below, at))


def _pump_keys(file: TankFile) -> Iterator[tuple[Key, Entry]]:
    for at, ((name, pump), places) in enumerate(zip(file.pumps.items(), _curve_ranges(file), strict=True)):
        for point, place in enumerate(places):
            yield ("pumps", name, "curve", "inputs", point), ("curve_inputs", (place,))
            yield ("pumps", name, "curve", "flows", point), ("curve_flows", (place,))
        for field in () if pump.curve else ("gain", "dead_zone"):
            yield ("pumps", name, field), (field, (at,))
        if pump.time_constant:
            yield ("pumps", name, "time_constant"), ("time_constant", (at,))
        for fed, tank in enumerate(file.tanks):
            if tank in pump.feeds:
                yield ("pumps", name, "feeds", tank), ("feeds", (fed, at))
