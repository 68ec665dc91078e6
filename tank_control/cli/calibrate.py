"""`tankctl calibrate`: measure a rig's sensors and pumps, and write them into its experiment."""

import argparse
import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tank_control.cli.options import add_experiment, changes_of
from tank_control.errors import InputError, RunError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import load_experiment
from tank_control.files.kinds import Kind
from tank_control.files.shipped import shipped_folder
from tank_control.files.writing import reserve
from tank_control.hardware.calibration.procedure import STAGES, calibrate
from tank_control.hardware.calibration.saving import merged, save_hardware
from tank_control.hardware.exits import orderly_exit
from tank_control.hardware.ports.port import Port
from tank_control.hardware.wiring import port_of

_ITSELF = Kind("the experiment", lambda path: True)
_NEW_FILE = Kind("a new experiment", lambda path: False)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags."""
    add_experiment(parser)
    parser.add_argument("--only", choices=STAGES, help="do just this stage (default: the sensors, then the pumps)")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write a new file instead of changing EXPERIMENT")
    parser.add_argument("--namespace", default="/", help="where relative topics are, with the protocol topics")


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
    source = Path(experiment.source)
    target = _target(experiment, arguments.out)
    # The calibration holds only with the port, channels and scales that it was made with.
    found = _set_by_flags(load_experiment(source, _without_hardware(flags)).file.hardware, experiment.file.hardware)
    with (
        reserve({target: _ITSELF if target == source else _NEW_FILE}),
        orderly_exit(),
        _port(experiment, arguments.namespace) as port,
        experiment.blame(""),
        contextlib.closing(calibrate(experiment.rig, experiment.hardware, port, _Console(), arguments.only)) as results,
    ):
        for changes in results:
            found = merged(found, changes)
            save_hardware(target, found, source)
            print(f"Saved in {target}.", flush=True)
            if target.is_file():
                source = target
    return 0


@contextlib.contextmanager
def _port(experiment: Experiment, namespace: str) -> Iterator[Port]:
    """The line to the device. ROS is started only for topics."""
    with contextlib.ExitStack() as stack:

        def topic_device() -> Any:
            from tank_control.ros.discovery import choose_range
            from tank_control.ros.process import ros
            from tank_control.ros.topic_device import TopicDevice

            print(choose_range(lab=False), flush=True)
            stack.enter_context(ros())
            return TopicDevice(experiment, namespace, calibrating=True)

        yield port_of(experiment, topic_device)


def _without_hardware(flags: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flags.items() if key.split(".")[0] != "hardware"}


def _set_by_flags(written: dict[str, Any], used: dict[str, Any]) -> dict[str, Any]:
    """The keys of `used` that differ from those `written`, at any depth."""
    changed = {}
    for key, value in used.items():
        old = written.get(key)
        if old != value:
            changed[key] = _set_by_flags(old, value) if isinstance(old, dict) and isinstance(value, dict) else value
    return changed


def _target(experiment: Experiment, out: Path | None) -> Path:
    """The file to write, checked before any work is done."""
    source = Path(experiment.source)
    is_shipped = source.resolve().is_relative_to(shipped_folder())
    if out is None or (out.exists() and out.samefile(source)):
        if is_shipped:
            raise InputError(
                f"{experiment.name} is shipped, and stays as it is. Name a file of your own: --out my_rig.yaml."
            )
        return source
    if out.is_file() and out.stat().st_size:
        raise InputError("exists already. Calibrate that file itself, or choose another name.", source=str(out))
    if not is_shipped and out.resolve().parent != source.parent.resolve():
        cause = f"must be beside {source}, so that the files which it names are still found."
        raise InputError(cause, source=str(out))
    return out
