"""The launch files, and the `ros2` commands that the manual shows, with the real tools."""

import json
import os
import re
import shlex
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from support.manual import write_files
from support.probe import Probe
from support.processes import fresh_namespace, wait_until
from tank_control import simulate
from tank_control.cli.main import main
from tank_control.msg import Measurement
from tank_control.recording.bags.bag import Bag

pytestmark = [pytest.mark.ros2_cli, pytest.mark.timeout(600)]

LAUNCH = Path(__file__).parents[2] / "launch"
MANUAL = Path(__file__).parents[2] / "docs" / "ros.md"


def test_a_launched_rig_takes_settings_ends_by_itself_and_records_the_offline_run(processes, probe, tmp_path):
    steps = "[{at: 5, value: [11 cm, 13 cm]}]"
    launch = processes.start(
        "ros2", "launch", LAUNCH / "rig.launch.py", "experiment:=quanser_mpc", f"namespace:={probe.namespace}",
        "speed:=max", f"record:={tmp_path / 'bag'}", "controller.horizon:=20", "simulation.noise:=1e-4",
        f"reference.steps:={steps}",
    )  # fmt: skip
    assert launch.finish(120) == 0
    assert "Traceback" not in launch.output() and "has died" not in launch.output()
    assert main(["export", str(tmp_path / "bag"), "--out", str(tmp_path / "out")]) == 0
    changes = {
        "controller.horizon": 20,
        "simulation.noise": 1e-4,
        "reference.steps": [{"at": 5, "value": [0.11, 0.13]}],
    }
    rows = np.loadtxt(tmp_path / "out/run.csv", delimiter=",", skiprows=1)
    assert np.array_equal(rows, simulate("quanser_mpc", changes).rows)


def test_a_launch_with_a_bad_setting_fails_with_the_mend(processes):
    launch = processes.start("ros2", "launch", LAUNCH / "rig.launch.py", "controller.horizn:=20")
    assert launch.finish() != 0
    assert 'Did you mean "horizon"' in launch.output() and "process started" not in launch.output()


def test_a_launched_lab_starts_a_dead_node_again_and_ends_on_ctrl_c(processes, probe, tmp_path):
    entry = "{experiment: quanser_pi, host: pc1, set: {duration: null}}"
    (tmp_path / "lab.yaml").write_text(f"rigs: {{{probe.namespace}: {entry}, other: {{experiment: x, host: pc2}}}}")
    launch = processes.start("ros2", "launch", LAUNCH / "lab.launch.py", f"lab:={tmp_path / 'lab.yaml'}", "host:=pc1")
    first = probe.next("command").sender
    os.kill(int(re.search(r"controller-\d+\]: process started with pid \[(\d+)", launch.output())[1]), signal.SIGKILL)
    probe.next("command", lambda command: command.sender != first)
    probe.next("measurement", lambda sample: sample.safety == Measurement.RUNNING)
    os.killpg(launch.pid, signal.SIGINT)
    assert launch.finish() == 0 and "Traceback" not in launch.output()


def test_the_commands_of_the_manual_do_what_it_says(processes):
    section = MANUAL.read_text().split("## With the ros2 command")[1].split("\n## ")[0]
    commands = [shlex.split(line, comments=True) for line in section.splitlines() if line.startswith("ros2 ")]
    processes.tankctl("up", "quanser_pi", "--namespace", "bench1", "--set", "duration=null")
    with Probe("/bench1", topics=["command", "reference"]) as probe:
        probe.next("command")
        try:
            nodes = ["ros2", "node", "list"]
            wait_until(lambda: subprocess.check_output(nodes, text=True).count("/bench1/") >= 5, "the ros2 daemon")
            said = [subprocess.run(words, capture_output=True, text=True, check=True, timeout=90) for words in commands]
        finally:
            subprocess.run(["ros2", "daemon", "stop"], check=False)
        output = "".join(result.stdout + result.stderr for result in said)
        probe.next("command", lambda command: command.revision == 2)
        assert list(probe.next("reference", lambda reference: reference.revision).value) == [0.12, 0.14]
    for text in (
        "applied:",
        "Description: Time constant that each loop",
        "Double values are: ",
        "[20.0, 20.0]",
        "Setting parameter failed: controller.horizon: is 0",
        "success=True, message='stopped'",
        "success=True, message='resumed'",
    ):
        assert text in output


def ros2(*words):
    return subprocess.run(["ros2", *map(str, words)], capture_output=True, text=True, check=True, timeout=120)


PARENT = """
<launch>
  <arg name="simulation" default="true"/>
  <arg name="hardware" default="mock"/>
  <set_parameter name="use_sim_time" value="true"/>
  <push_ros_namespace namespace="{room}"/>
  <group>
    <push_ros_namespace namespace="short"/>
    <include file="{rig}">
      <arg name="speed" value="max"/>
      <arg name="duration" value="20"/>
      <arg name="record" value="{bag}"/>
      <arg name="shutdown_on_exit" value="false"/>
    </include>
  </group>
  <include file="{rig}">
    <arg name="namespace" value="long"/>
    <arg name="params_file" value="{parameters}"/>
    <arg name="publish_clock" value="true"/>
    <arg name="signals" value="true"/>
    <arg name="log_level" value="warn"/>
  </include>
</launch>
"""


def test_two_included_rigs_nest_under_sim_time_and_one_outlives_the_other(processes, tmp_path):
    room = fresh_namespace()
    parameters = tmp_path / "parameters.yaml"
    parameters.write_text("/**/long/*: {ros__parameters: {experiment: quanser_pi, duration: '', speed: 3}}")
    parent = tmp_path / "parent.launch.xml"
    parent.write_text(
        PARENT.format(room=room, rig=LAUNCH / "rig.launch.py", bag=tmp_path / "bag", parameters=parameters)
    )
    launch = processes.start("ros2", "launch", parent)
    wait_until(lambda: launch.output().count("process has finished cleanly") == 5, "the short rig to end", 300)
    bag = Bag(tmp_path / "bag")
    assert [run.namespace for run in bag.runs] == [f"{room}/short"] and len(list(bag.steps(bag.runs))) == 21
    with Probe(f"{room}/long") as probe:
        command = probe.next("command")
        assert command.header.stamp.sec == int(command.time)
        assert probe.until(lambda: probe.figures["controller"].get("type")) == "pi"
        assert "data: 0." in ros2("topic", "echo", "--no-daemon", "--once", *SIGNAL.format(room).split()).stdout
        assert probe.call("stop").success
    os.killpg(launch.pid, signal.SIGINT)
    assert launch.finish() == 0
    assert not re.search("Traceback|has died|Asked to stop", launch.output())  # the last is below the log level


SIGNAL = "{}/long/signals/measured/tank1 std_msgs/msg/Float64"


def test_the_manuals_include_starts_two_rigs_and_one_takes_its_parameter_file(processes, tmp_path):
    write_files(MANUAL, tmp_path)
    launch = processes.start("ros2", "launch", tmp_path / "room.launch.xml")
    with Probe("/room/bench1") as first, Probe("/room/bench2") as second:
        settings = first.next("settings", lambda message: message.node == "controller")
        assert json.loads(settings.resolved)["controller.horizon"] == 20
        assert list(first.next("reference").value) == [0.12, 0.14]
        assert second.until(lambda: second.figures["controller"].get("type")) == "pi"
    os.killpg(launch.pid, signal.SIGINT)
    assert launch.finish() == 0 and "Traceback" not in launch.output()


def test_show_args_names_the_settings_and_the_usual_arguments():
    shown = ros2("launch", LAUNCH / "rig.launch.py", "--show-args").stdout
    assert all(word in shown for word in ("controller.horizon:=20", "'params_file'", "'log_level'", "'use_sim_time'"))


def test_a_dump_loads_into_another_controller_and_starts_a_launch(processes, probe, tmp_path):
    name = f"{probe.namespace}/controller"
    first = processes.node("controller", probe.namespace, experiment="quanser_mpc", **{"controller.horizon": 17})
    wanted = probe.next("settings").resolved
    dump = tmp_path / "dump.yaml"
    dump.write_text(ros2("param", "dump", "--no-daemon", "--timeout", 60, name).stdout)
    first.end()
    second = processes.node("controller", probe.namespace, experiment="quanser_pi")
    probe.next("settings")
    assert "controller.horizon successful" in ros2("param", "load", "--no-daemon", "--timeout", 60, name, dump).stdout
    assert probe.next("settings").resolved == wanted
    second.end()
    processes.start("ros2", "launch", LAUNCH / "rig.launch.py", f"namespace:={probe.namespace}", f"params_file:={dump}")
    assert probe.next("settings", lambda message: message.node == "controller").resolved == wanted
