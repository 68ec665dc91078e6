"""How far the answers of other settings are from the recorded ones."""

from dataclasses import replace

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig
from tank_control.results.sample import Columns, Sample
from tank_control.results.shown_units import error_scale
from tank_control.results.trace import Trace

_BLOCK = 1024  # rows
_GROUPS = {"input": "command", "estimate": "estimate", "reference": "reference"}


class Deviation:
    """Give it both samples of each step. Its memory does not grow with the run."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._columns = Columns(rig, simulated=False)
        width = len(self._columns.names)
        self._squares = np.zeros(width)
        self._count = np.zeros(width)
        self._largest = np.zeros(width)
        self._trace = Trace(width)
        self._pairs: list[tuple[list[float], list[float]]] = []

    def add(self, recorded: Sample, answered: Sample) -> None:
        """Take in a step. Commands are compared with commands, not with what the plant made of them."""
        commanded = replace(recorded, true=None, acted=None)
        self._pairs.append((self._columns.row(commanded), self._columns.row(answered)))
        if len(self._pairs) >= _BLOCK:
            self._take_in()

    def _take_in(self) -> None:
        if not self._pairs:
            return
        recorded, answered = np.array(self._pairs).swapaxes(0, 1)
        self._pairs = []
        self._trace.add(recorded)
        with np.errstate(invalid="ignore", over="ignore"):
            gaps = np.abs(answered - recorded)
            known = np.isfinite(gaps**2)
        gaps = np.where(known, gaps, 0.0)
        self._squares += (gaps**2).sum(axis=0)
        self._count += known.sum(axis=0)
        self._largest = np.maximum(self._largest, gaps.max(axis=0))

    def recorded_rows(self) -> Array:
        """The recorded run, thinned for a plot."""
        self._take_in()
        return self._trace.rows()

    def as_dict(self) -> dict[str, dict[str, float]]:
        """The RMS and the largest difference in SI units, by column of `run.csv`, where both are known."""
        self._take_in()
        figures = zip(self._columns.names, self._squares, self._count, self._largest, strict=True)
        return {
            name: {"rms": float(np.sqrt(squares / count)), "largest": float(largest)}
            for name, squares, count, largest in figures
            if count and name.partition(".")[0] in _GROUPS
        }

    def describe(self) -> str:
        """A line for each column that differs."""
        rig = self._rig
        figures = self.as_dict()
        lines = []
        level = error_scale(rig.unit("difference"))
        for group, what in _GROUPS.items():
            names = self._columns.groups[group]
            known = [(at, figures[f"{group}.{name}"]) for at, name in enumerate(names) if f"{group}.{name}" in figures]
            if not any(gap["largest"] for _, gap in known):
                lines.append(f"  {what}s: {'as recorded' if known else 'none were recorded to compare with'}")
                continue
            for at, gap in known:
                scale, unit = (1.0, rig.input_units[at]) if group == "input" else level
                lines.append(
                    f"  {what} of {names[at]} differs from the recorded one by {gap['rms'] * scale:.3g} {unit} RMS, "
                    f"at most {gap['largest'] * scale:.3g} {unit}"
                )
        return "\n".join(lines)
