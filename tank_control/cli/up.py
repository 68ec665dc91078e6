"""`tankctl up`: the real nodes over real topics, with no `ros2 launch`."""

import argparse
import contextlib
import math
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tank_control.cli import options
from tank_control.errors import InputError
from tank_control.progress import Progress
from tank_control.ros.discovery import choose_range
from tank_control.ros.distribution import refuse_old_ros
from tank_control.terminal import report_error

if TYPE_CHECKING:
    from tank_control.nodes.logger import LoggerNode

_FOR_A_RIG = ("plant", "nodes", "namespace", "out")
_FOR_A_LAB = ("host", "processes")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("experiment", metavar="EXPERIMENT", help="an experiment or a lab: a shipped name or a file")
    options.add_set(parser)
    parser.add_argument("--speed", metavar="X|max", help="the simulator's multiple of real time (default: 1)")
    parser.add_argument(
        "--record", type=Path, metavar="DIR", help="record a bag in this new folder; one a rig in a lab"
    )
    parser.add_argument("--dashboard", action="store_true", help="serve the web page too")
    parser.add_argument(
        "--signals", action="store_true", help="publish each signal under its own name, for ROS's plots"
    )
    rig = parser.add_argument_group("for an experiment")
    rig.add_argument("--plant", choices=("simulator", "hardware"), help="default: simulator")
    rig.add_argument("--nodes", metavar="A,B", help="only these of the plant, estimator, controller and reference")
    rig.add_argument("--namespace", metavar="NS", help="the rig's namespace")
    options.add_out(rig)
    lab = parser.add_argument_group("for a lab")
    lab.add_argument("--host", metavar="NAME", help="which of the file's hosts this PC is (default: its host name)")
    lab.add_argument("--processes", type=int, metavar="N", help="how many the rigs with no hardware share (default: 8)")


def run(arguments: argparse.Namespace) -> int:
    from tank_control.experiments.lab import is_lab
    from tank_control.results.folder import reserve_run

    refuse_old_ros()
    lab = is_lab(arguments.experiment)
    for flag in _FOR_A_RIG if lab else _FOR_A_LAB:
        if getattr(arguments, flag) is not None:
            fix = 'Use --record, and then "tankctl export".' if flag == "out" else "Leave it out."
            kinds = ("an experiment", "a lab file") if lab else ("a lab file", "an experiment")
            raise InputError(f"is for {kinds[0]}, but {arguments.experiment} is {kinds[1]}. {fix}", source=f"--{flag}")
    if lab:
        return _run_lab(arguments)
    with reserve_run(arguments.out):
        return _run_rig(arguments)


def _run_rig(arguments: argparse.Namespace) -> int:
    from tank_control.deployment.plan import NodeSpec, plan_rig
    from tank_control.experiments.deployment import PLANTS
    from tank_control.results.log import RunLog

    specs = plan_rig(
        arguments.experiment,
        options.changes_of(arguments),
        plant=arguments.plant or "simulator",
        nodes=None if arguments.nodes is None else arguments.nodes.replace(",", " ").split(),
        namespace=arguments.namespace or "",
        speed=arguments.speed,
        record=arguments.record,
        signals=arguments.signals,
    )
    experiment = options.experiment_of(arguments)
    names = [spec.executable for spec in specs]

    from tank_control.deployment.composition import compose
    from tank_control.deployment.executor_thread import create_node
    from tank_control.nodes.logger import LoggerNode
    from tank_control.ros.process import Ending

    # With a plant elsewhere, there may be further runs, unless this one is to be written out.
    last = experiment.last_step
    ends_by_itself = arguments.out and set(PLANTS).isdisjoint(names)
    until = last if last is not None and ends_by_itself else math.inf
    loggers: list[LoggerNode] = []
    publishers: dict[str, Any] = {}

    def create(spec: NodeSpec) -> Any:
        if spec.executable != "logger":
            node = create_node(spec)
            publishers.update(getattr(node, "signal_publishers", {}))
            return node
        # Made last, so that an earlier run.csv is kept if a node cannot start.
        log = RunLog(experiment, arguments.out, simulated="simulator" in names)
        loggers.append(LoggerNode(log, publishers, until, namespace=spec.namespace))
        return loggers[0]

    def ended() -> bool:
        progress.update(loggers[0].step if loggers else 0)
        return ending.asked

    print(f"Starting {', '.join(spec.name for spec in specs)}. {choose_range(lab=False)}", file=sys.stderr)
    with Ending() as ending:
        try:
            with _dashboard(arguments), Progress(experiment.name, last) as progress:
                compose([*specs, NodeSpec("logger", specs[0].namespace, {})], ended, create=create)
        finally:  # what was run before a failure is kept
            status = _finish(loggers[0]) if loggers else 0
    return status


def _finish(logger: "LoggerNode") -> int:
    from tank_control.cli.run_report import finish_run

    log = logger.log
    if logger.fault:
        finish_run(log)  # the printed summary is still whole
        return report_error(logger.fault)
    if log.summary.as_dict()["steps"]:
        return finish_run(log)
    log.close()
    if log.folder is not None:  # an empty run.csv would be taken for a recording, and bar the folder
        for name in ("run.csv", "summary.json", "run.png"):
            (log.folder / name).unlink(missing_ok=True)
    print("No measurement arrived.", file=sys.stderr)
    return 0


def _run_lab(arguments: argparse.Namespace) -> int:
    from tank_control.deployment.plan import plan_lab
    from tank_control.experiments.deployment import read_speed
    from tank_control.experiments.lab import load_lab

    if arguments.processes is not None and arguments.processes < 1:
        raise InputError(f"is {arguments.processes}, but must be at least 1.", source="--processes")
    read_speed(1.0 if arguments.speed is None else arguments.speed)
    lab = load_lab(arguments.experiment)
    changes = options.changes_of(arguments)
    specs, faults = plan_lab(
        lab, arguments.host, changes, speed=arguments.speed, record=arguments.record, signals=arguments.signals
    )
    for fault in faults:
        report_error(fault)
    if specs:
        from tank_control.deployment.lab_processes import DEFAULT_PROCESSES, run_lab
        from tank_control.ros.process import Ending

        real = [f"/{name}" for name, rig in lab.rigs.items() if rig.plant == "hardware"]
        rigs = ", ".join(dict.fromkeys(spec.namespace for spec in specs))
        print(f"Starting {len(specs)} nodes of {rigs}. {choose_range(lab=True)}", file=sys.stderr)
        with Ending() as ending, _dashboard(arguments, "--lab", lab.source):
            if not run_lab(specs, real, ending, arguments.processes or DEFAULT_PROCESSES):
                return 1
    return 2 if faults else 0


@contextlib.contextmanager
def _dashboard(arguments: argparse.Namespace, *flags: str) -> Iterator[None]:
    """Serve the page meanwhile, if it was asked for: from another process, so that the loop never depends on it."""
    if not arguments.dashboard:
        yield
        return
    server = subprocess.Popen([sys.executable, "-m", "tank_control", "dashboard", *flags], stdin=subprocess.DEVNULL)
    try:
        yield
    finally:
        server.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            server.wait(5)
        server.kill()
        server.wait()
