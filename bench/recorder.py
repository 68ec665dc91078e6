"""What the recorder misses, with each node a process of its own: at full speed, and when it is killed.

Fails if a message of the run at full speed is missing, or if a kill loses more than a second.
"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.setdefault("ROS_DOMAIN_ID", str(21 + os.getpid() % 81))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tank_control.recording.bags.bag import Bag
from tank_control.recording.bags.entries import Findings
from tank_control.recording.bags.storage import Storage
from tank_control.recording.replay.verify import verify

STEPS, KILLS = 10_000, 3
COMPUTING = "estimator,reference,controller"


def start(stack, node, **parameters):
    given = {"experiment": "quanser_pi", "period": 0.1, "simulation.noise": 5e-4, **parameters}
    flags = [word for key, value in given.items() for word in ("-p", f"{key}:={value}")]
    command = [sys.executable, "-m", f"tank_control.nodes.{node}", "--ros-args", "-r", f"__ns:=/bench{os.getpid()}"]
    process = stack.enter_context(subprocess.Popen([*command, *flags, "--log-level", "warn"]))
    stack.callback(process.send_signal, signal.SIGINT)
    return process


def at_full_speed(folder):
    with ExitStack() as stack:
        start(stack, "recorder", folder=folder, wait_for=f"{COMPUTING},simulator")
        start(stack, "simulator", speed="max", duration=(STEPS - 1) / 10, wait_for=f"{COMPUTING},recorder").wait()
    bag = Bag(folder)
    whole = sum(
        all((step.measurement, step.estimate, step.reference, step.command, step.true_state))
        for step in bag.steps(bag.runs)
    )
    print(f"At full speed {whole} of {STEPS} steps have all five messages. {verify(bag).describe().splitlines()[-1]}")
    return whole == STEPS


def times_in(folder):
    return [when for _, when, _ in Storage(folder).entries(Findings())] if any(folder.glob("*.mcap")) else []


def lost_by_a_kill(folder):
    """The seconds from the last message in the bag to the kill."""
    with ExitStack() as stack:
        recorder = start(stack, "recorder", folder=folder)
        while len(times_in(folder)) < 100 and recorder.poll() is None:
            time.sleep(0.2)
        time.sleep(random.random())
        killed = time.time()
        recorder.kill()
    return killed - times_in(folder)[-1] / 1e9


def main():
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        for node in COMPUTING.split(","):
            start(stack, node)
        complete = at_full_speed(Path(scratch, "full"))
        start(stack, "simulator", duration=1e6, speed=5)
        losses = [lost_by_a_kill(Path(scratch, f"killed{number}")) for number in range(KILLS)]
    print(f"{KILLS} kills at 50 steps a second lost {min(losses):.2f} to {max(losses):.2f} s.")
    return int(not complete or max(losses) > 1)


if __name__ == "__main__":
    sys.exit(main())
