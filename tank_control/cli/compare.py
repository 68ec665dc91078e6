"""`tankctl compare`: one table and one plot for several runs."""

import argparse
import json
import logging
import sys
from typing import Any

from tank_control.cli import options, runs
from tank_control.errors import InputError

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    runs.add_runs(parser, "experiments", "EXPERIMENT")
    parser.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=A,B,...",
        help="run once for each value, as in controller.rho=1,2,5; if repeated, once for each combination",
    )
    parser.add_argument("--json", action="store_true", help="print the figures in SI units in place of the table")
    options.add_out(parser, "compare.png and compare.csv")


def _sweep(flags: list[str]) -> dict[str, list[Any]]:
    from tank_control.files.documents import parse_yaml

    sweep: dict[str, list[Any]] = {}
    for flag in flags:
        key, _, text = (part.strip() for part in flag.partition("="))
        if not key or not text:
            raise InputError(f'"{flag}" is not KEY=A,B,..., as in controller.rho=1,2,5.', source="--sweep")
        if key in sweep:
            raise InputError("is swept twice. Give all its values at once.", key=key, source="--sweep")
        try:
            values = parse_yaml(f"[{text}]")
        except InputError as error:
            raise error.within(key=key, source="--sweep") from None
        if not isinstance(values, list):
            raise InputError("is not a list of values. Separate them by commas.", key=key, source="--sweep")
        sweep[key] = values[0] if len(values) == 1 and isinstance(values[0], list) else values  # also KEY=[A, B]
    return sweep


def run(arguments: argparse.Namespace) -> int:
    from tank_control.analysis.comparison import COMPARISON_FILES, Comparison
    from tank_control.analysis.runs import gather
    from tank_control.files.writing import in_folder, reserve, write_text

    folder = arguments.out
    with reserve(in_folder(folder, COMPARISON_FILES)):
        changes = options.changes_of(arguments)
        sweep = _sweep(arguments.sweep)
        read = runs.reader_of(arguments)
        comparison = Comparison.of(gather(arguments.experiments, changes, sweep, overlay=arguments.overlay, read=read))
        print(json.dumps(comparison.as_dict()) if arguments.json else comparison)
        for label, result in comparison.results.items():
            if failure := result.summary["first_failure"]:
                _log.warning("%s: first failed solve %s", label, failure)
        if folder is not None:
            write_text(folder / "compare.csv", comparison.as_csv())
            comparison.plot(folder / "compare.png")
            print(f"Wrote compare.csv and {folder / 'compare.png'}", file=sys.stderr if arguments.json else sys.stdout)
    return 1 if comparison.problems else 0
