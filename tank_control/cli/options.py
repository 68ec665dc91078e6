"""The arguments that several commands have."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tank_control.errors import InputError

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


def add_sweep(parser: argparse.ArgumentParser, action: str) -> None:
    """`--sweep`, which `sweep_of` reads. `action` is what the command does for each value."""
    parser.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=A,B,...",
        help=f"{action} for each value, as in controller.rho=1,2,5; if repeated, for each combination",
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


def sweep_of(arguments: argparse.Namespace) -> dict[str, list[Any]]:
    """The values of each `--sweep` flag by dotted key."""
    from tank_control.files.documents import parse_yaml

    sweep: dict[str, list[Any]] = {}
    for flag in arguments.sweep:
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


def experiment_of(arguments: argparse.Namespace) -> "Experiment":
    """The experiment that `add_experiment`'s arguments name."""
    from tank_control.experiments.loading import load_experiment

    return load_experiment(arguments.experiment, changes_of(arguments))
