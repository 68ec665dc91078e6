"""`tankctl export`: a bag as run.csv, summary.json and run.png."""

import argparse
import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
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

    stand_in = bags.stand_in_of(arguments)
    bag = Bag(arguments.bag)
    folders = bags.folders_of(bag.runs_of(arguments.namespace, arguments.number), arguments.out)
    with reserve_runs(folders.values()):
        export_runs(bag, folders, stand_in)
    bags.warn_of_faults(bag)
    return 0


@contextmanager
def reserve_runs(folders: Iterable[Path]) -> Iterator[None]:
    """Hold all the folders, so that a refusal comes before any work."""
    from tank_control.results.folder import reserve_run

    with ExitStack() as stack:
        for folder in folders:
            stack.enter_context(reserve_run(folder))
        yield


def export_runs(bag: "Bag", folders: "dict[Run, Path]", stand_in: "Experiment | None") -> None:
    """Write each run into its folder, which is reserved."""
    from tank_control.cli.run_report import finish_run
    from tank_control.recording.bags.definitions import TRUE_STATE
    from tank_control.recording.bags.recorded_settings import RecordedSettings
    from tank_control.recording.bags.samples import samples
    from tank_control.results.log import RunLog

    settings = {chosen: RecordedSettings(bag, chosen, stand_in=stand_in) for chosen in folders}
    experiments = {chosen: settings[chosen].first() for chosen in folders}
    for chosen, folder in folders.items():
        log = RunLog(experiments[chosen], folder, simulated=bool(chosen.counts[TRUE_STATE]))
        log.summary.settings = settings[chosen].resolved()
        for announcement in bag.announcements.get(chosen.namespace, []):
            log.summary.timeline.announce(announcement)
        rows = 0
        with Progress(f"Exporting {bag.path.name}", chosen.length) as progress:
            for sample in samples(bag.steps([chosen])):
                log.add(sample)
                rows += 1
                progress.update(rows)
        if len(bag.runs) > 1:
            print(f"{bags.title_of(bag, chosen)}:")
        finish_run(log)
        if (lacking := chosen.last - chosen.first + 1 - rows) > 0:
            _log.warning("The bag lacks the measurements of %d steps, which have no row.", lacking)
