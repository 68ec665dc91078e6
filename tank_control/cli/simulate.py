"""`tankctl simulate`: the offline loop, once or for many random draws."""

import argparse
from contextlib import nullcontext

from tank_control.cli import options
from tank_control.errors import InputError
from tank_control.progress import Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_experiment(parser)
    options.add_out(parser, "run.csv, summary.json and run.png; with --draws, for draws.csv, draws.json and draws.png")
    parser.add_argument(
        "--draws", type=int, metavar="N", help="run N random draws, numbered from simulation.seed on, and judge them"
    )
    parser.add_argument("--workers", type=int, metavar="N", help="processes for the draws (default: one a core)")
    parser.add_argument(
        "--cluster", metavar="ADDRESS", help="run the draws on this Dask scheduler, such as tcp://127.0.0.1:8786"
    )


def run(arguments: argparse.Namespace) -> int:
    sharing = [f"--{name}" for name in ("workers", "cluster") if getattr(arguments, name) is not None]
    if len(sharing) > 1:
        raise InputError("starts processes on this machine, but --cluster has its own. Leave one out.", key="--workers")
    if arguments.draws is not None:
        return _run_draws(arguments)
    if sharing:
        raise InputError("shares out draws, so it needs --draws too.", key=sharing[0])
    return _run_once(arguments)


def _run_draws(arguments: argparse.Namespace) -> int:
    from tank_control.cli.run_report import wrote
    from tank_control.files.writing import in_folder, reserve
    from tank_control.simulation.cluster import cluster_at
    from tank_control.simulation.draw_results import DRAWS_FILES, DRAWS_PLOT
    from tank_control.simulation.monte_carlo import simulate_draws

    experiment = options.experiment_of(arguments)
    folder = arguments.out
    cluster = nullcontext() if arguments.cluster is None else cluster_at(arguments.cluster)
    with reserve(in_folder(folder, DRAWS_FILES)):
        with cluster as client, Progress(experiment.name, arguments.draws, "draws") as progress:
            results = simulate_draws(
                experiment,
                arguments.draws,
                workers=arguments.workers,
                progress=lambda done: progress.update(round(done, 1)),
                executor=client,
            )
        print(results)
        if folder is not None:
            from tank_control.analysis.draws_plot import draw_envelope
            from tank_control.analysis.figures import save

            results.write(folder)
            save(draw_envelope(results), folder / "draws.png", DRAWS_PLOT)
            print(wrote(folder, "draws.csv", "draws.json", "draws.png"))
    return 1 if results.summary["draws_with_failed_solves"] else 0


def _run_once(arguments: argparse.Namespace) -> int:
    from tank_control.cli.run_report import finish_run
    from tank_control.results.folder import reserve_run
    from tank_control.results.log import RunLog
    from tank_control.simulation.offline import OfflineLoop, require_duration

    experiment = options.experiment_of(arguments)
    loop = OfflineLoop(experiment)
    steps = require_duration(experiment)
    with reserve_run(arguments.out):
        log = RunLog(experiment, arguments.out)
        log.summary.settings = loop.resolved()
        log.summary.instability = loop.instability
        try:
            with Progress(experiment.name, steps) as progress:
                for sample in loop:
                    log.add(sample)
                    progress.update(sample.measurement.step)
        finally:  # what was run before Ctrl-C is kept
            status = 1 if log.fault else finish_run(log)
    return status
