"""`tankctl compare`: one table and one plot for several runs."""

import argparse
import json
import logging
import sys

from tank_control.cli import options, runs

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    runs.add_runs(parser, "experiments", "EXPERIMENT")
    options.add_sweep(parser, "run once")
    parser.add_argument("--json", action="store_true", help="print the figures in SI units in place of the table")
    options.add_out(parser, "compare.png and compare.csv")


def run(arguments: argparse.Namespace) -> int:
    from tank_control.analysis.comparison import COMPARISON_FILES, Comparison
    from tank_control.analysis.runs import gather
    from tank_control.cli.run_report import wrote
    from tank_control.files.writing import in_folder, reserve, write_text

    folder = arguments.out
    with reserve(in_folder(folder, COMPARISON_FILES)):
        changes = options.changes_of(arguments)
        sweep = options.sweep_of(arguments)
        read = runs.reader_of(arguments)
        comparison = Comparison.of(gather(arguments.experiments, changes, sweep, overlay=arguments.overlay, read=read))
        print(json.dumps(comparison.as_dict()) if arguments.json else comparison)
        for label, result in comparison.results.items():
            if failure := result.summary["first_failure"]:
                _log.warning("%s: first failed solve %s", label, failure)
        if folder is not None:
            write_text(folder / "compare.csv", comparison.as_csv())
            comparison.plot(folder / "compare.png")
            print(wrote(folder, "compare.csv", "compare.png"), file=sys.stderr if arguments.json else sys.stdout)
    return 1 if comparison.problems else 0
