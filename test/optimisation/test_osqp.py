"""OSQP takes over SIGINT while it solves. Each test runs in a process of its own, which signals itself."""

import subprocess
import sys

PRELUDE = """
import os, signal, threading, time
import numpy as np
from tank_control.optimisation.osqp import Osqp
from tank_control.optimisation.program import Program

rng = np.random.default_rng(0)
bound = np.concatenate([np.full(10, np.inf), np.ones(30)])
program = Program(
    np.eye(10), 10 * np.eye(10), rng.normal(size=(30, 10)), -bound, bound,
    np.zeros((40, 10)), np.full(40, np.inf), np.ones(40),
)
cases = rng.normal(size=(20, 10))
caught = threading.Semaphore(0)
signal.signal(signal.SIGINT, lambda *_: caught.release())

def answers():
    solver = Osqp(program, 50_000)
    return [solver.solve(case)[1].tolist() for case in cases]
"""


def run(script):
    finished = subprocess.run([sys.executable, "-c", PRELUDE + script], capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stderr


def test_every_ctrl_c_reaches_the_handler_and_changes_no_answer():
    run("""
expected = answers()
lost = []

def press():
    for _ in range(20):
        time.sleep(0.002)
        os.kill(os.getpid(), signal.SIGINT)
        if not caught.acquire(timeout=20):
            lost.append(True)
            return

presser = threading.Thread(target=press)
presser.start()
while presser.is_alive():
    assert answers() == expected
assert not lost
""")


def test_the_handler_survives_solves_in_several_threads():
    run("""
threads = [threading.Thread(target=answers) for _ in range(4)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
signal.raise_signal(signal.SIGINT)
assert caught.acquire(blocking=False)
""")
