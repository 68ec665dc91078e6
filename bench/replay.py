"""Export and replay at 100,000 and at a million steps: processor time a step, and peak memory.

Each command runs as a process of its own. The bags repeat 1,000 noisy steps of the quadruple tank with four
sensors under LQR. That has no state, so they are true recordings without a million steps of simulation.
The time of a bag of 1,000 steps is taken off, as that of starting up.
Fails if the time a step grows by half, or the memory by a tenth. Two other lengths can be given as arguments.
"""

import json
import os
import struct
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

CYCLE = 1000
EXPERIMENT = {
    "rig": "quanser_quadruple",
    "estimator": "passthrough",
    "controller": "lqr",
    "simulation": {"noise": "0.5 mm"},
}
STEP_AND_TIME = struct.Struct("<Qd")  # at byte 28 of each message; `answered` is the last field


def write_bag(folder, steps):
    """As from hardware, so with no true state."""
    from tank_control.experiments.loading import load_experiment
    from tank_control.loop.platform import describe_platform
    from tank_control.recording.bags import cdr
    from tank_control.recording.bags.definitions import (
        COMMAND,
        ESTIMATE,
        MEASUREMENT,
        REFERENCE,
        SETTINGS,
        Announcement,
    )
    from tank_control.recording.bags.writer import BagWriter, topic_of
    from tank_control.simulation.offline import OfflineLoop

    experiment, kinds = (
        load_experiment(EXPERIMENT, {"rig.sensors": ["tank1", "tank2", "tank3", "tank4"]}),
        (MEASUREMENT, ESTIMATE, REFERENCE, COMMAND),
    )
    loop, topics = OfflineLoop(experiment), [topic_of(kind) for kind in kinds]
    samples = [loop.step() for _ in range(CYCLE)]
    cycle = [[bytearray(cdr.encode(getattr(sample, kind.topic))) for kind in kinds] for sample in samples]
    about = {"experiment": experiment.to_json(), "platform": json.dumps(describe_platform())}
    with BagWriter(folder) as writer:
        for node in ("estimator", "reference", "controller"):
            writer.add(topic_of(SETTINGS), 0, cdr.encode(Announcement(node=node, **about)))
        for step in range(steps):
            for topic, data in zip(topics, cycle[step % CYCLE], strict=True):
                STEP_AND_TIME.pack_into(data, 28, step, step * experiment.period)
                if topic is not topics[0]:
                    data[-8:] = (step + 1).to_bytes(8, "little")
                writer.add(topic, step * 10**9, bytes(data))


def measure(*words):
    """The last line that tankctl prints, its processor time in s, and its peak memory in MB."""
    command = [sys.executable, "-m", "tank_control", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        lines = process.stdout.read().splitlines()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"tankctl {words[0]} failed: {lines}")
    return lines[-1], usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(lengths):
    figures = {"export": [], "replay": []}
    print(f"{'steps':>9} {'bag MB':>7} {'command':>8} {'CPU s':>7} {'peak MB':>8}")
    for steps in (CYCLE, *lengths):
        with tempfile.TemporaryDirectory() as scratch:
            bag, out = Path(scratch, "bag"), Path(scratch, "out")
            # Elsewhere, because a child's peak memory starts at that of its parent.
            with ProcessPoolExecutor(1) as pool:
                pool.submit(write_bag, bag, steps).result()
            size = sum(path.stat().st_size for path in bag.iterdir()) / 1e6
            for name, flags in (("export", ["--out", out]), ("replay", [])):
                last, seconds, memory = measure(name, bag, *flags)
                figures[name].append((seconds, memory))
                print(f"{steps:9} {size:7.1f} {name:>8} {seconds:7.1f} {memory:8.1f}", flush=True)
            rows = json.loads((out / "summary.json").read_text())["steps"]
            if (rows, last) != (steps, f"Match: all {3 * steps} messages agree bit for bit."):
                sys.exit(f"{rows} rows were exported, and replay says: {last}")
    failed = False
    for name, (start, short, *_, long) in figures.items():
        paces = (short[0] - start[0]) / (lengths[0] - CYCLE), (long[0] - start[0]) / (lengths[-1] - CYCLE)
        pace, memory = paces[1] / paces[0], long[1] / short[1]
        told = " and ".join(f"{each * 1e6:.0f}" for each in paces)
        print(f"{name}: {told} us a step ({pace:.2f} times), and {memory:.2f} times the memory")
        failed |= pace > 1.5 or memory > 1.1
    return int(failed)


if __name__ == "__main__":
    sys.exit(main([int(word) for word in sys.argv[1:]] or [100_000, 1_000_000]))
