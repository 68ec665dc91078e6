"""How every command that makes a run ends."""

from tank_control.results.log import RunLog
from tank_control.results.summary import describe


def finish_run(log: RunLog) -> int:
    """Close the log, draw its plot and print its summary. The run failed if its last solve did."""
    summary = log.close()
    print(describe(summary))
    if log.folder is not None:
        from tank_control.analysis.figures import save
        from tank_control.analysis.run_plot import draw_run

        save(draw_run(log.columns, log.trace.rows(), log.experiment.name), log.folder / "run.png")
        print(f"Wrote run.csv, summary.json and {log.folder / 'run.png'}")
    return 1 if log.summary.ends_failing else 0
