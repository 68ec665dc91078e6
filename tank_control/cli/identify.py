"""`tankctl identify`: fit a rig file to a log, check one against a log, or tune a PI from a step."""

import argparse
import json
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tank_control.errors import InputError
from tank_control.files.units import quantity
from tank_control.files.writing import replace_file, writing

if TYPE_CHECKING:
    from tank_control.identification import Log, LogOptions
    from tank_control.plants.rig import Rig

_PLOT_FORMATS = (".png", ".svg", ".pdf")
_ONLY_FOR = {
    "out": ("validate", "validate_map", "fix", "free", "starts", "hold_out"),
    "step": ("lambda",),
}


def _repeated(group: Any, flag: str, metavar: str, text: str) -> None:
    group.add_argument(flag, action="append", default=[], metavar=metavar, help=text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", type=Path, help="a CSV, Excel or MATLAB file, a bag, or a run's folder")
    parser.add_argument(
        "--rig", required=True, help="a shipped name or a file: the plumbing, and the values to start from"
    )
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("--out", type=Path, metavar="FILE", help="fit, and write the fitted rig file here")
    task.add_argument("--check", action="store_true", help="compare the rig file with the log, and fit nothing")
    task.add_argument("--step", action="store_true", help="tune a PI from a step in the log")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="where the plot goes; default for a fit: beside --out"
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object, in SI units")

    fit = parser.add_argument_group("the fit")
    _repeated(fit, "--fix", "KEY", "keep a parameter, as in tanks.tank1.outlet, pump2 or dead_zone; may be repeated")
    _repeated(fit, "--free", "KEY", "fit a parameter, as in tank1.area or sensors.tank1.offset; may be repeated")
    fit.add_argument("--validate", type=Path, metavar="LOG", help="judge the fit on a second log too")
    _repeated(fit, "--validate-map", "NAME=COLUMN", "a column of the second log, where it differs from --map")
    fit.add_argument("--hold-out", type=float, metavar="SHARE", help="the end of the log to judge on; default 0.25")
    fit.add_argument("--starts", type=int, metavar="N", help="how many guesses the search starts from; default 8")
    fit.add_argument("--start-samples", type=int, metavar="N", help="that set the levels of a check or validation")
    fit.add_argument("--lambda", metavar="SECONDS", help="with --step: the closed loop's time constant")

    log = parser.add_argument_group("reading the log (NAME is a tank, zone, pump or cooler; without it, every level)")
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
    log.add_argument("--sheet", help="a workbook's sheet, by name or number")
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
        name, value = (part.strip() for part in (word.split("=", 1) if "=" in word else ("", word)))
        if not value or (named and not name):
            raise InputError(f'"{word}" must be NAME=VALUE, with the name of a tank or a pump.', key=flag)
        if pairs.setdefault(name, value) != value:
            raise InputError(f"is given twice{f' for {name}' if name else ''}. Keep one.", key=flag)
    return pairs


def _log_options(arguments: argparse.Namespace, rig: "Rig") -> "LogOptions":
    from tank_control.data_import import LogOptions

    def numbers(flag: str, with_unit: bool) -> dict[str, float]:
        units = dict(zip(rig.inputs, rig.input_units, strict=True))
        return {
            name: _number(text, units.get(name, rig.unit("difference")) if with_unit else "", f"--{flag}")
            for name, text in _pairs(getattr(arguments, flag), f"--{flag}", named=flag == "constant").items()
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
    )


def _check_flags(arguments: argparse.Namespace) -> None:
    for task, flags in _ONLY_FOR.items():
        for flag in flags:
            if getattr(arguments, flag) not in (None, []) and not getattr(arguments, task):
                raise InputError(f"only has a meaning with --{task}. Leave it out.", key=f"--{flag.replace('_', '-')}")
    if arguments.validate_map and not arguments.validate:
        raise InputError("needs a second log. Name it with --validate.", key="--validate-map")
    if arguments.plot and arguments.plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"must end in {', '.join(_PLOT_FORMATS)}.", key="--plot")
    if arguments.out and arguments.out.suffix.lower() in (*_PLOT_FORMATS, ".csv", ".xlsx", ".xls", ".mat", ".mcap"):
        raise InputError("is the rig file to write. Give it a name such as fitted.yaml.", key="--out")


def _prepare(path: Path | None, flag: str, arguments: argparse.Namespace) -> None:
    """Refuse, before the work and not after it, a file that cannot or must not be written."""
    if path is None:
        return
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file.", key=flag)
        inputs = [given for given in (arguments.log, arguments.validate, Path(arguments.rig)) if given]
        for given in (*inputs, *(folder / "metadata.yaml" for folder in inputs)):
            if path.exists() and given.exists() and path.samefile(given):
                raise InputError(f"{path} is one of the inputs, which are never overwritten. Name another.", key=flag)
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Name another.", key=flag) from None
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: permission denied. Name another.", key=flag)


def _read(path: Path, rig: "Rig", options: "LogOptions", arguments: argparse.Namespace) -> "Log":
    from tank_control.identification import read_log
    from tank_control.identification.report import reading_text

    log = read_log(path, rig, options)
    print(reading_text(log), end="\n\n", file=sys.stderr if arguments.json else sys.stdout, flush=True)
    return log


def run(arguments: argparse.Namespace) -> int:
    _check_flags(arguments)
    from tank_control import identification
    from tank_control.analysis.figures import save
    from tank_control.identification import plots, report
    from tank_control.plants.loading import load_rig

    rig = load_rig(arguments.rig)
    options = _log_options(arguments, rig)
    log = _read(arguments.log, rig, options, arguments)
    _prepare(arguments.out, "--out", arguments)
    plot = arguments.plot or (arguments.out and arguments.out.with_suffix(".png"))
    _prepare(plot, "--plot", arguments)
    draw: Callable[[], Any]
    if arguments.step:
        models = identification.step_models(rig, log, _number(getattr(arguments, "lambda"), "s", "--lambda"))
        text, values = report.step_text(rig, models), report.step_values(log, models)
        failed, draw = all(model.score.verdict == "poor" for model in models), lambda: plots.draw_steps(rig, models)
    elif arguments.check:
        comparison = identification.check_rig(rig, log, start_samples=arguments.start_samples)
        text, values = report.check_text(rig, comparison), report.comparison_values(comparison)
        failed, draw = comparison.verdict == "poor", lambda: plots.draw_check(rig, comparison)
    else:
        second = replace(options, map={**options.map, **_pairs(arguments.validate_map, "--validate-map", named=True)})
        validation = _read(arguments.validate, rig, second, arguments) if arguments.validate else None
        keys = ("fix", "free", "starts", "hold_out", "start_samples")
        given = {key: getattr(arguments, key) for key in keys if getattr(arguments, key) is not None}
        fit = identification.fit_rig(rig, log, validation=validation, **given)
        with writing(arguments.out):
            replace_file(arguments.out, report.rig_text(fit).encode())
        text, values = report.fit_text(fit), report.fit_values(fit)
        failed, draw = fit.verdict == "poor", lambda: plots.draw_fit(fit)
    print(json.dumps(values, indent=2) if arguments.json else text, flush=True)
    if plot:
        save(draw(), plot)
        if not arguments.json:
            print(f"Wrote {' and '.join(str(path) for path in (arguments.out, plot) if path)}")
    return int(failed)
