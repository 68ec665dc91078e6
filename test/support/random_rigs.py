"""Seeded random tank networks, as the mappings that a rig file would give."""

import copy
import math

import numpy as np

from tank_control import load_rig


def random_rig(seed):
    """One to eight tanks of any size and speed, whose controlled levels are measured and easily held.

    There may be hidden tanks, tanks with no drain, pipes, split and spare pumps, dead zones and flow-controlled pumps.
    """
    rng = np.random.default_rng(seed)
    count = 1 + seed % 8
    while True:
        if (document := _attempt(rng, count)) is not None:
            return document


def _attempt(rng, count):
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

    rig = load_rig({**document, "controlled": dict.fromkeys(outputs, level)})
    room = rig.input_range
    state = rig.steady_state(rig.effective_min + room * rng.uniform(0.35, 0.55, len(pumps)))
    if state is None or state.min() < 0.05 * level or state.max() > 5 * level:
        return None
    A, B = rig.jacobians(state)
    if np.linalg.eigvals(A).real.max() > -0.02 / time:
        return None
    relative_gain = np.linalg.solve(-A, B)[rig.output_index] * room / state[rig.output_index, None]
    if np.linalg.svd(relative_gain, compute_uv=False).min() < 0.8:  # or a small model error would put it out of reach
        return None
    for tank, steady in zip(tanks.values(), state.tolist(), strict=True):
        tank["height"] = steady / rng.uniform(0.3, 0.5)
    return {**document, "controlled": {name: float(state[names.index(name)]) for name in outputs}}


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
    for part in parts:
        for key in ("area", "outlet", "gain", "conductance"):
            if key in part:
                part[key] *= 1 + share * float(rng.choice([-1, 1]))
    return document
