"""The numbers that a fit may change, each named by its key in the rig file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from fnmatch import fnmatchcase

import numpy as np

from tank_control.errors import InputError, suggest
from tank_control.plants.rig import Rig
from tank_control.plants.tanks.rig import TankRig
from tank_control.plants.thermal.rig import ThermalRig

_REACH = 1e3  # how many times larger or smaller than the file's value a size may turn out


class Use(Enum):
    """When a parameter is fitted."""

    ALWAYS = "always"
    IF_NEEDED = "if the log shows that it matters"
    NEVER = "only if freed"


@dataclass(frozen=True)
class Parameter:
    """One number of the rig, or of a sensor."""

    path: tuple[str | int, ...]  # in the rig file
    field: str  # the array of `Rig.parameters` or of `Sensors` that holds it
    index: tuple[int, ...]
    value: float
    unit: str
    use: Use
    lowest: float
    highest: float
    step: float | None = None
    """A large but believable change. None for a size, which changes by factors."""
    remainder: tuple[str, int] | None = None
    """For a split, the name and row of the share that takes what is left."""

    @property
    def key(self) -> str:
        """Such as `tanks.tank1.outlet` or `pipes[0].conductance`."""
        return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.path)[1:]

    @property
    def of_sensor(self) -> bool:
        """Whether it describes the log's sensor, and so has no place in a rig file."""
        return self.path[0] == "sensors"


def _size(
    path: tuple[str | int, ...], at: int, value: float, unit: str, usual: float, highest: float = np.inf
) -> Parameter:
    """A positive size. One that the file sets to zero stays so unless freed, and then `usual` is its scale."""
    field = str(path[-1])
    if value == 0:
        return Parameter(path, field, (at,), value, unit, Use.NEVER, 0.0, min(highest, _REACH * usual), usual)
    return Parameter(path, field, (at,), value, unit, Use.ALWAYS, value / _REACH, min(highest, value * _REACH))


def _term(path: tuple[str, ...], at: int, value: float, unit: str, highest: float, step: float) -> Parameter:
    """A term that most rig files leave at zero."""
    return Parameter(path, path[-1], (at,), value, unit, Use.ALWAYS if value else Use.IF_NEEDED, 0.0, highest, step)


def _splits(rig: Rig, path: tuple[str, ...], column: int, shares: dict[str, float]) -> Iterator[Parameter]:
    """All shares of a pump or cooler but the last, which takes what is left of their sum."""
    *names, last = shares
    total, remainder = sum(shares.values()), (last, rig.states.index(last))
    for name in names:
        index = (rig.states.index(name), column)
        yield Parameter((*path, name), path[-1], index, shares[name], "", Use.ALWAYS, 0.0, total, 0.5, remainder)


def _of_tanks(rig: TankRig) -> Iterator[Parameter]:
    for at, (name, tank) in enumerate(rig.file.tanks.items()):
        path = ("tanks", name)
        area = float(rig.capacity[at])
        yield replace(_size((*path, "area"), at, area, "m^2", area), use=Use.NEVER)
        yield _size((*path, "outlet"), at, tank.outlet, "m^2", 2e-3 * area, 0.5 * (area + tank.outlet))
        if tank.outlet:
            yield _term((*path, "head"), at, tank.head, "m", tank.head + 2 * tank.height, 0.3 * tank.height)
        height = _size((*path, "height"), at, tank.height, "m", tank.height, 10 * tank.height)
        yield replace(height, use=Use.IF_NEEDED, lowest=tank.height / 20)
        for below, share in (tank.spills_to or ({tank.drains_to: 0.0} if tank.drains_to else {})).items():
            index = (rig.states.index(below), at)
            yield Parameter((*path, "spills_to", below), "spills", index, share, "", Use.IF_NEEDED, 0.0, 1.0, 0.5)
    for at, (name, pump) in enumerate(rig.file.pumps.items()):
        path = ("pumps", name)
        gain = float(rig.parameters.gain[at])
        yield _size((*path, "gain"), at, gain, f"m^3/s/({pump.unit})", gain)
        highest = max(0.9 * pump.max, pump.dead_zone)
        yield _term((*path, "dead_zone"), at, pump.dead_zone, pump.unit, highest, 0.2 * pump.max)
        yield from _splits(rig, (*path, "feeds"), at, pump.feeds)
    usual = float(rig.capacity.mean()) / rig.time_scale
    for at, pipe in enumerate(rig.file.pipes):
        yield _size(("pipes", at, "conductance"), at, pipe.conductance or 0.0, "m^2/s", usual)


def _of_zones(rig: ThermalRig) -> Iterator[Parameter]:
    usual = float(rig.capacity.mean()) / rig.time_scale
    for at, (name, zone) in enumerate(rig.file.zones.items()):
        yield _size(("zones", name, "capacity"), at, zone.capacity, "J/K", zone.capacity)
        yield _size(("zones", name, "loss"), at, zone.loss, "W/K", usual)
    for at, (name, cooler) in enumerate(rig.file.coolers.items()):
        path = ("coolers", name, "cools")
        yield from _splits(rig, path, at, cooler.cools)
        if len(cooler.cools) == 1:  # its one share is its strength
            ((cooled, share),) = cooler.cools.items()
            index = (rig.states.index(cooled), at)
            yield Parameter((*path, cooled), "cools", index, share, "", Use.IF_NEEDED, share / 100, 1.0)
    for at, wall in enumerate(rig.file.walls):
        yield _size(("walls", at, "conductance"), at, wall.conductance, "W/K", usual)
    ambient = rig.file.ambient
    lowest = max(ambient - 100, -273.0)
    yield Parameter(("ambient",), "ambient", (0,), ambient, "degC", Use.IF_NEEDED, lowest, ambient + 100, 10.0)


def _of_sensors(rig: Rig, measured: Sequence[int]) -> Iterator[Parameter]:
    for at in measured:
        span, unit, delay = float(rig.span[at]), rig.unit("difference"), rig.time_scale
        terms = [("offset", unit, -span, span, 0.2 * span), ("delay", "s", 0.0, 2 * delay, 0.2 * delay)]
        if np.isfinite(rig.ceiling[at]):
            terms.insert(1, ("bow", unit, -span / 2, span / 2, 0.2 * span))
        for field, unit, lowest, highest, step in terms:
            yield Parameter(
                ("sensors", rig.states[at], field), field, (at,), 0.0, unit, Use.NEVER, lowest, highest, step
            )


def _named(pattern: str, parameters: Sequence[Parameter], flag: str) -> set[str]:
    """The keys that are `pattern`, or have it as a run of whole parts. A `*` stands for any text."""
    glob = "." + pattern.replace("[", ".").replace("]", "") + "."
    keys = {each.key for each in parameters if fnmatchcase(f".{'.'.join(map(str, each.path))}.", f"*{glob}*")}
    keys |= {each.key for each in parameters if each.key == pattern}
    # The last share of a split stands for the shares that decide it.
    keys |= {
        each.key
        for each in parameters
        if each.remainder and f".{'.'.join(map(str, each.path[:-1]))}.{each.remainder[0]}.".endswith(glob)
        if f".{each.path[-2]}." in glob
    }
    if not keys:
        choices = [each.key for each in parameters] + [str(each.path[-1]) for each in parameters]
        raise InputError(f'"{pattern}" names no parameter. {suggest(pattern, dict.fromkeys(choices))}', key=flag)
    return keys


def parameters_of(
    rig: Rig, measured: Sequence[int], fix: Sequence[str] = (), free: Sequence[str] = ()
) -> list[Parameter]:
    """The parameters to fit. Where `fix` and `free` both name one, the pattern that names fewer wins."""
    if isinstance(rig, TankRig):
        parameters = list(_of_tanks(rig))
    elif isinstance(rig, ThermalRig):
        parameters = list(_of_zones(rig))
    else:
        raise InputError("only rigs of tanks or of zones can be fitted.")
    parameters += _of_sensors(rig, measured)
    rules = [(_named(pattern, parameters, "--free"), Use.ALWAYS) for pattern in free]
    rules += [(_named(pattern, parameters, "--fix"), Use.NEVER) for pattern in fix]
    uses = {key: use for keys, use in sorted(rules, key=lambda rule: -len(rule[0])) for key in keys}
    parameters = [replace(each, use=uses.get(each.key, each.use)) for each in parameters]
    return [each for each in parameters if each.use is not Use.NEVER]
