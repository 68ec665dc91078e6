"""The arguments that several commands have."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tank_control.experiments.experiment import Experiment


def add_experiment(parser: argparse.ArgumentParser) -> None:
    """EXPERIMENT and `--set`."""
    parser.add_argument("experiment", metavar="EXPERIMENT", help="a shipped name or a file")
    add_set(parser)


def add_set(parser: argparse.ArgumentParser) -> None:
    """`--set`, which `changes_of` reads."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a setting, as in controller.horizon=20; may be repeated",
    )


def add_out(
    parser: "argparse._ActionsContainer", what: str = "run.csv, summary.json and run.png", *, required: bool = False
) -> None:
    """`--out`."""
    parser.add_argument("--out", type=Path, metavar="DIR", required=required, help=f"the folder for {what}")


def changes_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The `--set` flags by dotted key."""
    from tank_control.experiments.overrides import parse_assignments

    return parse_assignments(arguments.set)


def experiment_of(arguments: argparse.Namespace) -> "Experiment":
    """The experiment that `add_experiment`'s arguments name."""
    from tank_control.experiments.loading import load_experiment

    return load_experiment(arguments.experiment, changes_of(arguments))
