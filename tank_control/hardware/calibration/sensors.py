"""Each sensor's scale and offset, from levels that are set by hand and read off a ruler. No pump runs."""

from typing import NamedTuple

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError, RunError
from tank_control.files.units import quantity
from tank_control.hardware.calibration.dialogue import Dialogue, idle, reading
from tank_control.hardware.wiring import Wiring
from tank_control.plants.rig import Rig

_READINGS = 16  # for one level
_SPACING = 0.025  # s between them
_LEAST_SPREAD = 0.2  # of the span, between the lowest and the highest level
_LEAST_CHANGE = 8  # times the noise, and times a count
_FLOAT_STEP = 1e-3  # of a float's size: what stands in for a count
_CROOKED = 0.03  # of the span: the furthest that a level may be from the fitted line


class _Point(NamedTuple):
    level: float
    raw: Array  # of every sensor
    noise: Array


def calibrate_sensor(rig: Rig, wiring: Wiring, at: int, dialogue: Dialogue) -> dict[str, float]:
    """The `scale` and `offset` of sensor number `at`."""
    name = rig.sensors[at]
    state = rig.sensor_index[at]
    if rig.hydraulics:
        dialogue.say(f"\n{name}: close its outlet and fill it by hand, to a low level and then to higher ones.")
    else:
        dialogue.say(f"\n{name}: bring its sensor to two or more known {rig.words.quantity}s.")
    while True:
        points = _collect(rig, wiring, at, dialogue)
        _check_movement(rig, wiring, at, points)
        levels = np.array([point.level for point in points])
        raw = np.array([point.raw[at] for point in points])
        scale, offset = np.polyfit(raw, levels, 1)
        error = float(np.abs(scale * raw + offset - levels).max())
        worst = f"{error:.2g} {rig.unit_of(name, 'difference')}"
        if error <= _CROOKED * rig.span[state]:
            break
        dialogue.say(f"A level is {worst} off the straight line: one was mistyped, or the sensor is not linear. Again.")
    fit = f" Every level is within {worst} of that line." if len(points) > 2 else ""
    dialogue.say(f"{name} = {scale:.6g} * count {offset:+.6g} {rig.unit_of(name)}.{fit}")
    return {"scale": float(f"{scale:.7g}"), "offset": float(f"{offset:.7g}")}


def _collect(rig: Rig, wiring: Wiring, at: int, dialogue: Dialogue) -> list[_Point]:
    name = rig.sensors[at]
    state = rig.sensor_index[at]
    least = _LEAST_SPREAD * rig.span[state]
    usual = rig.span_start[state] + rig.span[state] / 3
    example = f"{100 * usual:.3g} cm" if rig.hydraulics else f"{usual:.3g} {rig.unit_of(name)}".strip()
    question = f"{rig.words.quantity.capitalize()} of {name}, as in {example}"
    points: list[_Point] = []
    while True:
        enough = len(points) > 1 and np.ptp([point.level for point in points]) >= least * (1 - 1e-9)
        answer = dialogue.ask(f"{question}, or Enter when done:" if enough else f"{question}:")
        if not answer:
            if enough:
                return points
            apart = f"{least:.3g} {rig.unit_of(name, 'difference')}"
            dialogue.say(f"Two {rig.words.quantity}s are needed, at least {apart} apart.")
            continue
        try:
            point = _measure(wiring, _typed_level(rig, state, answer))
            _check_point(wiring, at, point)
        except InputError as error:
            dialogue.say(str(error))
            continue
        dialogue.say(f"  count {point.raw[at]:.6g}, noise {point.noise[at]:.2g}")
        points.append(point)


def _typed_level(rig: Rig, state: int, text: str) -> float:
    unit = rig.unit_of(rig.states[state])
    level = quantity(text, unit)
    if not rig.floor[state] <= level <= rig.ceiling[state]:
        limits = f"{rig.floor[state]:g} to {rig.ceiling[state]:g} {unit}"
        raise InputError(f"That is {level:g} {unit}, but {rig.states[state]} holds {limits}. Give the unit.")
    return level


def _measure(wiring: Wiring, level: float) -> _Point:
    rows = []
    for _ in range(_READINGS):
        idle(wiring.link, _SPACING)
        rows.append(reading(wiring.link))
    raw = np.where(np.isfinite(rows), rows, np.nan)
    return _Point(level, raw.mean(axis=0), raw.std(axis=0))


def _check_point(wiring: Wiring, at: int, point: _Point) -> None:
    raw = point.raw[at]
    if np.isnan(raw):
        raise InputError("It gives no value, or one beyond the end of the range. Check its wires, and try again.")
    if raw == wiring.sensors.highest[at] or (raw == wiring.sensors.lowest[at] and point.level):
        raise InputError(f"Its count is {raw:.0f}, the end of the range. Check its wires, or try another level.")


def _check_movement(rig: Rig, wiring: Wiring, at: int, points: list[_Point]) -> None:
    """Refuse a sensor that did not follow its level, and say so if another did."""
    low = min(points, key=lambda point: point.level)
    high = max(points, key=lambda point: point.level)
    change = np.nan_to_num(np.abs(high.raw - low.raw))
    step = np.where(wiring.sensors.whole, 1.0, _FLOAT_STEP * np.abs(high.raw))
    moved = change > _LEAST_CHANGE * np.max([low.noise, high.noise, step], axis=0)
    if moved[at]:
        return
    name = rig.sensors[at]
    addresses = wiring.sensors.addresses
    problem = f"{addresses[at]} did not follow the level of {name}"
    problem = problem[0].upper() + problem[1:]
    if not moved.any():
        raise RunError(f"{problem}. Check the sensor's supply and wires, and {addresses[at].key}.")
    other = int(np.argmax(change * moved))
    raise RunError(
        f"{problem}, but {addresses[other]} did, which is meant for {rig.sensors[other]}. "
        "Swap their wires, or their entries in hardware.sensors."
    )
