"""`tankctl up LAB`."""

import os
import signal
from pathlib import Path

from support.probe import Probe
from support.processes import fresh_namespace, wait_until
from tank_control.msg import Measurement

LAWS = """
import pathlib, time
from tank_control import Controller

class Crashing(Controller):
    def step(self, estimate, reference):
        if estimate.step >= 3 and not (crashed := pathlib.Path(__file__).with_name("crashed")).exists():
            crashed.touch()
            raise ZeroDivisionError("a slip")
        return estimate.applied

class Hanging(Controller):
    def step(self, estimate, reference):
        while estimate.step >= 3 and not pathlib.Path(__file__).with_name("release").exists():
            time.sleep(0.05)
        return estimate.applied
"""


def children(process):
    return [int(pid) for pid in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()]


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_a_crash_a_hung_solver_and_bad_settings_leave_the_other_rig_of_the_process_alone(probe, processes, tmp_path):
    crashing, hanging = fresh_namespace(), fresh_namespace()
    (tmp_path / "laws.py").write_text(LAWS)
    (tmp_path / "trial.yaml").write_text("{rig: quanser_quadruple, period: 0.1, safety: {timeout: 1}}")
    (tmp_path / "lab.yaml").write_text(f"""
        rigs:
          {probe.namespace}: {{experiment: trial.yaml, set: {{controller.type: pi, safety.timeout: 5}}}}
          {crashing}: {{experiment: trial.yaml, set: {{controller.type: "laws:Crashing"}}}}
          {hanging}: {{experiment: trial.yaml, set: {{controller.type: "laws:Hanging"}}}}
          misspelt: {{experiment: trial.yaml, set: {{controller.type: mcp}}}}
    """)
    lab = processes.tankctl("up", tmp_path / "lab.yaml", "--processes", 1)
    lab.says(f"{crashing}/controller failed, and is started again: ZeroDivisionError")
    with Probe(crashing) as crashed, Probe(hanging) as hung:
        assert crashed.next("command", lambda command: command.since >= 3).step >= 3
        assert crashed.next("estimate").since == 0
        hung.next("measurement", lambda sample: sample.safety == Measurement.TIMED_OUT)
        assert hung.call("stop").success
    first = probe.next("command")
    probe.next("command", lambda command: command.step > max(first.step + 5, 60))
    assert {sample.safety for sample in probe.seen["measurement"]} == {Measurement.RUNNING}
    assert {(command.sender, command.since) for command in probe.seen["command"]} == {(first.sender, 0)}
    (tmp_path / "release").touch()
    assert lab.end() == 2
    assert "lab.yaml: rigs.misspelt: " in lab.output()


def test_a_killed_rig_returns_still_stopped_and_nothing_outlives_the_command(probe, processes, tmp_path):
    (tmp_path / "lab.yaml").write_text(f"rigs: {{{probe.namespace}: {{experiment: quanser_pi}}}}")
    lab = processes.tankctl("up", tmp_path / "lab.yaml", "--record", tmp_path / "bags")
    first = probe.next("command").run
    assert probe.call("stop").success
    os.kill(children(lab)[0], signal.SIGKILL)
    sample = probe.next("measurement", lambda sample: sample.run != first and sample.step)
    assert (sample.safety, list(sample.applied)) == (Measurement.STOPPED, [0, 0])
    assert len(list(tmp_path.glob("bags/*/*.mcap"))) == 2
    (worker,) = children(lab)
    lab.kill()
    wait_until(lambda: not alive(worker), "the rig's process to end")


def test_a_lab_ends_when_all_its_experiments_are_over(processes):
    lab = processes.tankctl("up", "classroom", "--speed", "max", "--set", "duration=5")
    assert lab.finish() == 0
    assert "again" not in lab.output()
