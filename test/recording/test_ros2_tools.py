"""Bags both ways with the real `ros2 bag` and `ros2 launch`."""

import re
import subprocess
from pathlib import Path

import pytest
import rclpy

from support.bags import Session, write
from support.probe import Probe
from support.processes import Processes, fresh_namespace
from tank_control import msg
from tank_control.experiments.loading import load_experiment
from tank_control.recording.bags.bag import Bag
from tank_control.recording.replay.verify import verify
from tank_control.ros import roll_call
from tank_control.signals import Command

pytestmark = pytest.mark.ros2_cli
LAUNCH_FILE = Path(__file__).parents[2] / "launch" / "replay.launch.py"
RUN = {"experiment": "quanser_pi", "duration": 1e6, "simulation.noise": 5e-4}
TOPICS = ("measurement", "estimate", "reference", "command", "true_state", "settings")


def ros2(*words):
    return subprocess.run(["ros2", *map(str, words)], capture_output=True, text=True, check=True, timeout=120).stdout


@pytest.fixture
def rosbag2():
    if subprocess.run(["ros2", "bag", "--help"], capture_output=True, check=False).returncode:
        pytest.skip("this `ros2` has no `bag` command")


@pytest.mark.usefixtures("rosbag2")
@pytest.mark.parametrize("recovered", [False, True], ids=["whole", "recovered"])
def test_ros2_bag_info_and_play_take_our_bags(tankctl, tmp_path, messages, recovered):
    with Probe(fresh_namespace()) as probe, Processes(tmp_path) as processes:
        bag = write(tmp_path / "bag", messages, probe.namespace, flush_every=50)
        if recovered:
            (bag / "metadata.yaml").unlink()
            (bag / "bag_0.mcap").write_bytes((bag / "bag_0.mcap").read_bytes()[:-2000])
            assert tankctl("recover", bag)[0] == 0
            bag = tmp_path / "bag_recovered"
        assert re.search(
            rf"{probe.namespace}/command \| Type: tank_control/msg/Command \| Count: 40", ros2("bag", "info", bag)
        )
        processes.start("ros2", "bag", "play", bag, "--loop", "--rate", "0.2", "--disable-keyboard-controls")
        probe.until(lambda: len({each.step for each in probe.seen["command"]}) == 40 and probe.seen["settings"])
    played = {each.step: list(each.input) for each in probe.seen["command"]}
    assert played == {each.step: each.input.tolist() for each in messages if type(each) is Command}


@pytest.mark.usefixtures("rosbag2")
@pytest.mark.parametrize(
    "flags",
    [
        "-s mcap",
        "-s mcap --storage-preset-profile zstd_fast -d 1",
        "-s sqlite3 -d 1",
        "-s sqlite3 -d 1 --compression-mode file --compression-format zstd",
        "-s mcap --compression-mode file --compression-format zstd",
        "-s sqlite3 --compression-mode message --compression-format zstd --compression-queue-size 0",
    ],
)
def test_bags_of_ros2_bag_record_replay_and_export(tankctl, tmp_path, flags, monkeypatch):
    monkeypatch.setattr(roll_call, "PATIENCE", 120)
    with Probe(fresh_namespace()) as early, Probe(fresh_namespace()) as late, Processes(tmp_path) as processes:
        for name in ("estimator", "reference", "controller"):
            early.host(name, **RUN)
            late.host(name, **RUN)
        early.host("simulator", speed=5, **RUN)
        early.next("command", lambda command: command.step > 2)
        plant = late.host("simulator", speed=5, wait_for="estimator,reference,controller,gate", **RUN)
        recorder = processes.start(
            "ros2",
            "bag",
            "record",
            "--all-topics",
            "--disable-keyboard-controls",
            "-o",
            tmp_path / "bag",
            *flags.split(),
        )
        for probe in (early, late):
            for topic in TOPICS:
                recorder.says(f"Subscribed to topic '{probe.namespace}/{topic}'")
        assert plant.measurement is None
        late.until(lambda: all(p.get_subscription_count() >= 2 for p in plant.publishers if "true_state" in p.topic))
        gate = open_gate(late)
        for step in range(5, 100, 5):
            late.next("command", lambda command, step=step: command.step >= step)
            early.next("command")
        gate.destroy_node()
        recorder.end()
    bag = Bag(tmp_path / "bag")
    assert bag.damage == [] and bag.findings.cut == [] and "/diagnostics" in bag.findings.topics
    assert ("-d" in flags.split()) == (len(list((tmp_path / "bag").iterdir())) > 2)
    from_the_start, in_mid_run = (verify(bag, bag.runs_of(probe.namespace)) for probe in (late, early))
    assert from_the_start.mismatches == [] and from_the_start.verified > 240 and from_the_start.tolerance == 0
    assert in_mid_run.outcome == "match in part" and in_mid_run.mismatches == []
    assert tankctl("replay", bag.path, "--namespace", early.namespace, "--set", "controller.lambda=9")[0] == 0
    assert tankctl("export", bag.path, "--out", tmp_path / "out")[0] == 0
    assert len(list((tmp_path / "out").glob("*/run.csv"))) == 2
    assert tankctl("recover", bag.path)[0] == 0
    counts = [
        re.search(r"Messages: +(\d+)", ros2("bag", "info", path))[1] for path in (bag.path, f"{bag.path}_recovered")
    ]
    assert counts[0] == counts[1]


def open_gate(probe):
    """The node that the plant is waiting for."""
    gate = rclpy.create_node("gate", namespace=probe.namespace, context=probe.context)
    gate.create_subscription(msg.Measurement, "measurement", lambda _: None, 1)
    return gate


def test_the_replay_launch_file_gives_every_recorded_command_again(tmp_path):
    session = Session(load_experiment("quanser_mpc", {"simulation.noise": "0.5 mm"})).step(60)
    bag, again = write(tmp_path / "bag", session.messages), tmp_path / "again"
    with Processes(tmp_path) as processes:
        words = [f"bag:={bag}", f"namespace:={fresh_namespace()}", "speed:=max", f"record:={again}"]
        assert processes.start("ros2", "launch", LAUNCH_FILE, *words).finish(150) == 0
    live = Bag(again)
    commands = [step.command[0].input.tolist() for step in live.steps(live.runs)]
    assert commands == [each.input.tolist() for each in session.messages if type(each) is Command]
    assert verify(live).describe().endswith("Match: all 180 messages agree bit for bit.")
