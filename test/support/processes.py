"""Nodes and `tankctl` as real processes, which never outlive their test."""

import contextlib
import itertools
import os
import secrets
import signal
import subprocess
import sys
import time

import pytest

from tank_control.files.documents import dump_yaml

PATIENCE = 60  # s; only a failing test waits this long


def fresh_namespace():
    return f"/rig_{secrets.token_hex(4)}"


def wait_until(condition, what="the condition", timeout=PATIENCE):
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"Waited {timeout} s for {what}.")
        time.sleep(0.02)
    return result


class Process(subprocess.Popen):
    """A process in a group of its own, with both of its outputs in one file."""

    def __init__(self, command, log, **options):
        self.log = log
        with log.open("wb") as file:
            super().__init__(
                [str(word) for word in command], stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.STDOUT,
                start_new_session=True, **options,
            )  # fmt: skip

    def output(self):
        return self.log.read_text(errors="replace")

    def says(self, text, times=1):
        wait_until(lambda: self.output().count(text) >= times, f"{text!r} in {self.log}")

    def finish(self, timeout=PATIENCE):
        return self.wait(timeout)

    def end(self, number=signal.SIGINT):
        self.send_signal(number)
        return self.finish()


class Processes:
    def __init__(self, folder):
        self._folder, self._started, self._numbers = folder, [], itertools.count()

    def start(self, *command, **options):
        log = self._folder / f"process-{next(self._numbers)}.log"
        self._started.append(Process(command, log, **options))
        return self._started[-1]

    def node(self, executable, namespace="/", **parameters):
        values = {
            key: v if isinstance(v, str) else dump_yaml(v if isinstance(v, (int, float, list)) else str(v), inline=True)
            for key, v in parameters.items()
        }
        flags = [word for key, value in values.items() for word in ("-p", f"{key}:={value}")]
        module = f"tank_control.nodes.{executable}"
        return self.start(sys.executable, "-m", module, "--ros-args", "-r", f"__ns:={namespace}", *flags)

    def tankctl(self, *words, **options):
        return self.start(sys.executable, "-m", "tank_control", *words, **options)

    def __enter__(self):
        return self

    def __exit__(self, kind, error, trace):
        # Politely first, so that DDS says goodbye and frees its shared memory.
        running = [process for process in self._started if process.poll() is None]
        for process in running:
            process.send_signal(signal.SIGCONT)
            process.send_signal(signal.SIGINT)
        for process in running:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(10)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        for process in self._started:  # pytest shows it if the test has failed
            print(f"--- {' '.join(process.args)} ({process.returncode})\n{process.output()[-4000:]}")
