"""`tankctl plot`: a figure of runs, fit for a report."""

import argparse
from pathlib import Path

from tank_control.cli import options, runs
from tank_control.errors import InputError
from tank_control.files.kinds import PICTURE_FORMATS, marked_kind

_SUBJECT = "figure"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    runs.add_runs(parser, "runs", "RUN")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="ends in .png, .pdf or .svg")
    parser.add_argument(
        "--panels",
        metavar="A,B,...",
        help="of levels, errors, inputs, estimates, disturbances and path (default: levels, inputs, any disturbances)",
    )
    parser.add_argument("--from", dest="start", metavar="TIME", help="the first time that is shown, as in 90 or 2min")
    parser.add_argument("--to", dest="end", metavar="TIME", help="the last time that is shown")
    parser.add_argument(
        "--limits", choices=("near", "all", "none"), default="near", help="which limit lines to draw (default: near)"
    )
    parser.add_argument("--no-events", action="store_true", help="do not mark loads, faults, stops and retuning")
    parser.add_argument("--title", metavar="TEXT", help="default: the name of a single run")
    parser.add_argument("--label", action="append", default=[], metavar="TEXT", help="a run's name; once for each")


def _seconds(text: str | None, flag: str) -> float | None:
    from tank_control.files.units import quantity

    try:
        return None if text is None else quantity(text, "s")
    except InputError as error:
        raise error.within(key=flag) from None


def run(arguments: argparse.Namespace) -> int:
    from tank_control.analysis.charts import chart
    from tank_control.analysis.figures import save
    from tank_control.analysis.labels import numbered
    from tank_control.analysis.run_plot import draw, title_of
    from tank_control.analysis.runs import gather
    from tank_control.files.writing import reserve

    if arguments.out.suffix.lower() not in PICTURE_FORMATS:
        raise InputError("must end in .png, .pdf or .svg.", key="--out")
    start = _seconds(arguments.start, "--from")
    end = _seconds(arguments.end, "--to")
    panels = None if arguments.panels is None else [name.strip() for name in arguments.panels.split(",")]
    with reserve({arguments.out: marked_kind(_SUBJECT)}):
        changes = options.changes_of(arguments)
        gathered = gather(arguments.runs, changes, overlay=arguments.overlay, read=runs.reader_of(arguments))
        results = gathered.all_results()
        if arguments.label and len(arguments.label) != len(results):
            raise InputError(f"must be given once for each of {', '.join(results)}.", key="--label")
        results = dict(zip(numbered(arguments.label) or results, results.values(), strict=True))
        shown = chart(results, panels, start=start, end=end, limits=arguments.limits, events=not arguments.no_events)
        save(draw(shown, title_of(results) if arguments.title is None else arguments.title), arguments.out, _SUBJECT)
    print(*gathered.distance_lines(), f"Wrote {arguments.out}", sep="\n")
    return 0
