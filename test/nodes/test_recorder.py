import json
import resource
import signal
from collections import Counter

import pytest
from rosbags.highlevel import AnyReader

from support.probe import Probe
from support.processes import Processes, fresh_namespace
from tank_control import msg
from tank_control.cli.main import main
from tank_control.errors import InputError
from tank_control.recording.bags.bag import Bag
from tank_control.recording.bags.entries import Findings
from tank_control.recording.bags.readings import read_readings
from tank_control.recording.bags.storage import Storage
from tank_control.recording.replay.verify import verify
from tank_control.ros.diagnostics import ERROR

COMPUTING = ["estimator", "reference", "controller"]
TOPIC_OF = {"estimator": "estimate", "reference": "reference", "controller": "command"}
EVERYBODY = "estimator,reference,controller,simulator"
ENDLESS = {"experiment": "quanser_pi", "period": 1.0, "duration": 1e6, "simulation.noise": 5e-4}


def host_loop(probe, speed, *others):
    nodes = {name: probe.host(name, **ENDLESS) for name in COMPUTING}
    return nodes | {
        "simulator": probe.host("simulator", speed=speed, wait_for=",".join([*COMPUTING, *others]), **ENDLESS)
    }


def end(probe, node):
    """The executor still delivers what it has queued for a node that is removed."""
    probe.executor.remove_node(node)
    probe.executor.spin_once(0.05)
    probe.drop(node)


def steps_on(probe, count):
    step = probe.next("command").step
    probe.next("command", lambda command: command.step >= step + count)


def wait_for_the_bag(probe, folder):
    """Until it has, of every topic, as many messages as the probe has seen so far."""
    seen = Counter({f"{probe.namespace}/{topic}": len(messages) for topic, messages in probe.seen.items()})
    while not seen <= Counter(topic.name for topic, _, _ in Storage(folder).entries(Findings())):
        steps_on(probe, 10)


def test_a_run_at_full_speed_has_every_message_and_exports_as_simulate_writes_it(tmp_path, capsys):
    flags = ["quanser_pi", "--set", "duration=40", "--set", "simulation.noise=0.5 mm"]
    with Processes(tmp_path) as processes:
        up = processes.tankctl(
            "up", *flags, "--namespace", fresh_namespace(), "--speed", "max", "--record", tmp_path / "bag"
        )
        assert main(["simulate", *flags, "--out", str(tmp_path / "simulated")]) == 0
        assert up.finish() == 0
    assert main(["replay", str(tmp_path / "bag"), "--out", str(tmp_path / "exported")]) == 0
    assert capsys.readouterr().out.endswith("Match: all 1203 messages agree bit for bit.\n")
    assert (tmp_path / "exported/run.csv").read_bytes() == (tmp_path / "simulated/run.csv").read_bytes()
    with AnyReader([tmp_path / "bag"]) as reader:  # which knows the messages only from the bag
        decoded = [reader.deserialize(data, link.msgtype) for link, _, data in reader.messages()]
    assert {each.step for each in decoded if each.__msgtype__.endswith("Command")} == set(range(401))


def test_real_restarts_retuning_switches_set_points_and_stops_replay_bit_for_bit(tmp_path):
    with Probe(fresh_namespace()) as probe:
        probe.host("recorder", folder=str(tmp_path), wait_for=EVERYBODY)
        nodes = host_loop(probe, 50, "recorder")
        events = [
            lambda: probe.set("controller", {"controller.lambda": 30}),
            lambda: probe.publish("setpoint", msg.Setpoint(value=[0.11, 0.13]), listeners=2),
            lambda: probe.until(lambda: nodes["reference"].stage.last.revision),
            lambda: probe.set("controller", {"controller.type": "mpc"}),
            lambda: probe.next("command", lambda command: command.revision == 2),
            lambda: probe.call("stop"),
            lambda: probe.call("resume"),
        ]
        for event in events:
            steps_on(probe, 4)
            event()
        for name in COMPUTING:
            steps_on(probe, 4)
            end(probe, nodes[name])
            sender = probe.host(name, **ENDLESS).sender
            probe.next(TOPIC_OF[name], lambda message, sender=sender: message.sender == sender)
        steps_on(probe, 8)
        end(probe, nodes["simulator"])
        probe.host("simulator", speed=50, **ENDLESS)
        probe.next("command", lambda command: command.run != nodes["simulator"].run and command.step > 4)
        wait_for_the_bag(probe, tmp_path)
    bag = Bag(tmp_path)
    verdict = verify(bag)
    assert (verdict.mismatches, verdict.tolerance, len(bag.runs)) == ([], 0.0, 2)
    # The recorder may have been ended between a command and its inputs, but not in the first run.
    first = verdict.tallies[bag.runs[0]]
    assert [(tally.unverified, tally.starts >= 3) for tally in first.values()] == [(0, True)] * 3
    types = {json.loads(each.resolved).get("controller.type") for each in bag.announcements[probe.namespace]}
    assert types == {None, "pi", "mpc"}


def test_after_kill_9_all_that_the_recorder_had_reported_is_there(tmp_path):
    with Probe(fresh_namespace()) as probe, Processes(tmp_path) as processes:
        recorder = processes.node("recorder", probe.namespace, folder=tmp_path / "bag", wait_for=EVERYBODY)
        probe.until(lambda: "recorder" in probe.health)
        host_loop(probe, 20, "recorder")
        probe.until(lambda: int(probe.figures["recorder"]["messages"]) > 50)
        recorder.end(signal.SIGKILL)
    readings = read_readings(tmp_path / "bag")
    assert readings.time[0] == 0 and readings.notes == ["bag_0.mcap was cut short"]
    kept = sum(1 for _ in Storage(tmp_path / "bag").entries(Findings()))
    assert kept >= int(probe.figures["recorder"]["messages"])
    assert main(["recover", str(tmp_path / "bag")]) == 0
    assert main(["replay", str(tmp_path / "bag")]) == main(["replay", str(tmp_path / "bag_recovered")]) == 0


def test_a_recorder_that_was_frozen_says_how_much_it_has_lost(tmp_path):
    with Probe(fresh_namespace()) as probe, Processes(tmp_path) as processes:
        recorder = processes.node("recorder", probe.namespace, folder=tmp_path / "bag", wait_for=EVERYBODY)
        probe.until(lambda: "recorder" in probe.health)
        host_loop(probe, "max", "recorder")
        probe.until(lambda: int(probe.figures["recorder"]["messages"]) > 50)
        for steps in (1000, 2000, 4000):  # how many the transport can hold back varies
            recorder.send_signal(signal.SIGSTOP)
            steps_on(probe, steps)
            recorder.send_signal(signal.SIGCONT)
            steps_on(probe, steps)
        probe.says("recorder", "messages are lost")
        assert recorder.end() == 0 and "messages did not reach the bag" in recorder.output()
    assert verify(Bag(tmp_path / "bag")).mismatches == []


def test_a_full_disk_is_reported_and_the_loop_goes_on(tmp_path):
    with Probe(fresh_namespace()) as probe, Processes(tmp_path) as processes:
        words = ["--namespace", probe.namespace, "--speed", "10", "--record", tmp_path / "bag", "--out", tmp_path]
        patient = ["--set", "safety.timeout=600"]  # or warnings could fill the log, which has the same limit
        up = processes.tankctl("up", "quanser_pi", "--set", "duration=1e6", *patient, *words)
        probe.until(lambda: int(probe.figures["recorder"].get("messages", 0)) > 50)
        size = (tmp_path / "bag/bag_0.mcap").stat().st_size + 1000
        resource.prlimit(up.pid, resource.RLIMIT_FSIZE, (size, size))  # a write beyond it fails, as on a full disk
        assert probe.says("recorder", "ended early: File too large").level == bytes([ERROR])
        up.says("run.csv cannot be written: File too large. It holds only the first")
        steps_on(probe, 20)
        assert up.end() == 1 and "tankctl recover" in up.output() and "Traceback" not in up.output()
    assert main(["replay", str(tmp_path / "bag")]) == 0


def test_a_bag_is_never_overwritten_and_a_restarted_recorder_takes_a_new_folder(tmp_path):
    with Probe(fresh_namespace()) as probe:
        probe.drop(probe.host("recorder", record=str(tmp_path / "bag")))
        before = (tmp_path / "bag/bag_0.mcap").read_bytes()
        with pytest.raises(InputError, match="never overwritten"):
            probe.host("recorder", folder=str(tmp_path / "bag"))
        for _ in range(2):
            probe.drop(probe.host("recorder", folder=str(tmp_path / "bag"), restarted=True))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bag", "bag_2", "bag_3"]
    assert (tmp_path / "bag/bag_0.mcap").read_bytes() == before
    assert main(["up", "quanser_pi", "--record", str(tmp_path / "bag")]) == 2


def test_a_bag_of_another_programs_plant_holds_the_rig_too(tmp_path):
    with Probe(fresh_namespace()) as probe:
        probe.host("recorder", folder=str(tmp_path), experiment="quanser_single_pi")
        probe.publish("measurement", msg.Measurement(run=3, values=[0.1], applied=[5.0]))
        probe.until(lambda: probe.figures["recorder"].get("messages") == "2")
    readings = read_readings(tmp_path)
    assert readings.rig.sensors == ("tank1",) and readings.applied.tolist() == [[5.0]]
