"""`tankctl replay`: recompute a bag, or answer its measurements with other settings."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tank_control.cli import bags, options
from tank_control.errors import InputError
from tank_control.files.kinds import json_kind
from tank_control.files.writing import in_folder, reserve, write_json

if TYPE_CHECKING:
    from tank_control.recording.bags.bag import Bag, Run
    from tank_control.recording.bags.recorded_settings import RecordedSettings

NOT_CLOSED = "The plant did not react to these commands: the measurements are the recorded ones."
_VERDICT_FILE = {"replay.json": json_kind("a replay's verdict", "outcome", "tolerance", "runs")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    bags.add_bag(parser)
    options.add_set(parser)
    options.add_out(parser, "replay.json and the run's files; with --set, those of the other settings")
    bags.add_choice(parser)
    parser.add_argument(
        "--trust",
        action="append",
        default=[],
        metavar="MODULE:CLASS",
        help="import this class of your own, which the bag names; may be repeated",
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        metavar="SHARE",
        help="of each quantity's range; default: 0 for a bag from a machine like this, else 1e-6",
    )


def run(arguments: argparse.Namespace) -> int:
    from tank_control.cli.export import export_runs, reserve_runs
    from tank_control.recording.bags.bag import Bag
    from tank_control.recording.bags.recorded_settings import RecordedSettings
    from tank_control.recording.replay.verify import verify

    if arguments.tolerance is not None and not 0 <= arguments.tolerance < 1:
        raise InputError("must be a share from 0 to below 1, such as 1e-6.", key="--tolerance")
    changes = options.changes_of(arguments)
    stand_in = bags.stand_in_of(arguments)
    trusted = frozenset(arguments.trust)
    bag = Bag(arguments.bag)
    runs = bag.runs_of(arguments.namespace, arguments.number)
    folders = bags.folders_of(runs, arguments.out) if arguments.out else {}
    if changes:
        with reserve_runs(folders.values()):
            for chosen in runs:
                settings = RecordedSettings(bag, chosen, trusted, stand_in)
                _show_what_if(bag, chosen, settings, changes, folders.get(chosen))
        bags.warn_of_faults(bag)
        print(NOT_CLOSED)
        return 0
    with reserve(in_folder(arguments.out, _VERDICT_FILE)), reserve_runs(folders.values()):
        export_runs(bag, folders, stand_in)
        verdict = verify(bag, runs, trusted=trusted, stand_in=stand_in, tolerance=arguments.tolerance)
        print(verdict.describe())
        if arguments.out:
            write_json(arguments.out / "replay.json", verdict.as_dict())
    if verdict.refusal and verdict.outcome == "refused":
        raise verdict.refusal
    return 0 if verdict.outcome in ("match", "match in part") else 1


def _show_what_if(
    bag: "Bag", chosen: "Run", settings: "RecordedSettings", changes: dict[str, Any], folder: Path | None
) -> None:
    from tank_control.cli.run_report import wrote
    from tank_control.progress import Progress
    from tank_control.recording.bags.samples import samples
    from tank_control.recording.replay.deviation import Deviation
    from tank_control.recording.replay.what_if import WhatIf
    from tank_control.results.folder import RUN_PLOT, WHAT_IF_PLANT
    from tank_control.results.log import RunLog

    other = WhatIf(settings, changes)
    log = None
    deviation = Deviation(other.experiment.rig)
    with Progress(f"Replaying {bag.path.name}", chosen.length) as progress:
        for done, recorded in enumerate(samples(bag.steps([chosen]))):
            answered = other.answer(recorded)  # first, so that settings which cannot be designed leave no files
            log = log or RunLog(other.experiment, folder, simulated=False)
            log.add(answered)
            deviation.add(recorded, answered)
            progress.update(done)
    if log is None:
        raise InputError("has no measurement that can be read.", source=str(bag.path))
    log.summary.settings = other.resolved()
    summary = log.close()
    told = ", ".join(f"{key}={value}" for key, value in changes.items())
    print(f"{bags.title_of(bag, chosen)}: {summary['steps']} steps with {told}\n{deviation.describe()}")
    if summary["first_failure"]:
        print(f"  first failed solve {summary['first_failure']}")
    if folder is not None:
        from tank_control.analysis.figures import save
        from tank_control.analysis.replay_plot import draw_other

        about = {"plant": WHAT_IF_PLANT, "note": NOT_CLOSED, "changes": changes, "deviation": deviation.as_dict()}
        write_json(folder / "summary.json", summary | about)
        save(draw_other(log.thinned(), deviation.recorded_rows(), told), folder / "run.png", RUN_PLOT)
        print(wrote(folder, "run.csv", "summary.json", "run.png"))
