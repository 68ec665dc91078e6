"""A closed loop behind the safety rules, on water and sensors that share no code with the product's model."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from support.random_rigs import random_rig
from tank_control import InputError, load_experiment, load_rig
from tank_control.loop.controller_stage import ControllerStage
from tank_control.loop.estimator_stage import EstimatorStage
from tank_control.loop.reference_stage import ReferenceStage
from tank_control.safety.supervisor import Supervisor
from tank_control.signals import Measurement, SafetyState

LIES = ("stuck", "saturated", "unplugged", "floating", "loose")
SHIPPED = ("quanser_quadruple", "quanser_coupled", "quanser_single", "johansson_mp")
MODEL_ERROR = 0.1
TIME_CONSTANTS = 12  # the length of a run


class Water:
    """Straight tanks with outlets, linear pipes and pumps, by Euler's rule in small steps."""

    def __init__(self, document, levels):
        self.tanks, self.pumps, self.pipes = document["tanks"], list(document["pumps"].values()), document["pipes"]
        self.levels = dict(zip(self.tanks, levels, strict=True))
        self.leaks = dict.fromkeys(self.tanks, 0.0)
        self.spilt = 0.0
        self.fullest = 0.0

    def inflows(self, inputs):
        flows = dict.fromkeys(self.tanks, 0.0)
        for pump, value in zip(self.pumps, inputs, strict=True):
            for name, share in pump["feeds"].items():
                flows[name] += share * pump["gain"] * max(value - pump["dead_zone"], 0.0)
        return flows

    def outflow(self, name):
        return self.tanks[name]["outlet"] * math.sqrt(2 * 9.81 * self.levels[name])

    def run(self, inputs, duration, steps):
        pumped = self.inflows(inputs)
        for _ in range(steps):
            net = {name: pumped[name] - self.leaks[name] for name in self.tanks}
            for name, tank in self.tanks.items():
                outflow = self.outflow(name)
                net[name] -= outflow
                if tank.get("drains_to"):
                    net[tank["drains_to"]] += outflow
            for pipe in self.pipes:
                first, second = pipe["between"]
                flow = pipe["conductance"] * (self.levels[first] - self.levels[second])
                net[first] -= flow
                net[second] += flow
            for name, tank in self.tanks.items():
                level = self.levels[name] + duration / steps * net[name] / tank["area"]
                self.spilt += max(level - tank["height"], 0.0) * tank["area"]
                self.fullest = max(self.fullest, level / tank["height"])
                self.levels[name] = min(max(level, 0.0), tank["height"])


@dataclass
class Outcome:
    spilt: float  # m^3
    fullest: float  # the highest level of any tank, as a share of its height
    failed: set  # the sensors that were called failed
    faulty: str  # the sensor that lied
    disturbed: bool  # the guard overrode a request
    tested: bool  # it did so for a doubted sensor, with no tank in danger by the readings and the model
    description: str


def off_model(document, rng):
    document = copy.deepcopy(document)
    for part in (*document["tanks"].values(), *document["pumps"].values(), *document["pipes"]):
        for key in ("area", "outlet", "gain", "conductance"):
            if part.get(key):
                part[key] *= 1 + rng.uniform(-MODEL_ERROR, MODEL_ERROR)
    return document


def set_points(rig, rng, highest):
    """Levels that the rig can hold, with every tank below the share `highest` of its height."""
    wanted = rig.set_point / (rig.set_point / rig.ceiling[rig.output_index]).max() * rng.uniform(0.25, highest)
    wanted = wanted * rng.uniform(0.9, 1.0, len(wanted))
    return rig.project(wanted, highest=highest * rig.ceiling, margin=0.02).value


def experiment_of(seed, rng, highest):
    name = SHIPPED[seed // 2 % len(SHIPPED)] if seed % 2 else f"random rig {seed // 2}"
    rig = load_rig(name if seed % 2 else random_rig(seed // 2))
    period = rig.time_scale / rng.choice([15, 25, 40])
    steps = [
        {"at": share * TIME_CONSTANTS * rig.time_scale, "value": set_points(rig, rng, highest)} for share in (0, 0.45)
    ]
    document = {"rig": rig.as_dict(), "period": period, "reference": {"type": "steps", "steps": steps}}
    for controller in rng.permutation(["pi", "lqi", "mpc"]).tolist():
        try:
            experiment = load_experiment(document | {"controller": controller})
            return experiment, ControllerStage(experiment), f"{name} under {controller}"
        except InputError:
            continue
    raise AssertionError(f"no controller takes {name}")


def liar(kind, rig, sensor, rng):
    """The reading of a faulty sensor, from all the true levels."""
    height = float(rig.ceiling[rig.states.index(sensor)])
    others = [name for name in rig.sensors if name != sensor]
    held = []
    ceiling, zero = height * rng.uniform(0.25, 0.75), height * rng.uniform(-0.06, 0.0)
    share = rng.choice([1.0, rng.uniform(0.3, 1.0)])
    scale = rng.uniform(0.5, 0.85)

    def stuck(levels):
        held.append(levels[sensor])
        return held[0]

    return {
        "stuck": stuck,
        "saturated": lambda levels: min(levels[sensor], ceiling),
        "unplugged": lambda levels: zero,
        # With no neighbour, a floating input stays near where it was.
        "floating": lambda levels: share * (levels[others[0]] if others else stuck(levels)),
        "loose": lambda levels: math.nan if rng.random() < 0.6 else rng.uniform(0, 0.5) * levels[sensor],
        "scale": lambda levels: scale * levels[sensor],
    }[kind]


def trial(seed, kind="", *, highest=0.8, leak=False, float_switch=False):
    """One run. `kind` is one of `LIES`, or "scale", or "" for sound sensors."""
    rng = np.random.default_rng([seed, 16])
    experiment, controller, description = experiment_of(seed, rng, highest)
    rig, period = experiment.rig, experiment.period
    estimator, reference = EstimatorStage(experiment), ReferenceStage(experiment)
    water = Water(off_model(rig.as_dict(), rng), rig.operating_point.state * (rng.random() < 0.5))
    last = round(TIME_CONSTANTS * rig.time_scale / period)
    substeps = max(10, math.ceil(4 * period / rig.substep))
    noise = rng.choice([0, 0.0017]) * rig.ceiling[rig.sensor_index]  # 0.5 mm in 30 cm
    faulty = str(rng.choice(rig.outputs))
    onset = int(rng.choice([0, rng.integers(1, 0.7 * last)]))
    lie = liar(kind, rig, faulty, rng) if kind else None
    # A wrong scale also misleads the model about the tanks with no sensor, so each of those has a float too.
    floats = [name for name in rig.states if name == faulty or name not in rig.sensors] if float_switch else []
    leak_share = leak * rng.uniform(0, 0.15)

    applied = rig.safe_input
    supervisor = Supervisor(rig, experiment.safety, period, 0, applied)
    disturbed = tested = False
    for step in range(last):
        levels = water.levels | ({faulty: lie(water.levels)} if lie and step >= onset else {})
        values = np.array([levels[name] for name in rig.sensors]) + noise * rng.standard_normal(len(noise))
        supervisor.observe(step, values, applied)
        measurement = Measurement(
            step=step, time=step * period, values=values, applied=applied, limited=supervisor.limited
        )
        estimate = estimator.answer(measurement)
        if estimate and (command := controller.answer(estimate, reference.answer(measurement))):
            supervisor.offer(command, step * period)
        applied = supervisor.output(step * period, period)
        disturbed |= supervisor.state == SafetyState.GUARDED
        tested |= supervisor.state == SafetyState.GUARDED and not supervisor.guard.tripped.any()
        if step >= onset:
            water.leaks[faulty] = leak_share * water.outflow(faulty)
        for _ in range(5):
            supervisor.stopped |= any(water.levels[name] > 0.9 * water.tanks[name]["height"] for name in floats)
            water.run(0 * applied if supervisor.stopped else applied, period / 5, math.ceil(substeps / 5))
    description += f", {faulty} {kind or 'sound'} from step {onset} of {last}, noise {noise.max():.2g}"
    return Outcome(water.spilt, water.fullest, set(supervisor.failed_sensors), faulty, disturbed, tested, description)
