"""`tankctl identify`: fit a rig file to a log, check one against a log, or tune a controller from a test run."""

import argparse
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tank_control.errors import InputError
from tank_control.files.kinds import PICTURE_FORMATS, Kind, marked_kind
from tank_control.files.units import quantity
from tank_control.files.writing import reserve, write_text

if TYPE_CHECKING:
    from tank_control.identification import Log, LogOptions
    from tank_control.plants.rig import Rig

_PLOT = "plot of a log"
_LOG_FORMATS = (".csv", ".xlsx", ".xls", ".mat", ".mcap", ".tdms")
_ONLY_FOR = {
    "out": ("validate", "validate_map", "fix", "free", "starts", "hold_out"),
    "step": ("lambda",),
}


def _repeated(group: Any, flag: str, metavar: str, text: str) -> None:
    group.add_argument(flag, action="append", default=[], metavar=metavar, help=text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "log", metavar="LOG", type=Path, help="a CSV, Excel, MATLAB or TDMS file, a bag, or a run's folder"
    )
    parser.add_argument(
        "--rig", required=True, help="a shipped name or a file: the plumbing, and the values to start from"
    )
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("--out", type=Path, metavar="FILE", help="fit, and write the fitted rig file here")
    task.add_argument("--check", action="store_true", help="compare the rig file with the log, and fit nothing")
    task.add_argument("--step", action="store_true", help="tune a PI from a step in the log")
    task.add_argument("--relay", action="store_true", help="the ultimate gain and period, and a PID, from a relay run")
    task.add_argument(
        "--frequency", action="store_true", help="the frequency response of a sine or chirp run, beside the model's"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="where the plot goes; default for a fit: beside --out"
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object, in SI units")

    fit = parser.add_argument_group("the fit")
    _repeated(fit, "--fix", "KEY", "keep a parameter, as in tanks.tank1.outlet, pump2 or dead_zone; may be repeated")
    _repeated(
        fit, "--free", "KEY", "fit a parameter, as in tank1.shape, delay or sensors.tank1.offset; may be repeated"
    )
    fit.add_argument("--validate", type=Path, metavar="LOG", help="judge the fit on a second log too")
    _repeated(fit, "--validate-map", "NAME=COLUMN", "a column of the second log, where it differs from --map")
    fit.add_argument("--hold-out", type=float, metavar="SHARE", help="the end of the log to judge on; default 0.25")
    fit.add_argument("--starts", type=int, metavar="N", help="how many guesses the search starts from; default 8")
    fit.add_argument("--start-samples", type=int, metavar="N", help="that set the levels of a check or validation")
    fit.add_argument("--lambda", metavar="SECONDS", help="with --step: the closed loop's time constant")

    log = parser.add_argument_group("reading the log (NAME is a state or an input; without it, every level)")
    log.add_argument("--from", dest="from_", metavar="TIME", help="skip the rows before this, as in 90 or 1.5min")
    log.add_argument("--to", metavar="TIME", help="skip the rows after this")
    _repeated(log, "--map", "NAME=COLUMN", "a column, by heading or number; none leaves a level out")
    _repeated(log, "--unit", "[NAME=]UNIT", "the unit of a column, as in cm")
    _repeated(log, "--scale", "[NAME=]FACTOR", "value = FACTOR * logged + OFFSET, in the rig's SI units")
    _repeated(log, "--offset", "[NAME=]OFFSET", "see --scale; may have a unit, as in 1.5cm")
    _repeated(log, "--constant", "NAME=VALUE", "an input that was held still and not logged")
    log.add_argument("--time", metavar="COLUMN", help="the column that holds the time")
    log.add_argument("--time-unit", metavar="UNIT", help="its unit: ns, us, ms, s, min, h or d")
    log.add_argument("--period", metavar="SECONDS", help="the time between rows; replaces any time column")
    log.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year")
    log.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark, where the numbers do not show it")
    log.add_argument("--sheet", help="a workbook's sheet or a TDMS file's group, by name or number")
    log.add_argument("--namespace", metavar="NS", help="the rig, in a bag that holds several")
    log.add_argument("--run", type=int, dest="run_number", metavar="N", help="a bag's run; default: the longest")


def _number(text: str | None, unit: str, flag: str) -> Any:
    try:
        return None if text is None else quantity(text, unit)
    except InputError as error:
        raise error.within(key=flag) from None


def _pairs(words: list[str], flag: str, *, named: bool = False) -> dict[str, str]:
    """NAME=VALUE flags by name, and a bare VALUE under ""."""
    pairs: dict[str, str] = {}
    for word in words:
        parts = word.split("=", 1) if "=" in word else ("", word)
        name, value = (part.strip() for part in parts)
        if not value or (named and not name):
            raise InputError(f'"{word}" must be NAME=VALUE, with the name of a state or an input.', key=flag)
        if pairs.setdefault(name, value) != value:
            raise InputError(f"is given twice{f' for {name}' if name else ''}. Keep one.", key=flag)
    return pairs


def _log_options(arguments: argparse.Namespace, rig: "Rig") -> "LogOptions":
    from tank_control.data_import import LogOptions

    units = {name: rig.unit_of(name, "difference") for name in rig.states}
    units |= dict(zip(rig.inputs, rig.input_units, strict=True))

    def numbers(flag: str, with_unit: bool) -> dict[str, float]:
        pairs = _pairs(getattr(arguments, flag), f"--{flag}", named=flag == "constant")
        return {
            name: _number(text, units.get(name, rig.unit("difference")) if with_unit else "", f"--{flag}")
            for name, text in pairs.items()
        }

    return LogOptions(
        map=_pairs(arguments.map, "--map", named=True),
        unit=_pairs(arguments.unit, "--unit"),
        scale=numbers("scale", with_unit=False),
        offset=numbers("offset", with_unit=True),
        constant=numbers("constant", with_unit=True),
        time=arguments.time,
        time_unit=arguments.time_unit,
        period=_number(arguments.period, "s", "--period"),
        date_order=arguments.date_order,
        decimal=arguments.decimal,
        sheet=arguments.sheet,
        namespace=arguments.namespace,
        run=arguments.run_number,
        from_=_number(arguments.from_, "s", "--from"),
        to=_number(arguments.to, "s", "--to"),
    )


def _check_flags(arguments: argparse.Namespace) -> None:
    for task, flags in _ONLY_FOR.items():
        for flag in flags:
            if getattr(arguments, flag) not in (None, []) and not getattr(arguments, task):
                raise InputError(f"only has a meaning with --{task}. Leave it out.", key=f"--{flag.replace('_', '-')}")
    if arguments.validate_map and not arguments.validate:
        raise InputError("needs a second log. Name it with --validate.", key="--validate-map")
    if arguments.plot and arguments.plot.suffix.lower() not in PICTURE_FORMATS:
        raise InputError(f"must end in {', '.join(PICTURE_FORMATS)}.", key="--plot")
    if arguments.out and arguments.out.suffix.lower() in (*PICTURE_FORMATS, *_LOG_FORMATS):
        raise InputError("is the rig file to write. Give it a name such as fitted.yaml.", key="--out")


def _is_rig_file(path: Path) -> bool:
    from tank_control.files.documents import read_document
    from tank_control.plants.loading import load_rig

    try:
        load_rig(read_document(path))
    except InputError:
        return False
    return True


def _read(path: Path, rig: "Rig", options: "LogOptions", arguments: argparse.Namespace) -> "Log":
    from tank_control.identification import read_log
    from tank_control.identification.report import reading_text

    log = read_log(path, rig, options)
    print(reading_text(log), end="\n\n", file=sys.stderr if arguments.json else sys.stdout, flush=True)
    return log


@dataclass(frozen=True)
class _Outcome:
    """What a task found."""

    text: str
    values: dict[str, Any]  # for --json
    draw: Callable[[], Any]
    failed: bool = False
    rig_file: str = ""


def _fit(rig: "Rig", log: "Log", arguments: argparse.Namespace) -> _Outcome:
    from tank_control.identification import fit_rig, plots, report

    validation = None
    if arguments.validate:
        options = _log_options(arguments, rig)
        columns = {**options.map, **_pairs(arguments.validate_map, "--validate-map", named=True)}
        validation = _read(arguments.validate, rig, replace(options, map=columns, from_=None, to=None), arguments)
    keys = ("fix", "free", "starts", "hold_out", "start_samples")
    given = {key: getattr(arguments, key) for key in keys if getattr(arguments, key) is not None}
    fit = fit_rig(rig, log, validation=validation, **given)
    return _Outcome(
        report.fit_text(fit),
        report.fit_values(fit),
        lambda: plots.draw_fit(fit),
        failed=fit.verdict == "poor",
        rig_file=report.rig_text(fit),
    )


def _check(rig: "Rig", log: "Log", arguments: argparse.Namespace) -> _Outcome:
    from tank_control.identification import check_rig, plots, report

    agreement = check_rig(rig, log, start_samples=arguments.start_samples)
    return _Outcome(
        report.check_text(rig, agreement),
        report.agreement_values(agreement),
        lambda: plots.draw_check(rig, agreement),
        failed=agreement.verdict == "poor",
    )


def _step(rig: "Rig", log: "Log", arguments: argparse.Namespace) -> _Outcome:
    from tank_control.identification import step_models, tuning_plots, tuning_report

    models = step_models(rig, log, _number(getattr(arguments, "lambda"), "s", "--lambda"))
    return _Outcome(
        tuning_report.step_text(rig, models),
        {"steps": [tuning_report.step_values(model) for model in models]},
        lambda: tuning_plots.draw_steps(rig, models),
        failed=all(model.score.verdict == "poor" for model in models),
    )


def _relay(rig: "Rig", log: "Log", arguments: argparse.Namespace) -> _Outcome:
    from tank_control.identification import relay_tunings, tuning_plots, tuning_report

    tunings = relay_tunings(rig, log)
    return _Outcome(
        tuning_report.relay_text(rig, tunings),
        {"loops": [tuning_report.relay_values(tuning) for tuning in tunings]},
        lambda: tuning_plots.draw_relay(rig, log, tunings),
    )


def _frequency(rig: "Rig", log: "Log", arguments: argparse.Namespace) -> _Outcome:
    from tank_control.identification import frequency_responses, tuning_plots, tuning_report

    responses = frequency_responses(rig, log)
    return _Outcome(
        tuning_report.frequency_text(rig, responses),
        {"responses": [tuning_report.frequency_values(response) for response in responses]},
        lambda: tuning_plots.draw_frequency_responses(rig, responses),
    )


_TASKS = {"out": _fit, "check": _check, "step": _step, "relay": _relay, "frequency": _frequency}


def _outputs(arguments: argparse.Namespace) -> tuple[Path | None, dict[Path, Kind]]:
    """Where the plot goes, and every file that will be written."""
    plot = arguments.plot
    outputs = {}
    if arguments.out:
        outputs[arguments.out] = Kind("a rig file", _is_rig_file)
        if plot is None and arguments.out.name not in ("", "..") and not arguments.out.is_char_device():
            plot = arguments.out.with_suffix(".png")
    if plot:
        outputs[plot] = marked_kind(_PLOT)
    return plot, outputs


def run(arguments: argparse.Namespace) -> int:
    _check_flags(arguments)
    from tank_control.analysis.figures import save
    from tank_control.plants.loading import load_rig

    rig = load_rig(arguments.rig)
    log = _read(arguments.log, rig, _log_options(arguments, rig), arguments)
    task = next(task for flag, task in _TASKS.items() if getattr(arguments, flag))
    plot, outputs = _outputs(arguments)
    inputs = [path for path in (arguments.log, arguments.validate, Path(arguments.rig)) if path]
    with reserve(outputs, inputs=inputs):
        outcome = task(rig, log, arguments)
        if arguments.out:
            write_text(arguments.out, outcome.rig_file, rescue=True)
        values = {"log": log.source, "reading": list(log.notes), **outcome.values}
        print(json.dumps(values, indent=2) if arguments.json else outcome.text, flush=True)
        if plot:
            save(outcome.draw(), plot, _PLOT)
    if outputs and not arguments.json:
        print(f"Wrote {' and '.join(map(str, outputs))}")
    return int(outcome.failed)
