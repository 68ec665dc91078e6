"""A log in a rig's terms: its levels and inputs in SI units, in unbroken stretches."""

from dataclasses import dataclass, replace

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig

FEWEST_ROWS = 10
UNIX_TIME = 1e9  # s: later times are dates, so people count from the first row instead


@dataclass(frozen=True)
class Stretch:
    """Samples with no gap between them. Each input acts from its row's time until the next row's."""

    time: Array  # (rows,)
    levels: Array  # (rows, states), NaN where not measured
    inputs: Array  # (rows, inputs)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> "Stretch":
        return Stretch(self.time[rows], self.levels[rows], self.inputs[rows])


@dataclass(frozen=True)
class Log:
    """What was measured on a rig. `read_log` makes one."""

    source: str
    states: tuple[str, ...]
    """The name of each column of the levels."""
    stretches: tuple[Stretch, ...]
    pinned: Array
    """The reading at which each level's sensor saturates; infinite where it never does."""
    notes: tuple[str, ...]
    """How the file was read."""

    def __len__(self) -> int:
        return sum(map(len, self.stretches))

    @property
    def levels(self) -> Array:
        """The levels of all stretches, end to end."""
        return np.concatenate([stretch.levels for stretch in self.stretches])

    @property
    def measured(self) -> list[int]:
        """The indices of the states that the log holds."""
        return [int(index) for index in np.flatnonzero(np.isfinite(self.levels).any(axis=0))]

    @property
    def period(self) -> float:
        """The usual time between rows, in s."""
        return float(np.median(np.concatenate([np.diff(stretch.time) for stretch in self.stretches])))

    @property
    def first_rows(self) -> list[int]:
        """The row at which each stretch begins, with all of them end to end."""
        return [0, *np.cumsum([len(stretch) for stretch in self.stretches[:-1]], dtype=int).tolist()]

    def answering(self, rig: Rig) -> list[int]:
        """The controlled states that the log holds or, if it holds none, all that it does hold."""
        return [state for state in self.measured if state in rig.output_index] or self.measured

    def first(self, rows: int) -> "Log":
        """The log up to this many rows."""
        kept = [
            stretch[: rows - begin]
            for stretch, begin in zip(self.stretches, self.first_rows, strict=True)
            if rows - begin > 1
        ]
        return replace(self, stretches=tuple(kept))

    def with_states(self, states: tuple[str, ...]) -> "Log":
        """The log for a rig with these states. Those that are new to it are not measured."""
        if states == self.states:
            return self
        columns = [self.states.index(name) if name in self.states else -1 for name in states]
        stretches = []
        for stretch in self.stretches:
            padded = np.column_stack([stretch.levels, np.full(len(stretch), np.nan)])
            stretches.append(replace(stretch, levels=padded[:, columns]))
        return replace(self, states=states, stretches=tuple(stretches), pinned=np.append(self.pinned, np.inf)[columns])


def mean_inputs(time: Array, inputs: Array, grid: Array) -> Array:
    """The mean over each interval of `grid` of `inputs`, (rows, inputs), each of which holds from its `time` on.

    The first row also holds before its time.
    """
    rows = np.clip(np.searchsorted(time, grid, side="right") - 1, 0, None)
    integral = np.cumsum(np.vstack([np.zeros(inputs.shape[1]), inputs[:-1] * np.diff(time)[:, None]]), axis=0)
    on_grid = integral[rows] + inputs[rows] * (grid - time[rows])[:, None]
    return np.asarray(np.diff(on_grid, axis=0) / np.diff(grid)[:, None])
