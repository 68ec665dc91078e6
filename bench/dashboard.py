"""32 rigs at 10 Hz: alone, then with the dashboard and five browsers, then with one of those stalled.

The browsers run at idle priority, since in a lab they are on other PCs. One shows the lab, and four a rig each.
The start is shown but not judged: the discovery of any new ROS process can cost the lab some steps.
"""

import contextlib
import os
import signal
import sys
import tempfile
from pathlib import Path

from _lab import SETTLE, megabytes, running_lab, spin

sys.path.append(str(Path(__file__).parents[1] / "test"))
from support.browser import Browser, start_dashboard
from support.processes import Processes

RIGS, BROWSERS = 32, 5
WINDOWS = 6  # of 20 s in each phase, so that the histories are full before the stall


def lower_session(pid, niceness):
    """Linux may share time between sessions before it looks at the priorities within them."""
    with contextlib.suppress(OSError):
        Path(f"/proc/{pid}/autogroup").write_text(str(niceness))


def idle():
    os.setsid()
    lower_session("self", 19)
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def main(folder, stack):
    lab, processes = stack.enter_context(running_lab(RIGS)), stack.enter_context(Processes(folder))

    def phase(name, pids):
        rows = [lab.measure(pids) for _ in range(WINDOWS)]
        late, steps, cores = (sum(row[key] for row in rows) for key in ("late", "steps", "cores"))
        server = f"; server {cores / WINDOWS:.2f} cores, MB " + " ".join(f"{row['memory']:.0f}" for row in rows)
        print(f"{name:20} {late:4.0f} of {steps:.0f} steps late{server if pids else ''}", flush=True)
        return late

    alone = phase("No dashboard", [])
    late_before = lab.counts()[1]
    server, address = start_dashboard(processes)
    lower_session(server.pid, os.getpriority(os.PRIO_PROCESS, server.pid))  # as when it is started with the lab
    browsers = [stack.enter_context(Browser(folder, preexec_fn=idle)) for _ in range(BROWSERS)]
    for number, browser in enumerate(browsers):
        browser.get(f"{address}/rig?name=rig{number}" if number else f"{address}/lab")
        browser.says("state", "Running")
    spin(lab.executor, SETTLE)
    print(f"{'While they all start':20} {lab.counts()[1] - late_before:4.0f} late, once", flush=True)
    watched, before = phase("Five browsers", [server.pid]), megabytes([server.pid])
    os.killpg(browsers[-1].service.process.pid, signal.SIGSTOP)
    stack.callback(os.killpg, browsers[-1].service.process.pid, signal.SIGCONT)
    stalled, growth = phase("One of them stalled", [server.pid]), megabytes([server.pid]) / before
    print(f"The server's memory after the stall is {growth:.2f} times that before it.")
    return int(max(watched, stalled) > alone or growth > 1.02)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as resources:
        status = main(Path(scratch), resources)
    sys.exit(status)
