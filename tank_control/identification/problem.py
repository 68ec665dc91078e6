"""The simulation error as a function of the unknowns, and its Jacobian."""

from collections.abc import Sequence

import numpy as np

from tank_control.arrays import Array, Indices, Mask
from tank_control.identification.candidates import Candidate, Candidates
from tank_control.identification.sensors import Sensors
from tank_control.identification.unknowns import Unknowns
from tank_control.identification.windows import Grid, Window
from tank_control.plants.fittable import Parameter
from tank_control.plants.model.trajectories import Changes, Run, Simulator
from tank_control.plants.rig import Rig

COARSE = 5.0
"""A fit's steps are this many times the simulator's. Their error mostly stays far below any sensor's noise."""
_NUDGE = 1e-6
_WILD = 1e9  # the residual of a guess whose simulation has left the range of numbers


class Problem:
    """The residuals of `rig` on `windows`: model minus log, in units of each sensor's `noise`.

    Residuals run window by window, and within a window state by state.

    Attributes:
        state_of: The state of each residual.
        window_of: The window of each residual.
    """

    def __init__(
        self,
        rig: Rig,
        parameters: Sequence[Parameter],
        windows: Sequence[Window],
        pinned: Array,
        sensors: Sensors | None = None,
    ) -> None:
        self.rig = rig
        self.parameters = list(parameters)
        self.windows = list(windows)
        self.pinned = pinned
        self.noise: Array = 0.02 * rig.span
        self.unknowns = Unknowns(rig, parameters, windows)
        self.candidates = Candidates(rig, parameters, sensors or Sensors.ideal(rig))
        self._simulator = Simulator(rig.model, self.candidates.entries, len(rig.states), len(rig.inputs))
        self._known = [np.isfinite(window.levels.T) for window in windows]
        self.state_of: Indices = np.concatenate([np.nonzero(known)[0] for known in self._known])
        self.window_of: Indices = np.repeat(np.arange(len(windows)), [known.sum() for known in self._known])
        rig.substeps(max(float(np.diff(window.time).max()) for window in windows), COARSE)  # refuses absurd counts
        self.use_steps_of(COARSE * rig.substep)

    def use_steps_of(self, longest: float) -> None:
        """Integrate with steps of at most `longest` seconds."""
        self.longest_step = longest
        self.grids = [Grid(window, longest) for window in self.windows]

    def candidate(self, x: Array) -> Candidate:
        """The rig and the sensors at `x`."""
        return self.candidates.of(self.unknowns.values(x))

    def start(self, x: Array, window: int, candidate: Candidate) -> Array:
        """The levels at which a window begins."""
        return np.minimum(self.unknowns.values(x)[self.unknowns.of_start(window)], candidate.ceiling)

    def simulate(self, x: Array) -> list[Run]:
        """The run of each window."""
        candidate = self.candidate(x)
        runs = []
        for at, grid in enumerate(self.grids):
            inputs = grid.inputs(candidate.dead_zones, candidate.delay)
            runs.append(self._simulator.run(candidate.numbers, self.start(x, at, candidate), inputs, grid.durations))
        return runs

    def _errors(self, window: int, levels: Array, sensors: Sensors) -> Array:
        """The residuals of one window, for the `levels` at its nodes."""
        logged = self.windows[window]
        with np.errstate(over="ignore", invalid="ignore"):
            readings = np.minimum(sensors.read(logged.time, levels), self.pinned)
            errors = ((readings - logged.levels) / self.noise).T[self._known[window]]
        return np.asarray(np.fmax(np.fmin(errors, _WILD), -_WILD))

    def residuals(self, x: Array, runs: list[Run] | None = None) -> Array:
        """The residuals at `x`. Its `runs` save simulating them again."""
        sensors = self.candidate(x).sensors
        runs = runs or self.simulate(x)
        levels = [run.states[grid.node_rows] for run, grid in zip(runs, self.grids, strict=True)]
        return np.concatenate([self._errors(at, part, sensors) for at, part in enumerate(levels)])

    def jacobian(self, x: Array, runs: list[Run], free: Mask) -> Array:
        """The derivatives of the residuals by the `free` unknowns at `x`, whose runs are `runs`.

        The levels' derivatives are the model's. Those of the scaling and the sensors, around them, are differences.
        """
        count = len(self.parameters)
        nudges = np.where(x + _NUDGE > self.unknowns.highest, -_NUDGE, _NUDGE)
        # A tank that starts full must stay full when its rim is nudged.
        nudges[[at for at, each in enumerate(self.parameters) if each.rim_of is not None]] = -_NUDGE
        nudged = {at: x + nudges * (np.arange(len(x)) == at) for at in np.flatnonzero(free).tolist()}
        here = self.candidate(x)
        candidates = {at: self.candidate(point) if at < count else here for at, point in nudged.items()}

        jacobian = np.zeros((len(self.state_of), len(x)))
        for window, (run, grid) in enumerate(zip(runs, self.grids, strict=True)):
            own = set(self.unknowns.of_start(window).tolist())
            columns = [at for at in nudged if at < count or at in own]
            changes = self._changes(window, run, here, [(nudged[at], candidates[at]) for at in columns])
            with np.errstate(over="ignore", invalid="ignore"):
                effects = self._simulator.effects(run, changes, grid.node_rows)
                levels = run.states[grid.node_rows]
                errors = self._errors(window, levels, here.sensors)
                rows = self.window_of == window
                for change, at in enumerate(columns):
                    moved = self._errors(window, levels + effects[..., change], candidates[at].sensors)
                    jacobian[rows, at] = np.where(np.abs(moved) < _WILD, moved - errors, 0.0) / nudges[at]
        return jacobian[:, free]

    def _changes(self, window: int, run: Run, here: Candidate, nudged: list[tuple[Array, Candidate]]) -> Changes:
        """How each nudged point differs from the one that made `run`."""
        starts = np.array([self.start(point, window, candidate) for point, candidate in nudged])
        numbers = np.array([candidate.numbers for _, candidate in nudged])
        inputs = {
            change: self.grids[window].inputs(candidate.dead_zones, candidate.delay) - run.inputs
            for change, (_, candidate) in enumerate(nudged)
            if candidate.delay != here.delay or np.any(candidate.dead_zones != here.dead_zones)
        }
        return Changes((starts - run.states[0]).T, (numbers - run.values).T, inputs)

    def linearise(self, x: Array, free: Mask) -> tuple[Array, Array]:
        """The residuals at `x`, and their Jacobian by the `free` unknowns."""
        runs = self.simulate(x)
        return self.residuals(x, runs), self.jacobian(x, runs, free)
