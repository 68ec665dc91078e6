"""The manual's commands that need two terminals really run; support/manual.py says which those are.

They mostly wait for discovery, so all run side by side, each group in a folder and a ROS domain of its own.
"""

import http.client
import os
import shlex
import shutil
import signal
import sys
from dataclasses import dataclass

import pytest
import rclpy
from rclpy.signals import SignalHandlerOptions

from support.browser import port_of
from support.domains import claim_domain
from support.manual import PAGES, blocks, name_of
from support.processes import PATIENCE, Processes, wait_until

pytestmark = pytest.mark.timeout(600)

PYTHON = shlex.quote(sys.executable)
PROGRAMS = {
    "python": f'exec {PYTHON} "$@"',
    # A reader waits for the rig to start before typing the next command. This waits as long as it takes, too.
    "tankctl": f"""case $1 in status | set | stop | resume) set -- "$@" --timeout {PATIENCE} ;; esac
exec {PYTHON} -m tank_control "$@" """,
}
END_JOBS = "trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT"


@dataclass(eq=False)
class Terminals:
    """A command that runs until Ctrl-C, and what is typed meanwhile. Either may be empty."""

    page: str
    background: str = ""
    foreground: str = ""

    @property
    def needs_ros2(self):
        return self.background.startswith("ros2 ")


def terminals_of(page):
    found = []
    for kind, _, text in blocks(page):
        if kind == "sh background":
            found += [Terminals(name_of(page), line) for line in text.splitlines()]
        elif kind == "sh foreground":
            found = found or [Terminals(name_of(page))]
            found[-1].foreground += text
    return found


ALL = [terminals for page in PAGES for terminals in terminals_of(page)]


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    """For each of `ALL`: its domain, and its background and foreground processes."""
    programs = tmp_path_factory.mktemp("programs")
    for name, text in PROGRAMS.items():
        (programs / name).write_text(f"#!/bin/sh\n{text}\n")
        (programs / name).chmod(0o755)
    files = {title: text for page in PAGES for _, title, text in blocks(page) if title}
    shared = os.environ | {"PATH": f"{programs}:{os.environ['PATH']}"}
    if shared.pop("PYTHONDONTWRITEBYTECODE", ""):  # or compiling would be most of each command's work
        shared["PYTHONPYCACHEPREFIX"] = str(tmp_path_factory.mktemp("bytecode"))

    def start(terminals):
        folder, domain = tmp_path_factory.mktemp("terminals"), claim_domain()
        for title, text in files.items():
            (folder / title).write_text(text, "utf-8")
        variables = shared | {"ROS_DOMAIN_ID": str(domain)}

        def bash(before, script):
            return script and processes.start("bash", "-ec", before + script, cwd=folder, env=variables)

        return domain, bash("exec ", terminals.background), bash(f"{END_JOBS}\n", terminals.foreground)

    with Processes(tmp_path_factory.mktemp("logs")) as processes:
        yield {each: start(each) for each in ALL if shutil.which("ros2") or not each.needs_ros2}


def wait_for_a_controller(domain, process):
    context = rclpy.Context()
    rclpy.init(args=[], context=context, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("reader", context=context)
    try:
        wait_until(lambda: "controller" in node.get_node_names() or process.poll() is not None, "a controller")
    finally:
        node.destroy_node()
        context.shutdown()


def page_at(port):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    try:
        connection.request("GET", "/lab")
        return connection.getresponse().read().decode()
    finally:
        connection.close()


@pytest.mark.parametrize(
    "terminals",
    [
        pytest.param(each, marks=[pytest.mark.ros2_cli] * each.needs_ros2)
        for each in sorted(ALL, key=lambda each: each.foreground.count("\n"))  # the quick ones are ended first
    ],
    ids=lambda each: f"{each.page}: {each.background or each.foreground.splitlines()[0]}",
)
def test_the_commands_succeed_and_ctrl_c_ends_them_quietly(terminals, started):
    domain, background, foreground = started[terminals]
    if foreground:
        assert foreground.finish(5 * PATIENCE) == 0, foreground.output()
        assert "Traceback" not in foreground.output()
    if not background:
        return
    if "dashboard" in terminals.background:
        assert "Stop all" in page_at(port_of(background))
    if not (foreground or terminals.background.startswith("tankctl dashboard")):
        wait_for_a_controller(domain, background)
    assert background.poll() is None, background.output()
    os.killpg(background.pid, signal.SIGINT)
    assert background.finish() == 0, background.output()
    assert "Traceback" not in background.output()
