"""Each sensor's scale and offset, from levels that are set by hand and read off a ruler. No pump runs."""

from typing import NamedTuple

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError, RunError
from tank_control.files.units import quantity
from tank_control.hardware.calibration.dialogue import Dialogue, idle, reading
from tank_control.hardware.wiring import Wiring
from tank_control.plants.rig import Rig
from tank_control.plants.tanks import TankRig

_READINGS, _SPACING = 16, 0.025  # for one level; s
_LEAST_SPREAD = 0.2  # of the span, between the lowest and the highest level
_LEAST_CHANGE = 8  # counts, and times their noise
_CROOKED = 0.03  # of the span: the furthest that a level may be from the fitted line


class _Point(NamedTuple):
    level: float
    raw: Array  # of every sensor
    noise: Array


def calibrate_sensor(rig: Rig, wiring: Wiring, at: int, dialogue: Dialogue) -> dict[str, float]:
    """The `scale` and `offset` of sensor number `at`."""
    name, span = rig.sensors[at], float(rig.span[rig.sensor_index[at]])
    if isinstance(rig, TankRig):
        dialogue.say(f"\n{name}: close its outlet and fill it by hand, to a low level and then to higher ones.")
    else:
        dialogue.say(f"\n{name}: bring its sensor to two or more known temperatures.")
    while True:
        points = _collect(rig, wiring, at, dialogue)
        _check_wiring(rig, wiring, at, points)
        levels, raw = np.array([point.level for point in points]), np.array([point.raw[at] for point in points])
        scale, offset = np.polyfit(raw, levels, 1)
        error = float(np.abs(scale * raw + offset - levels).max())
        worst = f"{error:.2g} {rig.unit('difference')}"
        if error <= _CROOKED * span:
            break
        dialogue.say(f"A level is {worst} off the straight line: one was mistyped, or the sensor is not linear. Again.")
    fit = f" Every level is within {worst} of that line." if len(points) > 2 else ""
    dialogue.say(f"{name} = {scale:.6g} * count {offset:+.6g} {rig.unit('level')}.{fit}")
    return {"scale": float(f"{scale:.7g}"), "offset": float(f"{offset:.7g}")}


def _collect(rig: Rig, wiring: Wiring, at: int, dialogue: Dialogue) -> list[_Point]:
    name, state, unit = rig.sensors[at], rig.sensor_index[at], rig.unit("level")
    least = _LEAST_SPREAD * rig.span[state]
    example = f"{100 * rig.ceiling[state] / 3:.3g} cm" if isinstance(rig, TankRig) else "20 degC"
    points: list[_Point] = []
    while True:
        enough = len(points) > 1 and np.ptp([point.level for point in points]) >= least * (1 - 1e-9)
        answer = dialogue.ask(f"Level of {name}, as in {example}{', or Enter when done' if enough else ''}:")
        if not answer:
            if enough:
                return points
            dialogue.say(f"Two levels are needed, at least {least:.3g} {rig.unit('difference')} apart.")
            continue
        try:
            level = quantity(answer, unit)
        except InputError as error:
            dialogue.say(str(error))
            continue
        if not rig.floor[state] <= level <= rig.ceiling[state]:
            dialogue.say(f"That is {level:g} m, but {name} holds 0 to {rig.ceiling[state]:g} m. Give the unit.")
            continue
        point = _measure(wiring, level)
        if point.raw[at] == wiring.sensors.highest[at] or (point.raw[at] == wiring.sensors.lowest[at] and level):
            dialogue.say(
                f"Its count is {point.raw[at]:.0f}, the end of the range. Check its wires, or try another level."
            )
            continue
        dialogue.say(f"  count {point.raw[at]:.1f}, noise {point.noise[at]:.1f}")
        points.append(point)


def _measure(wiring: Wiring, level: float) -> _Point:
    rows = []
    for _ in range(_READINGS):
        idle(wiring.link, _SPACING)
        rows.append(wiring.sensors.raw(reading(wiring.link)))
    return _Point(level, np.mean(rows, axis=0), np.std(rows, axis=0))


def _check_wiring(rig: Rig, wiring: Wiring, at: int, points: list[_Point]) -> None:
    low, high = min(points, key=lambda point: point.level), max(points, key=lambda point: point.level)
    change = np.abs(high.raw - low.raw)
    moved = change > _LEAST_CHANGE * np.maximum(np.maximum(low.noise, high.noise), 1.0)
    if moved[at]:
        return
    name, channels = rig.sensors[at], wiring.sensors.channels
    problem = f"Channel {channels[at]} did not follow the level of {name}"
    if not moved.any():
        raise RunError(f"{problem}. Check the sensor's supply and wires, and hardware.sensors.{name}.channel.")
    other = int(np.argmax(change * moved))
    raise RunError(
        f"{problem}, but channel {channels[other]} did, which is meant for {rig.sensors[other]}. "
        "Swap their wires, or their channels in hardware.sensors."
    )
