"""`tankctl calibrate`: measure a rig's sensors and pumps, and write them into its experiment."""

import argparse
import contextlib
import os
import shutil
from pathlib import Path
from typing import Any

from tank_control.cli.options import add_experiment, changes_of
from tank_control.errors import InputError, RunError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import load_experiment
from tank_control.files.shipped import shipped_folder
from tank_control.hardware.calibration.procedure import calibrate
from tank_control.hardware.calibration.saving import merged, save_hardware
from tank_control.hardware.exits import orderly_exit
from tank_control.hardware.port import SerialPort


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags."""
    add_experiment(parser)
    parser.add_argument("--only", choices=("sensors", "pumps"), help="calibrate just these")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write a new file instead of changing EXPERIMENT")


class _Console:
    def say(self, text: str) -> None:
        print(text, flush=True)

    def ask(self, question: str) -> str:
        try:
            return input(f"{question} ").strip()
        except EOFError:
            raise RunError("The answers ended before the calibration did. What was finished is saved.") from None


def run(arguments: argparse.Namespace) -> int:
    """Guide the user, and save each result as it comes."""
    flags = changes_of(arguments)
    experiment = load_experiment(arguments.experiment, flags)
    rig, settings = experiment.rig, experiment.hardware
    source, target = Path(experiment.source), _target(experiment, arguments.out)
    # The calibration holds only with the port, channels and scales that it was made with.
    found = _set_by_flags(load_experiment(source, _without_hardware(flags)).file.hardware, experiment.file.hardware)
    results = calibrate(rig, settings, SerialPort(settings), _Console(), arguments.only)
    with orderly_exit(), experiment.blame(""), contextlib.closing(results):
        for changes in results:
            if not target.exists():
                shutil.copyfile(source, target)
            found = merged(found, changes)
            save_hardware(target, found)
            print(f"Saved in {target}.", flush=True)
    return 0


def _without_hardware(flags: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flags.items() if key.split(".")[0] != "hardware"}


def _set_by_flags(written: dict[str, Any], used: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _set_by_flags(old, value) if isinstance(old, dict) and isinstance(value, dict) else value
        for key, value in used.items()
        if (old := written.get(key)) != value
    }


def _target(experiment: Experiment, out: Path | None) -> Path:
    """The file to write, checked before any work is done."""
    source = Path(experiment.source)
    is_shipped = source.resolve().is_relative_to(shipped_folder())
    in_place = out is None or (out.exists() and out.samefile(source))
    if in_place and is_shipped:
        raise InputError(
            f"{experiment.name} is shipped, and stays as it is. Name a file of your own: --out my_rig.yaml."
        )
    if out is not None and not in_place:
        if os.path.lexists(out):
            raise InputError("exists already. Calibrate that file itself, or choose another name.", source=str(out))
        if not is_shipped and out.resolve().parent != source.parent.resolve():
            cause = f"must be beside {source}, so that the files which it names are still found."
            raise InputError(cause, source=str(out))
    target = out or source
    if not os.access(target.resolve().parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise InputError("cannot be written. Check that its folder exists, and the permissions.", source=str(target))
    return target
