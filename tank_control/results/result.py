"""A whole run in memory, for a notebook."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import suggest
from tank_control.experiments.experiment import Experiment
from tank_control.results.sample import Columns, Sample
from tank_control.results.summary import Summary, describe


@dataclass(frozen=True, repr=False)
class Result:
    """The rows of `run.csv` and the content of `summary.json`. `result["true.tank1"]` is one column."""

    experiment: Experiment
    columns: Columns
    rows: Array
    summary: dict[str, Any]

    @classmethod
    def collect(cls, experiment: Experiment, samples: Iterable[Sample], settings: dict[str, Any]) -> "Result":
        """Keep every step of a simulated run."""
        columns = Columns(experiment.rig, simulated=True)
        summary = Summary(experiment, columns)
        summary.settings = settings

        def row(sample: Sample) -> list[float]:
            summary.count(sample)
            return columns.row(sample)

        rows = np.fromiter(chain.from_iterable(map(row, samples)), dtype=float).reshape(-1, len(columns.names))
        summary.add(rows)
        return cls(experiment, columns, rows, summary.as_dict())

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns.names:
            raise KeyError(f'"{name}" is not a column. {suggest(name, self.columns.names)}')
        return self.rows[:, self.columns.names.index(name)]

    def __repr__(self) -> str:
        return describe(self.summary)

    @property
    def time(self) -> Array:
        """Each step's time, in s."""
        return self.rows[:, 0]

    @property
    def true(self) -> Array:
        """The true levels: one row a step, one column a tank."""
        return self.rows[:, self.columns.slices["true"]]

    @property
    def measured(self) -> Array:
        """The readings, one column a sensor."""
        return self.rows[:, self.columns.slices["measured"]]

    @property
    def estimate(self) -> Array:
        """The estimated levels, one column a tank."""
        return self.rows[:, self.columns.slices["estimate"]]

    @property
    def reference(self) -> Array:
        """The set points, one column a controlled tank."""
        return self.rows[:, self.columns.slices["reference"]]

    @property
    def input(self) -> Array:
        """What acted on the plant, one column a pump."""
        return self.rows[:, self.columns.slices["input"]]

    @property
    def error(self) -> Array:
        """True level minus set point, one column a controlled tank."""
        return self.true[:, self.experiment.rig.output_index] - self.reference
