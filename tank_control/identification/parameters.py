"""The numbers that a fit may change: those that the rig offers, its delay, and the terms of the log's sensors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from tank_control.errors import InputError, suggest
from tank_control.plants.fittable import Extension, Key, Parameter, Use
from tank_control.plants.rig import Rig

DELAY: Key = ("delay",)


def of_sensor(parameter: Parameter) -> bool:
    """Whether it describes the log's sensor, and so has no place in a rig file."""
    return parameter.path[0] == "sensors"


def is_sensor_delay(parameter: Parameter) -> bool:
    """Whether it is the time from an input to one sensor's reading of its effect."""
    return of_sensor(parameter) and parameter.path[-1] == "delay"


def _delay(path: Key, rig: Rig, use: Use) -> Parameter:
    return Parameter(path, rig.delay, "s", use, 0.0, 2 * (rig.time_scale + rig.delay), 0.2 * rig.time_scale)


def _of_sensors(rig: Rig, measured: Sequence[int]) -> Iterator[Parameter]:
    for state in measured:
        name = rig.states[state]
        span = float(rig.span[state])
        unit = rig.unit_of(name, "difference")
        yield Parameter(("sensors", name, "offset"), 0.0, unit, Use.IF_FREED, -span, span, 0.2 * span)
        if np.isfinite(rig.ceiling[state]):
            yield Parameter(("sensors", name, "bow"), 0.0, unit, Use.IF_FREED, -span / 2, span / 2, 0.2 * span)
        yield _delay(("sensors", name, "delay"), rig, Use.IF_FREED)


def all_parameters(rig: Rig, measured: Sequence[int]) -> list[Parameter]:
    """Every number that could be fitted to a log of the `measured` states."""
    delay = _delay(DELAY, rig, Use.ALWAYS if rig.delay else Use.IF_NAMED)
    return [*rig.fittable().parameters(), delay, *_of_sensors(rig, measured)]


def _dotted(path: Key) -> str:
    return f".{'.'.join(map(str, path))}."


def _glob(pattern: str) -> str:
    return "." + pattern.replace("[", ".").replace("]", "") + "."


def names(pattern: str, path: Key) -> bool:
    """Whether `pattern` is a run of whole parts of `path`. A `*` stands for any text."""
    return _glob(pattern) in _dotted(path) or fnmatchcase(_dotted(path), f"*{_glob(pattern)}*")


def names_itself(pattern: str, path: Key) -> bool:
    """Whether `pattern` names `path` and spells out its last part."""
    return names(pattern, path) and _glob(pattern).endswith(f".{path[-1]}.")


def _names_remainder(pattern: str, parameter: Parameter) -> bool:
    """The last share of a split stands for the shares that decide it."""
    if parameter.remainder is None:
        return False
    last_share = (*parameter.path[:-1], parameter.remainder)
    return _dotted(last_share).endswith(_glob(pattern)) and f".{parameter.path[-2]}." in _glob(pattern)


def _named(pattern: str, parameters: Sequence[Parameter], flag: str) -> list[Parameter]:
    named = [each for each in parameters if names(pattern, each.path) or _names_remainder(pattern, each)]
    if not named:
        choices = [each.key for each in parameters] + [str(each.path[-1]) for each in parameters]
        raise InputError(f'"{pattern}" names no parameter. {suggest(pattern, dict.fromkeys(choices))}', key=flag)
    return named


def chosen(parameters: Sequence[Parameter], fix: Sequence[str], free: Sequence[str]) -> dict[Key, bool]:
    """For each parameter that a pattern names, whether it is freed. Of two patterns, the one that names fewer wins."""
    rules = []
    for pattern in free:
        named = _named(pattern, parameters, "--free")
        rules.append(
            ([each for each in named if each.use is not Use.IF_NAMED or names_itself(pattern, each.path)], True)
        )
    rules += [(_named(pattern, parameters, "--fix"), False) for pattern in fix]
    rules.sort(key=lambda rule: -len(rule[0]))
    return {each.path: is_free for named, is_free in rules for each in named}


def to_fit(parameters: Sequence[Parameter], choices: dict[Key, bool]) -> list[Parameter]:
    """Those of `parameters` that the fit may change, given the user's `choices`."""
    fitted = []
    for each in parameters:
        if choices.get(each.path):
            fitted.append(replace(each, use=Use.ALWAYS))
        elif each.path not in choices and each.use in (Use.ALWAYS, Use.IF_NEEDED):
            fitted.append(each)
    return fitted


def freed_extensions(rig: Rig, parameters: Sequence[Parameter], free: Sequence[str]) -> list[Extension]:
    """What the rig must gain before it has the parameters in `free`, such as a shape for a straight tank."""
    wanted = [pattern for pattern in free if not any(names(pattern, each.path) for each in parameters)]
    return [
        extension
        for extension in rig.fittable().extensions()
        if not extension.advice and any(names_itself(pattern, extension.path) for pattern in wanted)
    ]
