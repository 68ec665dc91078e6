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
    """The rows of `run.csv` and the content of `summary.json`, in the rig's units.

    `result["true.tank1"]` is one column. The properties have one row a step. `recorded` is true of a run that was read
    from a folder or a bag.

    Example:
        >>> from tank_control import simulate
        >>> result = simulate("quanser_pi", {"duration": 10})
        >>> result.input.shape, float(result["reference.tank2"][-1])
        ((101, 2), 0.14)
    """

    experiment: Experiment
    columns: Columns
    rows: Array
    summary: dict[str, Any]
    recorded: bool = False

    @classmethod
    def collect(
        cls,
        experiment: Experiment,
        samples: Iterable[Sample],
        settings: dict[str, Any],
        *,
        simulated: bool = True,
        announcements: Iterable[Any] = (),
    ) -> "Result":
        """Keep every step of a run. `settings` are the stages' by dotted key, and `announcements` a bag's."""
        columns = Columns(experiment.rig, simulated)
        summary = Summary(experiment, columns)
        summary.settings = settings
        for announcement in announcements:
            summary.timeline.announce(announcement)

        def row(sample: Sample) -> list[float]:
            summary.count(sample)
            return columns.row(sample)

        rows = np.fromiter(chain.from_iterable(map(row, samples)), dtype=float).reshape(-1, len(columns.names))
        if len(rows):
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
        """The true levels, one column a tank. A real rig has no such column."""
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
    def levels(self) -> Array:
        """The best knowledge of each level: true, or else measured, or else estimated."""
        return self.columns.levels(self.rows)

    @property
    def error(self) -> Array:
        """Level minus set point, one column a controlled tank."""
        return self.levels[:, self.experiment.rig.output_index] - self.reference
