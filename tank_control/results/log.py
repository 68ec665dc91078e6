"""A run as it goes: its summary and trace, and its `run.csv` and `summary.json` if it has a folder."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from tank_control.arrays import Array
from tank_control.errors import RunError
from tank_control.experiments.experiment import Experiment
from tank_control.files.writing import GrowingFile, write_json, writing
from tank_control.results.result import Result
from tank_control.results.sample import Columns, Sample
from tank_control.results.summary import Summary
from tank_control.results.trace import Trace

_BLOCK_ROWS = 1024


def csv_lines(rows: Array) -> str:
    """Each number with the fewest digits that give it back exactly. pydantic finds them far faster than `repr`."""
    lines = (to_json(row)[1:-1] + b"\n" for row in rows.tolist())
    return b"".join(lines).decode().replace("NaN", "nan").replace("Infinity", "inf")


class RunLog:
    """Give it each step's sample, and `close` it. Its memory does not grow with the run.

    Hold the folder with `reserve_run` first. A fault of the disk raises `RunError` once and is kept as `fault`.
    It ends the writing, while the summary and the trace go on.
    """

    def __init__(self, experiment: Experiment, folder: Path | None = None, *, simulated: bool = True) -> None:
        self.experiment = experiment
        self.folder = folder
        self.columns = Columns(experiment.rig, simulated)
        self.summary = Summary(experiment, self.columns)
        self.trace = Trace(len(self.columns.names))
        self.fault: RunError | None = None
        self._rows: list[list[float]] = []
        self._table: GrowingFile | None = None
        if folder is not None:
            self._start_files(folder)

    def _start_files(self, folder: Path) -> None:
        heading = io.StringIO()
        csv.writer(heading, lineterminator="\n").writerow(self.columns.names)
        with writing(folder / "run.csv"):
            self._table = GrowingFile(folder / "run.csv")
            for stale in (folder / "summary.json", folder / "run.png"):  # they tell of the run that was just replaced
                if stale.is_file():
                    stale.unlink()
            self._table.append(heading.getvalue())

    def add(self, sample: Sample) -> None:
        """Take in the next step."""
        self.summary.count(sample)
        self._rows.append(self.columns.row(sample))
        if len(self._rows) >= _BLOCK_ROWS:
            self.flush()

    def flush(self) -> None:
        """Pass on the rows so far. A live run calls it now and then, so that a crash loses little."""
        rows = self._rows
        self._rows = []
        if rows:
            self.add_rows(np.array(rows))

    def add_rows(self, rows: Array) -> None:
        """Take in steps that are already rows, of shape (steps, columns)."""
        self.summary.add(rows)
        self.trace.add(rows)
        if self._table:
            with self._noting_fault(self._table):
                self._table.append(csv_lines(rows))

    def thinned(self) -> Result:
        """The run so far, with only the rows that a plot needs."""
        return Result(self.experiment, self.columns, self.trace.rows(), self.summary.as_dict())

    def close(self) -> dict[str, Any]:
        """Finish the files, and return the summary."""
        self.flush()
        summary = self.summary.as_dict()
        if self._table and self.folder:
            with self._noting_fault(self._table):
                self._table.close()
            self._table = None
            write_json(self.folder / "summary.json", summary)
        return summary

    @contextmanager
    def _noting_fault(self, table: GrowingFile) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            assert self.folder
            kept = f"It holds only the first {table.lines - 1} samples."
            self.fault = RunError(f"{self.folder / 'run.csv'} cannot be written: {error.strerror}. {kept}")
            self._table = None
            raise self.fault from None
