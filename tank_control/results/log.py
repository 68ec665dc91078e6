"""A run as it goes: its summary and trace, and its `run.csv` and `summary.json` if it has a folder."""

import csv
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError, RunError
from tank_control.experiments.experiment import Experiment
from tank_control.files.writing import make_folder, write_json
from tank_control.results.sample import Columns, Sample
from tank_control.results.summary import Summary
from tank_control.results.trace import Trace

_BLOCK = 1024  # rows


def prepare_folder(folder: Path) -> None:
    """Make an `--out` folder. It may hold an earlier simulation, which can be run again, but no measured run."""
    make_folder(folder)
    if os.path.exists(folder / "run.csv") and not _holds_simulation(folder):  # noqa: PTH110 (never raises)
        cause = "holds a run.csv that may be a recording, and that is never overwritten. Choose another folder."
        raise InputError(cause, source=str(folder))


def _holds_simulation(folder: Path) -> bool:
    try:
        with (folder / "run.csv").open(encoding="utf-8") as file:
            return file.read(11).replace('"', "").startswith("time,true.")
    except (OSError, ValueError):
        return False


class RunLog:
    """Give it each step's sample, and `close` it. Its memory does not grow with the run."""

    def __init__(self, experiment: Experiment, folder: Path | None = None, *, simulated: bool = True) -> None:
        self.experiment, self.folder = experiment, folder
        self.columns = Columns(experiment.rig, simulated)
        self.summary = Summary(experiment, self.columns)
        self.trace = Trace(len(self.columns.names))
        self._rows: list[list[float]] = []
        self._file: TextIO | None = None
        if folder is not None:
            prepare_folder(folder)
            try:
                self._file = (folder / "run.csv").open("w", encoding="utf-8", newline="")
            except OSError as error:
                cause = f"cannot be written: {error.strerror}. Choose another folder."
                raise InputError(cause, source=str(folder / "run.csv")) from None
            csv.writer(self._file, lineterminator="\n").writerow(self.columns.names)

    def add(self, sample: Sample) -> None:
        """Take in the next step."""
        self.summary.count(sample)
        self._rows.append(self.columns.row(sample))
        if len(self._rows) >= _BLOCK:
            self.flush()

    def flush(self) -> None:
        """Pass on the rows so far. A live run calls it now and then, so that a crash loses little."""
        rows, self._rows = self._rows, []
        if rows:
            self.add_rows(np.array(rows))

    def add_rows(self, rows: Array) -> None:
        """Take in steps that are already rows."""
        self.summary.add(rows)
        self.trace.add(rows)
        if self._file:
            with self._writing():
                self._file.write("".join([",".join(map(repr, row)) + "\n" for row in rows.tolist()]))
                self._file.flush()

    def close(self) -> dict[str, Any]:
        """Finish the files, and return the summary."""
        self.flush()
        summary = self.summary.as_dict()
        if self._file and self.folder:
            with self._writing():
                self._file.close()
                write_json(self.folder / "summary.json", summary)
        self._file = None
        return summary

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self._file:
                with suppress(OSError):  # it tries the rows that are left once more
                    self._file.close()
            self._file = None
            raise RunError(f"{self.folder}: the run cannot be written: {error.strerror}.") from None
