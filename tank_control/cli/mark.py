"""`tankctl mark`: each submission's controller and estimator, on the assignment's own rig and scenario."""

import argparse
from pathlib import Path

from tank_control.cli import options
from tank_control.errors import InputError
from tank_control.terminal import aligned


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("experiment", metavar="ASSIGNMENT", help="an experiment with specs")
    parser.add_argument("submissions", nargs="+", type=Path, metavar="SUBMISSION", help="files, or a folder for each")
    options.add_out(parser, "marks.csv and a report for each submission", required=True)
    options.add_set(parser)
    parser.add_argument(
        "--run-code",
        action="store_true",
        help="run students' Python. This is no sandbox: it can do whatever you can, to your files too",
    )
    parser.add_argument("--time-limit", type=float, default=60.0, metavar="S", help="for each submission (default: 60)")
    parser.add_argument("--memory-limit", type=float, default=1024.0, metavar="MB", help="likewise (default: 1024)")
    parser.add_argument(
        "--groups", action="store_true", help="draw a plant from each submission's name, and write answer_key.csv"
    )
    parser.add_argument("--workers", type=int, metavar="N", help="submissions at a time (default: one a core)")


def run(arguments: argparse.Namespace) -> int:
    from tank_control.course.limited_processes import Limits
    from tank_control.course.marking import mark
    from tank_control.course.submissions import read_submissions
    from tank_control.simulation.workers import usable_cores

    workers = usable_cores() if arguments.workers is None else arguments.workers
    sizes = {"--time-limit": arguments.time_limit, "--memory-limit": arguments.memory_limit, "--workers": workers}
    for flag, size in sizes.items():
        if not 0 < size <= 1e7:
            raise InputError(f"is {size:g}, but must be above 0 and at most 1e7.", key=flag)
    assignment = options.experiment_of(arguments)
    submissions = read_submissions(arguments.submissions, assignment, arguments.run_code)
    limits = Limits(arguments.time_limit, arguments.memory_limit)
    marks = mark(assignment, submissions, arguments.out, limits, workers, arguments.groups)
    rows = [
        [each.submission, "pass" if each.passed else "FAIL", each.problem or ", ".join(each.failed)] for each in marks
    ]
    print(*aligned(rows, left=(0, 1, 2)), sep="\n")
    key = ", answer_key.csv" if arguments.groups else ""
    passed = sum(each.passed for each in marks)
    print(f"{passed} of {len(marks)} passed. Wrote the reports{key} and {arguments.out / 'marks.csv'}")
    return 0
