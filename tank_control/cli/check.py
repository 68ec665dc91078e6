"""`tankctl check`: each of an experiment's specs, with its value."""

import argparse
import json
from pathlib import Path

from tank_control.cli import options
from tank_control.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_experiment(parser)
    parser.add_argument("--run", dest="recording", type=Path, metavar="RUN", help="judge this run folder or bag")
    parser.add_argument(
        "--from",
        dest="since",
        type=float,
        default=0.0,
        metavar="S",
        help="leave out what that run does before S seconds",
    )
    parser.add_argument("--namespace", metavar="NS", help="the rig, of a bag with several")
    parser.add_argument("--draws", type=int, metavar="N", help="take each spec's worst value over N random plants")
    parser.add_argument("--workers", type=int, metavar="N", help="processes for the draws (default: one a core)")
    parser.add_argument("--group", metavar="NAME", help="simulate the plant that tankctl mark --groups gives this name")
    parser.add_argument("--json", action="store_true", help="print the values in SI units in place of the table")


def run(arguments: argparse.Namespace) -> int:
    from tank_control.analysis.recorded import load_run
    from tank_control.course.checking import check

    experiment = options.experiment_of(arguments)
    recording = None
    if arguments.recording is not None:
        recording = load_run(arguments.recording, experiment, namespace=arguments.namespace)
    elif arguments.namespace is not None:
        raise InputError("chooses a rig in a bag, so it needs --run too.", key="--namespace")
    changes = {} if arguments.group is None else {"simulation.uncertainty.group": arguments.group}
    verdict = check(
        experiment, changes, run=recording, since=arguments.since, draws=arguments.draws, workers=arguments.workers
    )
    print(json.dumps(verdict.as_dict()) if arguments.json else verdict)
    return 0 if verdict.passed else 1
