"""What the commands that read a bag share."""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tank_control.terminal import printable

if TYPE_CHECKING:
    from tank_control.experiments.experiment import Experiment
    from tank_control.recording.bags.bag import Bag, Run

_log = logging.getLogger(__name__)


def add_bag(parser: argparse.ArgumentParser) -> None:
    """BAG."""
    parser.add_argument("bag", type=Path, metavar="BAG", help="a bag's folder, or its .mcap or .db3 file")


def add_choice(parser: argparse.ArgumentParser) -> None:
    """The flags that choose among a bag's runs, and `--experiment`."""
    parser.add_argument("--namespace", metavar="NS", help="only this rig, of a bag with several")
    parser.add_argument("--run", dest="number", type=int, metavar="N", help="only the plant's Nth start, from 1")
    parser.add_argument(
        "--experiment", metavar="EXPERIMENT", help="the one that ran, for a recording that has no settings"
    )


def stand_in_of(arguments: argparse.Namespace) -> "Experiment | None":
    """The experiment of `--experiment`."""
    from tank_control.experiments.loading import load_experiment

    return None if arguments.experiment is None else load_experiment(arguments.experiment).check()


def folders_of(runs: "Sequence[Run]", out: Path) -> "dict[Run, Path]":
    """Where each run goes: a folder for each rig if there are several, with its longest run, and runN below it."""
    namespaces = {run.namespace for run in runs}
    folders = {}
    for run in runs:
        rig_folder = out / run.namespace.lstrip("/") if len(namespaces) > 1 else out
        longest = max((each for each in runs if each.namespace == run.namespace), key=lambda each: each.length)
        folders[run] = rig_folder if run is longest else rig_folder / f"run{run.number}"
    return folders


def title_of(bag: "Bag", run: "Run") -> str:
    """Which of the bag's runs it is."""
    return f"Rig {run.namespace}, run {run.number} of {len(bag.runs_of(run.namespace))}"


def warn_of_faults(bag: "Bag") -> None:
    """Say what was not read."""
    for sentence in bag.findings.cut:
        _log.warning("%s, and was read up to the cut.", printable(sentence))
    for sentence in bag.damage:
        _log.warning("%s.", sentence)
    for run, step in bag.contradicted.items():
        fix = "A plant that starts again must take a new value of run."
        _log.warning("%s has different readings for step %d; the first are used. %s", title_of(bag, run), step, fix)
