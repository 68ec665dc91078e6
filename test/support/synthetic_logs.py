"""Logs of a known rig, for testing identification."""

import copy

import numpy as np

from tank_control import load_rig
from tank_control.identification import read_log


def worn(rig, seed, share=0.12):
    """A rig's mapping with every outlet, gain, split and conductance `share` too large or too small."""
    random, document = np.random.default_rng([seed, 12]), copy.deepcopy(load_rig(rig).as_dict())
    for part in [*document["tanks"].values(), *document["pumps"].values(), *document["pipes"]]:
        for key in {"outlet", "gain", "conductance"}.intersection(part):
            part[key] *= 1 + share * random.choice([-1, 1])
        if len(part.get("feeds", ())) == 2:
            first, second = part["feeds"]
            part["feeds"][first] = min(part["feeds"][first] * (1 + share * random.choice([-1, 1])), 0.99)
            part["feeds"][second] = 1 - part["feeds"][first]
    return document


def random_steps(rig, rows, hold, seed, size=0.25):
    """Inputs that jump every `hold` rows, by up to `size` of the operating input either way."""
    factors = np.random.default_rng([seed, 1]).uniform(1 - size, 1 + size, (rows // hold + 1, len(rig.inputs)))
    inputs = np.repeat(factors, hold, axis=0)[:rows] * rig.nearest_point.input
    return np.clip(inputs, rig.input_min, rig.input_max)


def columns_of(truth, inputs, *, time=None, period=1.0, start=None, noise=0.0, seed=0, sensors=None):
    """The columns of `run.csv` for `truth` under `inputs`, with white noise on the sensors."""
    time = period * np.arange(len(inputs)) if time is None else time
    levels = [np.array(truth.nearest_point.state if start is None else start, dtype=float)]
    for row, duration in enumerate(np.diff(time)):
        levels.append(truth.advance(levels[-1], inputs[row], duration))
    readings = np.array(levels) + noise * np.random.default_rng([seed, 2]).normal(size=np.shape(levels))
    return {
        "time": time,
        **{f"measured.{name}": readings[:, truth.states.index(name)] for name in sensors or truth.sensors},
        **{f"input.{name}": values for name, values in zip(truth.inputs, inputs.T, strict=True)},
    }


def log_of(rig, columns):
    return read_log(columns, rig)


def write_csv(path, columns):
    rows = np.column_stack(list(columns.values())).tolist()
    path.write_text("\n".join([",".join(columns), *(",".join(map(repr, row)) for row in rows)]) + "\n")
    return path


def true_value(truth, key):
    """The number that `key` names in the rig `truth`."""
    value = truth.as_dict()
    for part in key.replace("[", ".").replace("]", "").split("."):
        value = value[int(part)] if isinstance(value, list) else value.get(part, 0.0)
    return value


def time_constants(rig, state):
    """Each tank's, by the formula (A / a) sqrt(2 h / g)."""
    return rig.parameters.area / rig.parameters.outlet * np.sqrt(2 * state / 9.81)


TANK = {
    "tanks": {"tank": {"area": 0.02, "outlet": 3e-5, "height": 0.6}},
    "pumps": {"pump": {"gain": 1.4e-5, "max": 10, "feeds": "tank"}},
    "controlled": {"tank": 0.4},
}


def one_tank_columns(pump, *, area=lambda level: 0.02, flow=lambda volts: 1.4e-5 * volts, start=0.05, rim=0.6, seed=0):
    """400 s of a tank like `TANK`, by small Euler steps of its own law. `pump` takes the time and the reading."""
    random, level, rows = np.random.default_rng(seed), start, []
    for time in np.arange(0, 400, 2.0):
        reading = level + 5e-4 * random.normal()
        volts = float(np.clip(pump(time, reading), 0, 10))
        rows.append((time, reading, volts))
        for _ in range(40):
            level += 0.05 * (flow(volts) - 3e-5 * (2 * 9.81 * level) ** 0.5) / area(level)
            level = min(max(level, 0.0), rim)
    return dict(zip(("time", "tank", "pump"), np.transpose(rows), strict=True))
