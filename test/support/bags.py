"""Bags of the loop, made with no ROS: the real stages and simulator, with what the nodes would announce."""

import json
from dataclasses import replace

from tank_control.experiments.loading import change, load_experiment
from tank_control.loop.controller_stage import ControllerStage
from tank_control.loop.estimator_stage import EstimatorStage
from tank_control.loop.platform import describe_platform
from tank_control.loop.reference_stage import ReferenceStage
from tank_control.recording.bags import cdr
from tank_control.recording.bags.definitions import KINDS, Announcement
from tank_control.recording.bags.writer import BagWriter, topic_of
from tank_control.simulation.simulator import Simulator

START = 1_800_000_000 * 10**9  # ns
STAGES = {"estimator": EstimatorStage, "reference": ReferenceStage, "controller": ControllerStage}
KIND_OF = {kind.holder: kind for kind in KINDS}


class Session:
    """A running rig. `messages` has all that was published, in order."""

    def __init__(self, experiment, run=7):
        self.experiment, self.messages, self.stages, self.starts = experiment, [], {}, 0
        self.restart_plant(run)
        for node in STAGES:
            self.restart(node)

    def restart_plant(self, run):
        self.plant = Simulator(self.experiment, run, f"simulator-{run}")
        self._announce("simulator", self.plant.sender, 0, self.experiment, {})

    def restart(self, node):
        self.starts += 1
        self.stages[node] = STAGES[node](self.experiment, f"{node}-{self.starts}")
        self.announce(node)

    def retune(self, node, changes):
        """As `ros2 param set` does; an automatic estimator follows the controller."""
        stage, estimator = self.stages[node], self.stages["estimator"]
        stage.retune(change(stage.experiment, changes))
        self.announce(node)
        if node == "controller":
            following = self.experiment.following(stage.experiment.needs)
            if following.estimator.name != estimator.experiment.estimator.name:
                estimator.retune(following)
                self.announce("estimator")

    def announce(self, node):
        stage = self.stages[node]
        self._announce(node, stage.sender, stage.revision, stage.experiment, stage.resolved())

    def _announce(self, node, sender, revision, experiment, resolved):
        self.messages.append(
            Announcement(
                run=self.plant.run, step=self.plant.measurement.step, sender=sender, revision=revision, node=node,
                experiment=experiment.to_json(), resolved=json.dumps(resolved),
                platform=json.dumps(describe_platform()),
            )
        )  # fmt: skip

    def step(self, count=1, deaf=()):
        """Go on for `count` steps, in which the `deaf` nodes hear nothing."""
        for _ in range(count):
            measurement = self.plant.measurement
            estimate, reference = (
                None if node in deaf else self.stages[node].answer(measurement) for node in ("estimator", "reference")
            )
            heard = estimate and reference and "controller" not in deaf
            command = self.stages["controller"].answer(estimate, reference) if heard else None
            if command and "plant" not in deaf:
                self.plant.offer(command)
            self.messages += filter(None, (measurement, estimate, reference, command, self.plant.advance()))
        return self


def entries(messages, namespace="/"):
    """(topic, time, bytes) for each message, a millisecond apart."""
    topics = {holder: topic_of(kind, namespace) for holder, kind in KIND_OF.items()}
    for at, message in enumerate(messages):
        time = START + at * 10**6
        yield topics[type(message)], time, cdr.encode(message, time)


def write_entries(folder, rows, flush_every=None):
    with BagWriter(folder) as writer:
        for at, row in enumerate(rows, start=1):
            writer.add(*row)
            if flush_every and at % flush_every == 0:
                writer.flush()
    return folder


def write(folder, messages, namespace="/", flush_every=None):
    """A bag of these messages."""
    return write_entries(folder, entries(messages, namespace), flush_every)


def record(folder, experiment, namespace="/"):
    """A bag of the whole experiment."""
    return write(folder, Session(experiment).step(experiment.last_step + 1).messages, namespace)


def eventful():
    """A session with everything that can happen to a loop: 120 steps of run 7, and then 10 of run 8."""
    settings = {"simulation": {"noise": "0.5 mm", "sensor_failures": [{"at": 12, "until": 14, "sensor": "tank1"}]}}
    session = Session(load_experiment({"rig": "quanser_quadruple", "controller": "pi", **settings})).step(10)
    session.retune("reference", {"reference.type": "constant", "reference.value": [0.12, 0.13]})
    session.step(10).retune("controller", {"controller.lambda": 40})
    session.step(10).step(2, deaf=["estimator"]).step(3).step(2, deaf=["controller"]).step(3, deaf=["plant"])
    session.retune("controller", {"controller.type": "mpc", "controller.horizon": 8})
    session.step(10).plant.supervisor.stopped = True
    session.step(10).plant.supervisor.stopped = False
    session.step(10).restart("estimator")
    session.step(10).restart("reference")
    session.step(10).step(5, deaf=["controller"]).restart("controller")
    session.step(25).restart_plant(8)
    return session.step(10)


def changed(messages, kind, at, **values):
    """The messages, with other field values in those of one class and step."""
    return [replace(each, **values) if type(each) is kind and each.step == at else each for each in messages]


def without(messages, kind, *steps):
    """The messages but for those of one class: at these steps, or else at all."""
    return [each for each in messages if type(each) is not kind or (steps and each.step not in steps)]


def one(messages, kind, step):
    """The first message of a class and step."""
    return next(each for each in messages if type(each) is kind and each.step == step)
