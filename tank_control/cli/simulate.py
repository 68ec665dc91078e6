"""`tankctl simulate`: the offline loop."""

import argparse

from tank_control.cli import options
from tank_control.progress import Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_experiment(parser)
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    from tank_control.cli.ending import finish_run
    from tank_control.results.log import RunLog
    from tank_control.simulation.offline import OfflineLoop, require_duration

    experiment = options.experiment_of(arguments)
    loop = OfflineLoop(experiment)
    steps = require_duration(experiment)
    log = RunLog(experiment, arguments.out)
    log.summary.settings = loop.resolved()
    try:
        with Progress(experiment.name, steps) as progress:
            for sample in loop:
                log.add(sample)
                progress.update(sample.measurement.step)
    finally:  # what was run before Ctrl-C is kept
        status = finish_run(log)
    return status
