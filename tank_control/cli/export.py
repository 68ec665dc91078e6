"""`tankctl export`: a bag as run.csv, summary.json and run.png."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from tank_control.cli import bags, options
from tank_control.progress import Progress

if TYPE_CHECKING:
    from tank_control.experiments.experiment import Experiment
    from tank_control.recording.bags.bag import Bag, Run

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    bags.add_bag(parser)
    options.add_out(parser, required=True)
    bags.add_choice(parser)


def run(arguments: argparse.Namespace) -> int:
    from tank_control.recording.bags.bag import Bag

    stand_in, bag = bags.stand_in_of(arguments), Bag(arguments.bag)
    export_runs(bag, bag.runs_of(arguments.namespace, arguments.number), arguments.out, stand_in)
    bags.warn_of_faults(bag)
    return 0


def export_runs(bag: "Bag", runs: "list[Run]", out: Path, stand_in: "Experiment | None") -> None:
    """Write each run into its folder below `out`."""
    from tank_control.cli.run_report import finish_run
    from tank_control.recording.bags.definitions import TRUE_STATE
    from tank_control.recording.bags.recorded_settings import RecordedSettings
    from tank_control.recording.bags.samples import samples
    from tank_control.results.log import RunLog, prepare_folder

    folders = bags.folders_of(runs, out)
    settings = {chosen: RecordedSettings(bag, chosen, stand_in=stand_in) for chosen in runs}
    experiments = {chosen: settings[chosen].first() for chosen in runs}
    for folder in folders.values():  # so that a refusal comes before any work
        prepare_folder(folder)
    for chosen, folder in folders.items():
        log = RunLog(experiments[chosen], folder, simulated=bool(chosen.counts[TRUE_STATE]))
        log.summary.settings = settings[chosen].resolved()
        rows = 0
        with Progress(f"Exporting {bag.path.name}", chosen.length) as progress:
            for sample in samples(bag.steps([chosen])):
                log.add(sample)
                progress.update(rows := rows + 1)
        if len(bag.runs) > 1:
            print(f"{bags.title_of(bag, chosen)}:")
        finish_run(log)
        if (lacking := chosen.last - chosen.first + 1 - rows) > 0:
            _log.warning("The bag lacks the measurements of %d steps, which have no row.", lacking)
