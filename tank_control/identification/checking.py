"""How well a rig reproduces a log, from the log's inputs alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.errors import InputError
from tank_control.identification.log import Log, Stretch
from tank_control.identification.problem import Problem
from tank_control.identification.scoring import Score, Verdict, score, without_spikes, worst
from tank_control.identification.sensors import Sensors
from tank_control.identification.solving import descend
from tank_control.identification.windows import cut_if_unstable, windows_of
from tank_control.plants.rig import Rig

_START_SAMPLES = 50
_MEMORY = 5  # time constants, after which a reading says nothing of the starting levels


@dataclass(frozen=True)
class Agreement:
    """A log beside the readings that a rig would have given."""

    log: Log
    readings: tuple[Array, ...]
    """One array of (rows, states) for each stretch."""
    scored: Mask
    """The rows that count, of all stretches end to end."""
    scores: tuple[Score, ...]
    """One for each measured state."""
    notes: tuple[str, ...] = ()

    @property
    def verdict(self) -> Verdict:
        """The worst of the levels' verdicts."""
        return worst(score.verdict for score in self.scores)


def check_rig(rig: Rig, log: Log, *, start_samples: int | None = None, sensors: Sensors | None = None) -> Agreement:
    """Compare a rig with a log, and fit nothing but the starting levels.

    Args:
        rig: The model to judge.
        log: From `read_log`.
        start_samples: The samples of each stretch that set its starting levels, and are then not scored. The default is
            50, or 4 % of a longer stretch, and never more than a quarter of it.
        sensors: The `sensors` of a `Fit`, if it fitted their terms.

    >>> from tank_control import load_rig, read_log
    >>> rig = load_rig("quanser_single")
    >>> at_rest = {"time": range(40), "level": [0.15] * 40, "pump": [9.26] * 40}
    >>> check_rig(rig, read_log(at_rest, rig)).verdict
    'good'
    """
    if start_samples is not None and start_samples < 2:
        raise InputError(f"is {start_samples}, but must be at least 2.", key="--start-samples")
    log, notes = cut_if_unstable(log.with_states(rig.states), rig)
    counts = [start_samples or _usual_start_samples(len(stretch)) for stretch in log.stretches]
    sensors = replace(sensors, rig_delay=rig.delay) if sensors else Sensors.ideal(rig)
    return replace(compare(rig, sensors, log, counts, rows_after(log, counts)), notes=tuple(notes))


def _usual_start_samples(rows: int) -> int:
    return min(max(_START_SAMPLES, rows // 25), max(rows // 4, 2))


def rows_after(log: Log, counts: Sequence[int]) -> Mask:
    """The rows of each stretch that come after its first `counts`, end to end."""
    parts = [np.arange(len(stretch)) >= count for stretch, count in zip(log.stretches, counts, strict=True)]
    return np.concatenate(parts)


def compare(rig: Rig, sensors: Sensors, log: Log, start_rows: Sequence[int], scored: Mask) -> Agreement:
    """Simulate each stretch from the levels that its first `start_rows` suggest, and judge the `scored` rows."""
    readings = []
    for stretch, rows in zip(log.stretches, start_rows, strict=True):
        levels = _simulate(rig, _best_start(rig, sensors, log, stretch, rows), stretch)
        readings.append(np.minimum(sensors.read(stretch.time, levels), log.pinned))

    logged = log.levels
    # A model that runs away is as wrong as can be, and must still get a verdict.
    far = 1e3 * (rig.span + np.abs(rig.span_start))
    modelled = np.fmax(np.fmin(np.concatenate(readings), far), -far)
    scores = []
    for state in log.measured:
        known = np.isfinite(logged[:, state])
        variation = float(np.std(without_spikes(logged[known, state])))
        judged = known & scored
        if judged.any():
            pair = (logged[judged, state], modelled[judged, state])
            scores.append(score(rig.states[state], *pair, rig.span[state], variation))
    if not scores:
        raise InputError("has no readings left to judge by. Lower --start-samples or --hold-out.", source=log.source)
    return Agreement(log, tuple(readings), scored, _poor_if_drowned(rig, scores))


def _best_start(rig: Rig, sensors: Sensors, log: Log, stretch: Stretch, rows: int) -> Array:
    """The starting levels, hidden ones too, that explain the first `rows` readings of `stretch` best."""
    first_reading = int(np.isfinite(stretch.levels).any(axis=1).argmax())
    remembered = int(np.searchsorted(stretch.time, stretch.time[0] + _MEMORY * rig.time_scale)) + _START_SAMPLES
    opening = stretch[: first_reading + max(min(rows, remembered), 2)]
    problem = Problem(rig, [], windows_of(replace(log, stretches=(opening,)), rig), log.pinned, sensors)
    problem.noise = 0.002 * rig.span
    problem.use_steps_of(2 * rig.substep)
    hidden = np.isnan(opening.levels).all(axis=0)
    guesses = np.unique(np.outer([0.0, -0.2], hidden), axis=0)
    x = descend(problem, guesses, problem.unknowns.everything(), tick=lambda: None)
    return problem.start(x, 0, problem.candidate(x))


def _simulate(rig: Rig, start: Array, stretch: Stretch) -> Array:
    """The levels at each row, by the rig's own simulator. The first inputs also hold before the log begins."""
    time = stretch.time - stretch.time[0]
    arrivals = np.round(time + rig.delay, 9) if rig.delay else time
    events = np.union1d(time, arrivals[arrivals < time[-1]])
    acting = np.maximum(np.searchsorted(arrivals, events, side="right") - 1, 0)
    levels = np.empty((len(events), len(start)))
    levels[0] = start
    for event, duration in enumerate(np.diff(events).tolist()):
        levels[event + 1] = rig.advance(levels[event], stretch.inputs[acting[event]], duration)
    sampled: Array = levels[np.searchsorted(events, time)]
    return sampled


def _poor_if_drowned(rig: Rig, scores: list[Score]) -> tuple[Score, ...]:
    """Any model is within the noise of readings that are little else, so that is no match.

    Where other levels do move, a still one with a rough sensor is given more room.
    """
    share = 0.02 if all(each.noise > each.variation for each in scores) else 0.05
    limits = dict(zip(rig.states, share * rig.span, strict=True))
    return tuple(
        replace(each, verdict="poor") if each.noise > max(each.variation, limits[each.name]) else each
        for each in scores
    )
