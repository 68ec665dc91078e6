"""Which missing physics the residuals point to.

Each thing that the rig file could lack is added in turn, and the rig is fitted again. What removes most of the error is
the likely cause. The kind of rig says what it could lack; a dead time and a sensor's offset are always tried.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tank_control.errors import InputError
from tank_control.identification.fitted_rig import extended
from tank_control.identification.log import Log
from tank_control.identification.parameters import DELAY, all_parameters, of_sensor
from tank_control.identification.problem import Problem
from tank_control.identification.sensors import Sensors
from tank_control.identification.solving import Tick, cost, descend
from tank_control.identification.windows import windows_of
from tank_control.plants.fittable import Extension, Key, Parameter, Use, key_text
from tank_control.plants.rig import Rig

DEAD_TIME = Extension("a dead time from the inputs to the readings", "", DELAY)
_EXPLAINS = 0.5  # the share of the squared error that a cause must remove
_RIVAL = 1.5  # a cause that leaves this many times the error of the best is still named
_ITERATIONS = 15
_MOST_PARTS = 8  # that are tried one by one


@dataclass(frozen=True)
class Cause:
    """Physics that the rig file lacks, and that would explain much of the error."""

    physics: str
    parts: tuple[str, ...]
    """The tanks, pumps or the like that have it."""
    removes: float
    """The share of the squared error that it removes."""
    advice: str


class Diagnosis:
    """Trial fits that start from a fitted `rig`, whose numbers at `paths` could be fitted.

    `reference` is the problem that was solved. It lends its weights and its steps.
    """

    def __init__(self, reference: Problem, rig: Rig, sensors: Sensors, paths: set[Key], log: Log, tick: Tick) -> None:
        self._reference = reference
        self._rig = rig
        self._sensors = sensors
        self._paths = paths
        self._log = log
        self._tick = tick
        self._windows = windows_of(log, rig)
        self._known = {each.path for each in all_parameters(rig, log.measured)}
        self._errors: dict[tuple[Extension, ...], float] = {}

    def removed_by(self, *extensions: Extension) -> float:
        """The share of the squared error that a fit with `extensions` removes."""
        return 1 - self._error(extensions) / self._error(())

    def causes(self) -> list[Cause]:
        """The likeliest first. There are none if nothing removes half of the error."""
        by_physics: dict[str, list[Extension]] = {}
        for extension in self._extensions():
            by_physics.setdefault(extension.physics, []).append(extension)
        groups = sorted(map(tuple, by_physics.values()), key=self._error)
        least = self._error(groups[0]) if groups else 0.0
        likely = [
            each for each in groups if self.removed_by(*each) >= _EXPLAINS and self._error(each) <= _RIVAL * least
        ]
        return [self._cause(self._narrowed(group)) for group in likely[:3]]

    def _extensions(self) -> list[Extension]:
        offsets = [
            Extension("a sensor that reads too high or too low", name, ("sensors", name, "offset"))
            for name in (self._rig.states[state] for state in self._log.measured)
        ]
        extensions = [*self._rig.fittable().extensions(), DEAD_TIME, *offsets]
        return [each for each in extensions if each.add_to or not self._is_fitted(each)]

    def _is_fitted(self, extension: Extension) -> bool:
        return any(path[: len(extension.path)] == extension.path for path in self._paths)

    def _narrowed(self, group: tuple[Extension, ...]) -> tuple[Extension, ...]:
        """The one part that explains about as much as all of them, if there is one."""
        if not 1 < len(group) <= _MOST_PARTS:
            return group
        best = min(((extension,) for extension in group), key=self._error)
        return best if self._error(best) <= _RIVAL * self._error(group) else group

    def _cause(self, group: tuple[Extension, ...]) -> Cause:
        flags = " ".join(f"--free {key_text(extension.path)}" for extension in group)
        parts = tuple(extension.part for extension in group if extension.part)
        return Cause(group[0].physics, parts, self.removed_by(*group), group[0].advice or f"Fit again with {flags}")

    def _error(self, extensions: tuple[Extension, ...]) -> float:
        if extensions not in self._errors:
            try:
                problem = self._problem(extensions)
            except InputError:  # the rig cannot have that
                return np.inf
            everything = problem.unknowns.everything()
            x = descend(problem, np.zeros((1, len(everything))), everything, self._tick, _ITERATIONS)
            self._errors[extensions] = cost(problem, x)
        return self._errors[extensions]

    def _problem(self, extensions: Sequence[Extension]) -> Problem:
        rig = extended(self._rig, extensions)
        log = self._log.with_states(rig.states)
        added = len(rig.states) - len(self._rig.states)
        columns = [self._rig.states.index(name) if name in self._rig.states else -1 for name in rig.states]

        def widened(values: np.ndarray, new: float) -> np.ndarray:
            return np.concatenate([values, np.full((*values.shape[:-1], 1), new)], axis=-1)[..., columns]

        windows = self._windows
        if added:
            windows = [
                replace(
                    window,
                    stretch=replace(window.stretch, levels=widened(window.stretch.levels, np.nan)),
                    levels=widened(window.levels, np.nan),
                )
                for window in windows
            ]
        sensors = Sensors(
            offset=widened(self._sensors.offset, 0.0),
            bow=widened(self._sensors.bow, 0.0),
            delay=widened(self._sensors.delay, rig.delay),
            full_scale=widened(self._sensors.full_scale, 1.0),
            rig_delay=rig.delay,
        )
        parameters = [each for each in all_parameters(rig, log.measured) if self._takes_part(each, extensions)]
        parameters = [self._from_fit(each) if of_sensor(each) else each for each in parameters]
        problem = Problem(rig, parameters, windows, log.pinned, sensors)
        problem.noise = widened(self._reference.noise, 1.0)
        problem.use_steps_of(self._reference.longest_step)
        return problem

    def _takes_part(self, parameter: Parameter, extensions: Sequence[Extension]) -> bool:
        if parameter.path in self._paths:
            return True
        if parameter.path not in self._known and parameter.use in (Use.ALWAYS, Use.IF_NEEDED):
            return parameter.rim_of is None
        is_new = parameter.path not in self._known
        return any(parameter.path[: len(each.path)] == each.path and (is_new or not each.add_to) for each in extensions)

    def _from_fit(self, parameter: Parameter) -> Parameter:
        """A sensor's term, starting from its fitted value."""
        _, state, field = map(str, parameter.path)
        return replace(parameter, value=float(getattr(self._sensors, field)[self._rig.states.index(state)]))
