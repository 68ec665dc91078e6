"""A recorded run as a `Result`: from the folder of `--out`, or from a bag."""

import csv
import io
import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.experiments.deployment import STAGES
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import change, load_experiment
from tank_control.files.locations import shipped
from tank_control.files.text import read_text
from tank_control.results.folder import WHAT_IF_PLANT
from tank_control.results.result import Result
from tank_control.results.sample import Columns
from tank_control.results.summary import Summary
from tank_control.terminal import printable

_LARGEST_FILE = 2**30  # bytes
_MOST_VALUES = 200_000_000  # in the rows of one run
_RUN_SUFFIXES = (".csv", ".mcap", ".db3", ".zstd")
_RUN_FILES = ("summary.json", "metadata.yaml")

_log = logging.getLogger(__name__)


class _SafetyChange(BaseModel):
    time: float
    state: str


class _DisturbanceKind(BaseModel):
    time: float
    kind: str


class _Revision(BaseModel):
    time: float
    section: str
    settings: dict[str, Any] | None


class _Saved(BaseModel):
    """What is taken from `summary.json`. All other figures are worked out again from the rows."""

    experiment: str = "run"
    experiment_file: dict[str, Any] | None = None
    plant: str = ""
    period: float | None = None
    settings: dict[str, Any] = {}
    instability: str | None = None
    first_failure: str | None = None
    first_softening: str | None = None
    safety_steps: dict[str, int] = {}
    solver_steps: dict[str, int] = {}
    unanswered_steps: int = 0
    projected_steps: int = 0
    mean_solve_time: float | None = None
    safety_changes: list[_SafetyChange] = []
    disturbance_kinds: list[_DisturbanceKind] = []
    revisions: list[_Revision] = []


def is_run(source: object) -> bool:
    """Whether a name stands for a recorded run. A shipped name is an experiment, even beside a folder of that name."""
    if not isinstance(source, (str, Path)) or (isinstance(source, str) and source in shipped("experiments")):
        return False
    path = Path(source)
    try:
        return path.suffix.lower() in _RUN_SUFFIXES or path.name in _RUN_FILES or path.is_dir()
    except OSError:
        return False


def load_run(
    path: str | Path,
    experiment: str | Path | Experiment | None = None,
    *,
    namespace: str | None = None,
    number: int | None = None,
) -> Result:
    """Read a run folder or a bag. It imports no code and opens no file that the recording names.

    Args:
        path: A folder with `run.csv`, that file, or a bag.
        experiment: The one that ran, for a recording that does not hold it. Its own code is trusted.
        namespace: The rig, of a bag with several.
        number: Which start of the plant in a bag, from 1. By default the longest.

    Returns:
        The run with one row a period. A sample that was lost is a row of NaN.

    Example:
        >>> from tank_control.cli.main import main
        >>> _ = main(["simulate", "chalmers_pi", "--set", "duration=10", "--out", "monday"])
        chalmers_pi: 10 s in 21 samples...
        >>> load_run("monday")["measured.tank1"].shape
        (21,)
    """
    path = Path(path)
    stand_in = None if experiment is None else load_experiment(experiment)
    if path.suffix.lower() == ".csv":
        return _read_folder(path, stand_in)
    folder = path.parent if path.name == "summary.json" else path
    if (folder / "run.csv").exists() or (folder / "summary.json").exists():
        return _read_folder(folder / "run.csv", stand_in)
    return _read_bag(path, stand_in, namespace, number)


def _read_bag(path: Path, stand_in: Experiment | None, namespace: str | None, number: int | None) -> Result:
    # These are slow to import, and most runs are folders.
    from tank_control.recording.bags.bag import Bag
    from tank_control.recording.bags.definitions import TRUE_STATE
    from tank_control.recording.bags.recorded_settings import RecordedSettings
    from tank_control.recording.bags.samples import samples

    if path.is_dir() and not any(path.glob("**/*.mcap*")) and not any(path.glob("**/*.db3*")):
        raise InputError(
            "has neither a run.csv nor a bag in it. Give the folder of --out or --record.", source=str(path)
        )
    bag = Bag(path)
    run = bag.one_run(namespace, number)
    settings = RecordedSettings(bag, run, stand_in=stand_in)
    result = Result.collect(
        settings.first(),
        samples(bag.steps([run])),
        settings.resolved(),
        simulated=bool(run.counts[TRUE_STATE]),
        announcements=bag.announcements.get(run.namespace, []),
    )
    for fault in (*bag.findings.cut, *bag.damage):
        _log.warning("%s.", printable(fault))
    return replace(result, rows=_one_row_a_period(result.rows, result.experiment.period, path), recorded=True)


def _read_folder(table: Path, stand_in: Experiment | None) -> Result:
    headings, values = _read_table(table)
    saved = _read_summary(table.with_name("summary.json"))
    if saved.plant == WHAT_IF_PLANT:
        _log.warning("%s is a replay with other settings: the plant did not react to its inputs.", table.parent)
    experiment = _experiment_of(saved, stand_in, table)
    columns = Columns(experiment.rig, simulated=any(heading.startswith("true.") for heading in headings))
    rows = np.full((len(values), len(columns.names)), np.nan)
    for at, name in enumerate(columns.names):
        if name in headings:
            rows[:, at] = values[:, headings.index(name)]
        elif not name.startswith(("disturbance.", "inflow.")):  # release 1.0 wrote neither
            cause = f'has no column "{name}", so it is not a run of {experiment.name}.'
            raise InputError(f'{cause} For another log, use "tankctl identify --check".', source=str(table))
    summary = Summary(experiment, columns)
    summary.settings = {key: value for key, value in saved.settings.items() if key.split(".")[0] in STAGES}
    summary.add(rows)
    kept = saved.model_dump(exclude={"experiment", "experiment_file", "plant", "period", "settings"})
    rows = _one_row_a_period(rows, experiment.period, table)
    return Result(experiment, columns, rows, summary.as_dict() | kept, recorded=True)


def _read_table(path: Path) -> tuple[list[str], Array]:
    text = read_text(path, _LARGEST_FILE)
    file = io.StringIO(text, newline=None)
    try:
        headings = next(csv.reader(file), [])
    except csv.Error:
        headings = []
    if headings[:1] != ["time"]:
        cause = 'is not a run.csv as tankctl writes it, which starts "time,". For another log, use "tankctl identify".'
        raise InputError(cause, source=str(path))
    lines = file.read().splitlines()
    if lines and not text.endswith(("\n", "\r")) and lines[-1].count(",") < len(headings) - 1:
        _log.warning("%s ends in the middle of a row, which is left out.", path)
        lines.pop()
    rows = []
    for number, line in enumerate(lines, start=2):
        if not line.strip():
            continue
        try:
            row = [float(cell.strip('"') or "nan") for cell in line.split(",")]
        except ValueError:
            row = []
        if len(row) != len(headings) or not np.isfinite(row[0]):
            raise InputError(f"line {number} is not a time and {len(headings) - 1} numbers.", source=str(path))
        rows.append(np.array(row))
    if not rows:
        raise InputError("has no samples.", source=str(path))
    values = np.array(rows)
    return headings, np.where(np.abs(values) < 1e100, values, np.nan)


def _read_summary(path: Path) -> _Saved:
    if not path.exists():
        return _Saved()
    text = read_text(path, _LARGEST_FILE)
    try:
        return _Saved.model_validate(json.loads(text))
    except (ValidationError, ValueError, RecursionError):
        cause = (
            "is not a summary as tankctl writes it. Move it away, and name the experiment that ran with --experiment."
        )
        raise InputError(cause, source=str(path)) from None


def _experiment_of(saved: _Saved, stand_in: Experiment | None, table: Path) -> Experiment:
    if saved.experiment_file is not None:
        text = json.dumps({**saved.experiment_file, "name": saved.experiment})
        experiment = Experiment.from_json(text, source=str(table.with_name("summary.json")))
        if stand_in:
            experiment = replace(experiment, trusted=stand_in.trusted, folder=stand_in.folder, code=stand_in.code)
        return experiment
    if stand_in is None and saved.experiment not in shipped("experiments"):
        cause = "has no summary.json beside it that holds its experiment. Name the one that ran with --experiment."
        raise InputError(cause, source=str(table))
    if stand_in is None:
        _log.warning(
            "%s does not hold its experiment, so the shipped %s is assumed. Name another with --experiment.",
            table.parent,
            saved.experiment,
        )
        stand_in = load_experiment(saved.experiment)
    return stand_in if saved.period is None else change(stand_in, {"period": saved.period})


def _one_row_a_period(rows: Array, period: float, source: Path) -> Array:
    """Of a table in which the plant started again, only the longest run is kept."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows[:, 0]) <= 0) + 1)
    rows = max(runs, key=len)
    if len(runs) > 1:
        _log.warning("%s: the time goes back, as when a plant starts again. The longest run is used.", source)
    if not len(rows):
        raise InputError("has no measurement that can be read.", source=str(source))
    periods = (rows[:, 0] - rows[0, 0]) / period
    if periods[-1] * rows.shape[1] > _MOST_VALUES or not np.isfinite(periods).all():
        raise InputError(f"spans {periods[-1]:.3g} periods, which is too long to hold in memory.", source=str(source))
    places = np.rint(periods).astype(int)
    if np.abs(periods - places).max() > 0.01:
        raise InputError(f"its times are not in steps of the experiment's period, {period:g} s.", source=str(source))
    if places[-1] + 1 == len(rows):
        return rows
    _log.warning("%s lacks %d of its %d samples.", source, places[-1] + 1 - len(rows), places[-1] + 1)
    filled = np.full((places[-1] + 1, rows.shape[1]), np.nan)
    filled[:, 0] = rows[0, 0] + period * np.arange(len(filled))
    filled[places] = rows
    return filled
