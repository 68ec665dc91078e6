"""How every command that makes a run ends."""

from pathlib import Path

from tank_control.results.folder import RUN_PLOT
from tank_control.results.log import RunLog
from tank_control.results.summary import describe


def wrote(folder: Path, *names: str) -> str:
    """The line that gives the path of each of two or more files that a command has written."""
    *others, last = (str(folder / name) for name in names)
    return f"Wrote {', '.join(others)} and {last}"


def finish_run(log: RunLog) -> int:
    """Print the summary, close the log and draw its plot. The run failed if its last solve did."""
    log.flush()
    print(describe(log.summary.as_dict()))
    log.close()
    if log.folder is not None and log.fault is None:
        from tank_control.analysis.figures import save
        from tank_control.analysis.run_plot import draw_run

        save(draw_run(log.thinned()), log.folder / "run.png", RUN_PLOT)
        print(wrote(log.folder, "run.csv", "summary.json", "run.png"))
    return 1 if log.summary.ends_failing else 0
