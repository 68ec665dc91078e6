"""`tankctl design`: a rig's model and, for an experiment, its gains, poles and margins."""

import argparse
import json
import sys

from tank_control.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("subject", metavar="RIG_OR_EXPERIMENT", help="a shipped name or a file")
    options.add_set(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the text")
    options.add_out(parser, "report.html, its plots and design.json")


def run(arguments: argparse.Namespace) -> int:
    from tank_control.analysis.design import design

    found = design(arguments.subject, options.changes_of(arguments))
    print(json.dumps(found.figures) if arguments.json else found)
    if arguments.out is not None:
        from tank_control.analysis.design_report import write_report

        print(f"\nWrote {write_report(found, arguments.out)}", file=sys.stderr if arguments.json else sys.stdout)
    return 0
