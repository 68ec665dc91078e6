"""What the commands that take recorded runs share."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from tank_control.cli import bags, options

if TYPE_CHECKING:
    from tank_control.results.result import Result


def add_runs(parser: argparse.ArgumentParser, name: str, metavar: str) -> None:
    """The runs, `--set`, `--overlay`, and the flags that choose among a bag's runs."""
    parser.add_argument(name, nargs="+", metavar=metavar, help="run folders, bags, experiment files or shipped names")
    options.add_set(parser)
    parser.add_argument(
        "--overlay",
        action="store_true",
        help="add the closed-loop simulation of each recorded run, and say how far apart they are",
    )
    bags.add_choice(parser)


def reader_of(arguments: argparse.Namespace) -> "Callable[[Path], Result]":
    """Opens a recorded run as the flags of `add_runs` ask."""
    from tank_control.analysis.recorded import load_run

    stand_in = bags.stand_in_of(arguments)
    return partial(load_run, experiment=stand_in, namespace=arguments.namespace, number=arguments.number)
