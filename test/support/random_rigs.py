"""Seeded random tank networks, as the mappings that a rig file would give."""

import copy
import math
from contextlib import suppress

import numpy as np

from tank_control import InputError, load_rig
from tank_control.plants.steady.search import Balance


def random_rig(seed, all_parts=False):
    """One to eight tanks of any size and speed, whose controlled levels are measured and easily held.

    There may be hidden tanks, tanks with no drain, pipes, split and spare pumps, dead zones and flow-controlled pumps.
    With `all_parts` there are also shapes, inflows, orifices, curves, lags, pumps between tanks, valves and a delay.
    """
    rng = np.random.default_rng(seed)
    count = 1 + seed % 8
    while True:
        with suppress(InputError):  # such as a valve that leads water downhill in a loop
            if (document := _attempt(rng, count, all_parts)) is not None:
                return document


def _attempt(rng, count, all_parts):
    area, level, time = 10 ** rng.uniform(-3, 0), 10 ** rng.uniform(-1, 0.3), 10 ** rng.uniform(1, 3)
    flow = 2 * area * level / time
    names = [f"t{at}" for at in range(count)]
    pipes = [
        {"between": rng.choice(names, 2, replace=False).tolist(), "conductance": flow / level * rng.uniform(0.5, 3)}
        for _ in range(rng.integers(0, count // 2 + 1))
    ]
    piped = {name for pipe in pipes for name in pipe["between"]}
    tanks = {}
    for at, name in enumerate(names):
        outlet = flow / math.sqrt(2 * 9.81 * level) * rng.uniform(0.6, 1.6)
        undrained = name in piped and rng.random() < 0.3
        tanks[name] = {"area": area * rng.uniform(0.5, 2), "outlet": 0 if undrained else outlet, "height": 100 * level}
        if at and not undrained and rng.random() < 0.6:
            tanks[name]["drains_to"] = str(rng.choice(names[:at]))
    outputs = rng.choice(names, rng.integers(1, min(count, 3) + 1), replace=False).tolist()
    pumps = {f"p{at}": _pump(rng, names, flow) for at in range(len(outputs) + (rng.random() < 0.25))}
    sensors = [name for name in names if name in outputs or rng.random() < 0.5]
    document = {"tanks": tanks, "pumps": pumps, "pipes": pipes, "sensors": sensors}
    if all_parts:
        _add_parts(rng, document, flow, level, time)

    rig = load_rig({**document, "controlled": dict.fromkeys(outputs, level)})
    room = rig.input_range
    inputs = rig.effective_min + room * rng.uniform(0.35, 0.55, len(room))
    state = Balance(rig, None, None).settle(inputs)  # `steady_state` would first search for an operating point
    if state is None or state[:count].min() < 0.05 * level or state[:count].max() > 5 * level:
        return None
    slopes = rig.derivatives(state, inputs)
    A, B = slopes.A, slopes.B
    if np.linalg.eigvals(A).real.max() > -0.02 / time:
        return None
    relative_gain = np.linalg.solve(-A, B)[rig.output_index] * room / state[rig.output_index, None]
    if np.linalg.svd(relative_gain, compute_uv=False).min() < 0.8:  # or a small model error would put it out of reach
        return None
    for tank, steady in zip(tanks.values(), state[:count].tolist(), strict=True):
        tank["height"] = steady / rng.uniform(0.3, 0.5)
        if all_parts and rng.random() < 0.5:
            tank["shape"] = _shape(rng, tank.pop("area"), tank["height"])
    document["controlled"] = {name: float(state[names.index(name)]) for name in outputs}
    if all_parts and rng.random() < 0.3:
        document["delay"] = rng.uniform(0.05, 0.5) * load_rig(document).time_scale
    return document


def _add_parts(rng, document, flow, level, time):
    names = list(document["tanks"])
    orifice = flow / math.sqrt(2 * 9.81 * level)
    for tank in document["tanks"].values():
        if rng.random() < 0.15:
            tank["inflow"] = flow * rng.uniform(0.05, 0.2)
    for pipe in document["pipes"]:
        if rng.random() < 0.6:
            del pipe["conductance"]
            pipe |= {"orifice": orifice * rng.uniform(0.5, 2), "above": level * rng.choice([0, 0.1])}
    for pump in document["pumps"].values():
        if rng.random() < 0.4:
            start, most = pump.pop("dead_zone", 0), pump["max"]
            top = pump.pop("gain") * (most - start)
            pump["curve"] = {"inputs": [start, 0.7 * most, most], "flows": [0, top * rng.uniform(0.55, 0.85), top]}
        if rng.random() < 0.3:
            pump["time_constant"] = time * rng.uniform(0.02, 0.2)
        sources = [name for name in names if name not in pump["feeds"]]
        if sources and rng.random() < 0.15:
            pump["from"] = str(rng.choice(sources))
    if rng.random() < 0.4:
        source, target = (str(name) for name in rng.choice(names, 2))
        valve = {"from": source, "orifice": orifice * rng.uniform(0.5, 1.5)}
        document["valves"] = {"v": valve | ({"to": target} if target != source else {})}


def _shape(rng, area, height):
    """One that is about as wide as `area`."""
    width = math.sqrt(4 * area / math.pi)
    shapes = [
        {"type": "cone", "bottom_diameter": width * rng.choice([0, 0.5]), "top_diameter": 2 * width},
        {"type": "horizontal_cylinder", "diameter": 1.05 * height, "length": area / height},
        {"type": "table", "levels": [0, height / 3, height], "areas": (area * rng.uniform(0.5, 2, 3)).tolist()},
    ]
    if 0.3 < height / width < 3:
        shapes.append({"type": "sphere", "diameter": 1.05 * height})
    return shapes[rng.integers(len(shapes))]


def _pump(rng, names, flow):
    fed = rng.choice(names, min(len(names), rng.integers(1, 3)), replace=False).tolist()
    share = rng.uniform(0.3, 0.9)
    feeds = dict(zip(fed, [share, 1 - share] if len(fed) == 2 else [1.0], strict=True))
    most = 2 * flow * rng.uniform(0.7, 1.5)
    if rng.random() < 0.25:
        return {"unit": "m^3/s", "gain": 1, "max": most, "feeds": feeds}
    volts = float(rng.choice([5, 12, 24]))
    dead_zone = volts * rng.uniform(0.05, 0.2) * (rng.random() < 0.3)
    return {"unit": "V", "gain": most / (volts - dead_zone), "max": volts, "dead_zone": dead_zone, "feeds": feeds}


def off_model(document, seed, share=0.05):
    """The rig with every area, outlet, gain and conductance `share` too large or too small, for `true_rig`."""
    rng, document = np.random.default_rng([seed, 5]), copy.deepcopy(document)
    parts = [*document["tanks"].values(), *document["pumps"].values(), *document.get("pipes", [])]
    for part in [*parts, *document.get("valves", {}).values()]:
        for key in ("area", "outlet", "gain", "conductance", "orifice", "inflow", "time_constant"):
            if key in part:
                part[key] *= 1 + share * float(rng.choice([-1, 1]))
        if "curve" in part:
            factor = 1 + share * float(rng.choice([-1, 1]))
            part["curve"]["flows"] = [factor * flow for flow in part["curve"]["flows"]]
    return document
