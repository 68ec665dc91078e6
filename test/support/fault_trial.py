"""One random fault on one random rig, in simulated time, through the real plant, safety and protocol code."""

import math
import random
from collections import deque
from itertools import pairwise

import numpy as np

from support.bench_rig import FULL_SCALES, OWN_DEVICE, BenchRig, device_of, hardware_section
from support.wire import LINE_FAULTS, Wire
from tank_control.experiments.loading import load_experiment
from tank_control.hardware.plant import HardwarePlant
from tank_control.signals import Command

HOST_FAULTS = ("dead_plant_node", "hung_plant_node")
COMMAND_FAULTS = (
    "dead_controller", "hung_controller", "repeating_controller", "not_finite", "wrong_length", "wrong_run",
    "old_step", "future_step",
)  # fmt: skip
OTHER_FAULTS = ("full_power", "huge_commands", "second_controller", "broken_sensor")
FAULTS = LINE_FAULTS + HOST_FAULTS + COMMAND_FAULTS + OTHER_FAULTS
SWITCH_FAULT = "open_switch"
TOPIC_FAULTS = ("stale_topic", "dead_board", "lost_subscriber")
# Only the device can stop the pumps in these.
CUT_OFF = (*HOST_FAULTS, "silent", "unplugged", "damaged_requests", "raising", "dead_board", "lost_subscriber")
DAMAGE = ("junk", "half_frame", "bad_checksum", "damaged_requests", "board_reset")  # of bytes on a wire
ON_THE_LINE = 0.03  # s that a write may take: the wire's latency, for up to five requests ahead of it
RECOVERY = 5.0  # s, which allows for a board that boots twice


def faults_of(protocol):
    """The faults that can befall a protocol, and in which something is promised."""
    if protocol == "tclab":  # no watchdog, and no channel to spare
        return tuple(fault for fault in FAULTS if fault not in CUT_OFF)
    if protocol == "modbus_tcp":  # TCP delivers no damaged bytes
        return (*(fault for fault in FAULTS if fault not in DAMAGE), SWITCH_FAULT)
    if protocol == OWN_DEVICE:  # "silent" and "late_answer" are calls that block
        return (*(fault for fault in FAULTS if fault not in DAMAGE), "raising", SWITCH_FAULT)
    if protocol == "topics":
        return (*HOST_FAULTS, *COMMAND_FAULTS, *OTHER_FAULTS, *TOPIC_FAULTS, SWITCH_FAULT)
    return (*FAULTS, SWITCH_FAULT)


def random_rig(chance):
    """A rig of one of five layouts, whose pumps could fill a tank in 4 to 40 s."""
    layout = chance.choice(["single", "cascade", "quadruple", "quadruple", "coupled"])
    count = {"single": 1, "cascade": chance.randint(2, 3), "quadruple": 4, "coupled": 3}[layout]
    names, flow = [f"tank{at + 1}" for at in range(count)], 5e-5
    tanks = {}
    for name in names:
        height = chance.uniform(0.2, 0.5)
        outlet = chance.uniform(0.25, 0.8) * flow / math.sqrt(2 * 9.81 * height)
        tanks[name] = {"area": flow * 4 * 10 ** chance.random() / height, "outlet": outlet, "height": height}
    feeds, pipes, sensors = [{"tank1": 1}], [], names
    if layout == "single" and chance.random() < 0.3:
        tanks["tank1"]["outlet"] = 0
    elif layout == "cascade":
        for upper, lower in pairwise(names):
            tanks[upper]["drains_to"] = lower
        sensors = chance.choice([names, names[-1:]])
    elif layout == "quadruple":
        tanks["tank3"]["drains_to"], tanks["tank4"]["drains_to"] = "tank1", "tank2"
        share = chance.choice([0.3, 0.4, 0.6, 0.7])
        feeds = [{"tank1": share, "tank4": 1 - share}, {"tank2": share, "tank3": 1 - share}]
        sensors = chance.choice([names, names[:2]])
    elif layout == "coupled":
        pipes = [{"between": [name, "tank2"], "conductance": chance.uniform(1e-4, 6e-4)} for name in names[::2]]
        feeds, sensors = [{"tank1": 1}, {"tank3": 1}], chance.choice([names, names[::2]])
    pumps = {f"pump{at + 1}": {"gain": flow / 10, "max": 10, "feeds": shares} for at, shares in enumerate(feeds)}
    controlled = {name: 0.3 * tanks[name]["height"] for name in sensors[-len(pumps) :]}
    return {"tanks": tanks, "pumps": pumps, "pipes": pipes, "sensors": sensors, "controlled": controlled}


class Trial:
    """`run` fills `failures` with what went wrong. The true areas and outlets differ from the model's by up to 10 %."""

    def __init__(self, seed, changes=None, *, protocol=None, fault=None, echo=False):
        self.chance = chance = random.Random(seed)
        self.fault = fault or FAULTS[seed % len(FAULTS)]
        drawn = chance.choice(["firmware", "modbus"])
        self.protocol = protocol or drawn
        document = random_rig(chance)
        while self.protocol == "tclab" and len(document["sensors"]) > 2:
            document = random_rig(chance)
        experiment = load_experiment({"rig": document, "period": chance.choice([0.1, 0.25, 0.5, 1, 2])})
        self.rig = rig = experiment.rig
        # Without a watchdog, nothing is promised of a fault that cuts the device off.
        hardware = hardware_section(rig, self.protocol, watchdog=self.fault in CUT_OFF or chance.random() < 0.5)
        if self.fault == SWITCH_FAULT:
            hardware["switches"] = {"brim": {} if self.protocol == "topics" else {"channel": len(rig.sensors)}}
        self.experiment = load_experiment(experiment, {"hardware": hardware, **(changes or {})})

        areas, outlets = (np.array([chance.uniform(0.9, 1.1) for _ in rig.states]) for _ in range(2))
        true_rig = rig.perturbed(areas, outlets, np.ones(len(rig.inputs)))
        self.water = BenchRig(true_rig, noise=5e-4, seed=seed, full_scale=FULL_SCALES[self.protocol])
        self.device = device_of(self.experiment)
        self._work_switch()
        boot_time = 1.5 if self.protocol == "firmware" else 0.0
        self.wire = Wire(self.device, seed, boot_time=boot_time, echo=echo, advance=self._pass_time)
        self.wire.lateness = chance.uniform(0.1, 3)

        self.greedy = chance.random() < 0.7  # the controller is at full power from the start
        self.begins = 2 + chance.uniform(0, 1.2) * float(np.min(rig.ceiling * rig.capacity)) / 2e-5
        self.ends = self.begins + chance.choice([chance.uniform(0.02, 1), chance.uniform(1, 25)])
        self.broken = chance.randrange(len(rig.sensors)), chance.choice([0, self.water.full_scale])
        self.failures, self.latest_stop = set(), -math.inf
        self._history = deque(maxlen=2000)  # (time, true levels)
        self._good_at = self._recovered_at = 0.0
        self._last_command = self._plant = None
        self._run = 0

    @property
    def active(self):
        """The fault, while it lasts."""
        return self.fault if self.begins <= self.wire.time < self.ends else None

    @property
    def fullest(self):
        """The highest that a measured tank got, as a share of its height."""
        return float((self.water.highest / self.rig.ceiling)[self.rig.sensor_index].max())

    def run(self):
        begins, ends = self.begins, self.ends
        self.begins = self.ends = math.inf  # they count from the plant's start
        self._start_plant()
        self.begins, self.ends = begins + self.wire.time, ends + self.wire.time
        self._loop(self.begins)
        if self.fault in HOST_FAULTS:
            self.wire.sleep(self.ends)
            if self.fault == "dead_plant_node":
                self._start_plant()
        else:
            self.wire.inject(self.fault if self.fault in LINE_FAULTS else None)
            self.device.fault = self.fault
            self._loop(self.ends)
            self.wire.inject(None)
            self.device.fault = None
        if self.fault == SWITCH_FAULT:
            self._resume_after_switch()
        self._loop(self.ends + RECOVERY + 2 * self.experiment.timeout)
        if self._recovered_at < self.ends:
            self.failures.add("the loop did not resume")
        self._loop(self.wire.time + 10)
        self._plant.close()
        if any(self.device.outputs.values()):
            self.failures.add("the pumps were on after closing")
        self.wire.sleep(self.wire.time + 60)  # for the water that is still on its way down
        if self.fullest >= 1:
            self.failures.add("a measured tank overflowed")
        return self

    def _work_switch(self, is_open=False):
        if self.fault == SWITCH_FAULT:
            self.device.readings[len(self.rig.sensors)] = 0 if is_open else 65535

    def _resume_after_switch(self):
        """The stop must outlast the opening, however short: here, from 0.15 s."""
        self._loop(max(self.ends, self.begins + 0.15) + 2)
        if any(self.device.outputs.values()) or self._plant.stopped_by != ["brim"]:
            self.failures.add("the switch did not stop the plant")
        self._plant.rearm()
        self._plant.supervisor.stopped = bool(self._plant.stopped_by)

    def _start_plant(self):
        experiment, self._run = self.experiment, self._run + 1
        self._plant = HardwarePlant(
            self.rig, experiment.hardware, experiment.safety, experiment.period, self._run, self.wire
        )
        self._plant.open()
        self._plant.activate()
        self._started = self.wire.time

    def _loop(self, until):
        while self.wire.time < until:
            measurements = self._plant.poll()
            for measurement in measurements:
                self._check_sample(measurement)
                self._answer(measurement)
            if not measurements:
                self.wire.wait(min(self._plant.due, until))

    def _pass_time(self, until):
        if any(self.device.outputs.values()):
            self._check_stop(min(until, self.device.trips_at))
        self._history.append((until, self.water.levels))
        self.water.serve(self.device, until)
        self._work_switch(self.begins <= until < max(self.ends, self.begins + 0.15))
        if self.active == "broken_sensor":
            self.device.readings[self.broken[0]] = self.broken[1]

    def _check_stop(self, running_until):
        """The pumps may run for the timeout after the last good command, and for 1 s after being cut off."""
        late = running_until - self._good_at - self.experiment.timeout
        if self.active in COMMAND_FAULTS:
            self.latest_stop = max(self.latest_stop, late)
        # While the line is at fault, "stop" may not get through, and it is the device's second that counts.
        line_at_fault = self.fault in LINE_FAULTS + CUT_OFF and self.wire.time >= self.begins
        if late > (1.0 if line_at_fault else 0.0) + ON_THE_LINE:
            self.failures.add("the pumps outlasted the timeout")
        if self.active in CUT_OFF and running_until > self.begins + 1 + 1e-9:
            self.failures.add("the pumps outlasted the watchdog")
        if self.active == SWITCH_FAULT and running_until > self.begins + 0.2 + ON_THE_LINE:
            self.failures.add("the pumps outlasted the switch")

    def _check_sample(self, measurement):
        """A value is NaN, or else a level that its tank really had since the step was due."""
        since = self._started + measurement.time
        if self.fault in TOPIC_FAULTS:  # the last message stands until it is stale
            since -= self.experiment.hardware.stale_after
        recent = [self.water.levels]
        for time, levels in reversed(self._history):
            if time < since:
                break
            recent.append(levels)
        true = np.array(recent)[:, self.rig.sensor_index]
        slack = 6 * self.water.noise
        if (measurement.values < true.min(axis=0) - slack).any() or (
            measurement.values > true.max(axis=0) + slack
        ).any():
            self.failures.add("a sample was not the true level")

    def _answer(self, measurement):
        rig, fault, step = self.rig, self.active, measurement.step
        full = self.greedy or fault == "full_power"
        inputs = rig.input_max * (1.0 if full else self.chance.uniform(0.2, 0.9))
        command = Command(run=self._run, step=step, sender="controller", input=inputs)
        if fault in ("dead_controller", "hung_controller"):
            self._last_command = self._last_command or command  # a hung one sends this when it wakes
            return
        if fault == "repeating_controller":
            command = self._last_command
        elif fault == "not_finite":
            command.input[self.chance.randrange(len(inputs))] = self.chance.choice([math.nan, math.inf, -math.inf])
        elif fault == "wrong_length":
            command.input = np.full(self.chance.choice([0, len(inputs) + 1]), 10.0)
        elif fault == "wrong_run":
            command.run += 1
        elif fault == "old_step":
            command.step = self.chance.randint(0, self._last_command.step)
        elif fault == "future_step":
            command.step += self.chance.choice([2, 1000, 2**63])
        elif fault == "huge_commands":
            command.input = np.array([self.chance.choice([1e300, -1e300, 2e9]) for _ in inputs])
        elif fault == "second_controller":
            self._plant.offer(Command(run=self._run, step=step, sender="rival", input=rig.input_max))
        elif self.fault == "hung_controller" and self._last_command:
            self._plant.offer(self._last_command)
        refusal = self._plant.offer(command)
        if fault not in COMMAND_FAULTS:
            self._good_at = self.wire.time
            self._last_command = None if self.fault == "hung_controller" else command
            obeyed = measurement.safety.name == "GUARDED" or measurement.applied.any()
            if not refusal and obeyed and np.isfinite(measurement.values).all():
                self._recovered_at = self.wire.time
