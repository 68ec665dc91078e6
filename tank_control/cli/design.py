"""`tankctl design`: a rig's model and, for an experiment, its gains, poles and margins."""

import argparse
import json
import sys
from pathlib import Path

from tank_control.cli import options
from tank_control.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("subject", metavar="RIG_OR_EXPERIMENT", help="a shipped name or a file")
    options.add_set(parser)
    parser.add_argument(
        "--level-unit",
        metavar="UNIT",
        help='the unit of levels in G(s) and K(s): cm, or for sensor volts the gain, as in "6.024 cm/V" (default: SI)',
    )
    options.add_sweep(parser, "give a row of zeros and margins")
    parser.add_argument("--together", action="store_true", help="move all swept keys in step, not in each combination")
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the text")
    options.add_out(parser, "report.html, its plots and design.json; with --sweep, for sweep.png and sweep.json")


def run(arguments: argparse.Namespace) -> int:
    if arguments.sweep:
        return _sweep(arguments)
    if arguments.together:
        raise InputError("has no effect without --sweep.", source="--together")
    from tank_control.analysis.design import design

    found = design(arguments.subject, options.changes_of(arguments), level_unit=arguments.level_unit)
    print(json.dumps(found.as_dict()) if arguments.json else found)
    if arguments.out is not None:
        from tank_control.analysis.design_report import write_report

        _say_written(write_report(found, arguments.out), arguments)
    return 0


def _sweep(arguments: argparse.Namespace) -> int:
    from tank_control.analysis.design_sweep import sweep_design, sweep_table

    if arguments.level_unit:
        raise InputError("has no effect with --sweep, which shows no transfer functions.", source="--level-unit")
    changes = options.changes_of(arguments)
    rows = sweep_design(arguments.subject, changes, options.sweep_of(arguments), together=arguments.together)
    print(json.dumps({"sweep": rows}) if arguments.json else sweep_table(rows))
    if arguments.out is not None:
        from tank_control.analysis.design_report import write_sweep

        _say_written(write_sweep(Path(arguments.subject).stem, rows, arguments.out), arguments)
    return 0


def _say_written(path: Path, arguments: argparse.Namespace) -> None:
    print(f"\nWrote {path}", file=sys.stderr if arguments.json else sys.stdout)
