"""One rig on three hosts, over real DDS on a network that fails."""

import json
import os
import re
import sys
from pathlib import Path

import numpy as np

from support.network import Network
from support.processes import Processes, wait_until
from tank_control.cli.main import main
from tank_control.signals import SafetyState

HOSTS = ("bench", "desk", "server")
TIMEOUT = 30  # steps: 1.5 s of wall time, and half of what Fast DDS takes by default to resend a message
LAB = """
rigs:
  rig:
    experiment: quanser_mpc
    speed: 20
    host: bench
    hosts: {estimator: desk, reference: desk, controller: server}
    set:
      duration: null
      reference: {type: constant, value: [12 cm, 14 cm]}
      safety.timeout: 30
      simulation.disturbances: [{into: tank1, flow: -2.0e-6}]
"""


def test_static_peers_find_each_other_where_no_multicast_passes(tmp_path):
    with Network("bench", "desk") as network, Processes(tmp_path) as processes:

        def tankctl(host, peer, *words):
            network.drop(host, "ip daddr 224.0.0.0/4")
            variables = ["ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST", f"ROS_STATIC_PEERS={network.address(peer)}"]
            return processes.start(*network.on(host), *variables, sys.executable, "-m", "tank_control", *words)

        tankctl("bench", "desk", "up", "quanser_pi", "--nodes", "simulator")
        stop = tankctl("desk", "bench", "stop", "/", "--timeout", 50)
        assert stop.finish() == 0 and f"and on {network.address('bench')}" in stop.output()


def test_the_loop_holds_under_loss_stops_in_a_partition_resumes_and_replays(tmp_path, capsys):
    (tmp_path / "lab.yaml").write_text(LAB)
    with Network(*HOSTS) as network, Processes(tmp_path) as processes:

        def tankctl(host, *words):
            return processes.start(*network.on(host), sys.executable, "-m", "tank_control", *words)

        def samples():
            return [json.loads(line) for line in watch.output().split("\n")[:-1] if line.startswith("{")]

        def coming(count):
            first = len(samples())
            wait_until(lambda: len(samples()) >= first + count, f"{count} samples")
            return samples()[first : first + count]

        def settled():
            recent = samples()[-20:]
            return len(recent) == 20 and all(not each["safety"] and error(each) < 1e-3 for each in recent)

        def error(sample):
            return np.abs(np.array(sample["values"]) - [0.12, 0.14]).max()

        labs = [tankctl(host, "up", tmp_path / "lab.yaml", "--host", host, "--record", tmp_path) for host in HOSTS]
        search_path = f"PYTHONPATH={Path(__file__).parents[1]}:{os.environ.get('PYTHONPATH', '')}".rstrip(":")
        watch = processes.start(*network.on("bench"), search_path, sys.executable, "-m", "support.watch", "/rig")
        wait_until(settled, "the levels to settle")

        for host in HOSTS:
            network.drop(host, "numgen random mod 100 < 20")
        lossy = coming(120)
        assert all(network.dropped(host) > 20 for host in HOSTS)
        assert {sample["safety"] for sample in lossy} == {SafetyState.RUNNING}
        assert max(map(error, lossy)) < 5e-3
        for host in HOSTS:
            network.drop(host, None)

        network.plug("server", False)
        wait_until(lambda: samples()[-1]["safety"] == SafetyState.TIMED_OUT, "the pumps to stop")
        assert not np.any([sample["applied"] for sample in coming(15)])
        inputs = [sample["applied"] for sample in samples() if any(sample["applied"])]
        assert inputs.count(inputs[-1]) <= TIMEOUT  # the last command
        network.plug("server", True)
        wait_until(settled, "control to resume")

        stop = tankctl("desk", "stop", "--all", "--lab", tmp_path / "lab.yaml", "--timeout", 50)
        assert stop.finish() == 0 and "/rig: stopped" in stop.output()
        assert [lab.end() for lab in labs] == [0, 0, 0]

    assert main(["replay", str(tmp_path / "rig")]) == 0
    verified = re.findall(r"(\d+) verified", capsys.readouterr().out)
    assert len(verified) == 3 and min(map(int, verified)) > len(lossy)
