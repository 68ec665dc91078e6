"""The steady state that each stage of a plan aims at."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tank_control.arrays import Array, Indices, clip
from tank_control.controllers.nonlinear_mpc.cost import Cell, Cost
from tank_control.plants.rig import Rig
from tank_control.plants.targets import Targets


@dataclass(frozen=True)
class Outlook:
    """What lies ahead."""

    inflow: Array  # one row for the whole horizon, or one for the middle of each interval
    set_points: Array  # the distinct ones, in order of time
    holding: Indices  # which of them holds now, and at each interval's end
    shift: Array | None = None  # a spare move of the steady inputs and levels


class Aims:
    """Aims are in the scaled inputs and states of a plan."""

    def __init__(self, rig: Rig, cost: Cost, lowest: Array, highest: Array, zone: Array) -> None:
        self._rig = rig
        self._cost = cost
        self._targets = Targets(rig, lowest, highest)
        self._zone_steps = np.diag(zone)[zone > 0]
        self._origin = np.concatenate([rig.effective_min, np.zeros(len(rig.states))])
        self._aim = lru_cache(maxsize=16)(self._find_aim)
        self.slides = lru_cache(maxsize=16)(self._slides)

    def of_stages(self, outlook: Outlook) -> tuple[Array, Cell]:
        """One row a stage, or one for all; and the cell of the last for the terminal cost."""
        lasting = outlook.inflow[-1]
        shift = b"" if outlook.shift is None else outlook.shift.tobytes()
        found = [self._aim(each.tobytes(), lasting.tobytes(), shift) for each in outlook.set_points]
        aims, cell = found[-1]
        if len(found) == 1 and len(outlook.inflow) == 1:
            return aims, cell
        rig = self._rig
        inputs = len(rig.inputs)
        table = np.vstack([aim for aim, _ in found])
        aims = table[outlook.holding[1:]]
        # An interval's inputs belong to the set points at its start, and to its own inflow.
        change = (outlook.inflow - lasting) @ self._targets.input_by_inflow.T / rig.input_range
        aims[:, :inputs] = clip(table[outlook.holding[:-1], :inputs] + change, 0.0, 1.0)
        return aims, cell

    def _find_aim(self, set_points: bytes, inflow: bytes, shift: bytes) -> tuple[Array, Cell]:
        spare_move = np.frombuffer(shift) if shift else None
        target = self._targets.nearest(np.frombuffer(set_points), np.frombuffer(inflow), spare_move)
        state = target[: len(self._rig.states)]
        stage = np.concatenate([target[len(state) :], state])
        return ((stage - self._origin) / self._cost.units)[None], self._cost.cell_of(state)

    def _slides(self, set_points: bytes) -> Array:
        """How an aim moves as each set point that has a zone goes to its zone's edge: one column each."""
        middle = np.frombuffer(set_points)
        slides = np.zeros((len(self._origin), len(self._zone_steps)))
        for at, step in enumerate(self._zone_steps):
            above, below = (self._targets.unlimited(middle + side * step) for side in (1, -1))
            change = np.concatenate([above.input - below.input, above.state - below.state])
            slides[:, at] = change / (2 * self._cost.units)
        return slides
