"""The analysis of a rig's model and, for an experiment, of its controller."""

import json
import logging
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from tank_control.analysis.design_text import describe
from tank_control.analysis.margins import margins
from tank_control.analysis.reachable import ReachableSet
from tank_control.arrays import Array
from tank_control.controllers.parts.lags import draining_rates
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import load_experiment
from tank_control.files.documents import FORMAT, read_document
from tank_control.files.locations import locate
from tank_control.linear import structure
from tank_control.linear.closed_loop import ClosedLoop
from tank_control.linear.model import LinearModel
from tank_control.loop.compatibility import check_loop
from tank_control.loop.logged_warnings import logged_warnings
from tank_control.loop.stability import close_loop, loop_delay
from tank_control.plants.loading import describes_a_rig, load_rig
from tank_control.plants.rig import Rig
from tank_control.settings import plain

_log = logging.getLogger(__name__)
_MAX_SET_POINTS = 8


@dataclass(frozen=True, repr=False)
class Design:
    """What `tankctl design` finds. `figures` is the object that `--json` prints, and `design["rga"]` one entry."""

    rig: Rig
    model: LinearModel
    loop: ClosedLoop | None
    figures: dict[str, Any]
    set_points: list[Array]  # those of the reference, if it takes only a few

    def __getitem__(self, key: str) -> Any:
        return self.figures[key]

    def __repr__(self) -> str:
        return describe(self.figures)


def design(
    subject: str | Path | Mapping[str, Any] | Rig | Experiment, changes: Mapping[str, Any] | None = None
) -> Design:
    """Analyse a rig or an experiment. Dotted `changes` are an experiment's, so a rig's start with "rig."."""
    with logged_warnings() as warnings:
        experiment, is_rig = _load(subject, changes or {})
        rig = experiment.rig
        if is_rig:
            with experiment.blame(""):  # the key is that of the rig's own file
                model = rig.linearise(rig.equilibrium(rig.set_point))
            loop = None
            parts: dict[str, Any] = {}
        else:
            model = _model_of(experiment)
            loop, parts = _analyse_loop(experiment, model)
        set_points = [] if is_rig else _set_points(experiment)
        _warn_if_unreachable(rig, set_points)
    figures = {"format": FORMAT, "name": experiment.name, **_rig_figures(rig, model), **parts, "warnings": warnings}
    return Design(rig, model, loop, _as_json(figures), set_points)


def _model_of(experiment: Experiment) -> LinearModel:
    """About the operating point. Only a linear design needs that, so for others the nearest point will do."""
    rig = experiment.rig
    try:
        return rig.linearise()
    except InputError as error:
        experiment.check().build("controller")
        _log.warning("The operating point %s That one is analysed.", error.cause)
        return rig.linearise(rig.nearest_point)


def _analyse_loop(experiment: Experiment, model: LinearModel) -> tuple[ClosedLoop | None, dict[str, Any]]:
    """The closed loop, and the figures that an experiment adds to its rig's."""
    controller = experiment.check().build("controller")
    estimator = experiment.build("estimator")
    unstable = check_loop(experiment, estimator, controller)
    delay = loop_delay(experiment)
    report = controller.report_with(estimator, delay)
    for warning in report.get("warnings", []):
        if warning != unstable:
            _log.warning("%s", warning)
    loop = close_loop(estimator, controller, delay)
    sampled = model.sampled(experiment.period)
    return loop, {
        "period": experiment.period,
        "delay": delay,
        "Ad": sampled.A,
        "Bd": sampled.B,
        "estimator": _part(experiment.estimator.name, estimator, estimator.report()),
        "controller": _part(experiment.controller.name, controller, report),
        "closed_loop": loop and _loop_figures(experiment.rig, loop),
    }


def _set_points(experiment: Experiment) -> list[Array]:
    """The set points of a reference that takes a few values; none for one that keeps moving."""
    profile = experiment.build("reference")
    distinct = {tuple(profile.value(time).tolist()) for time in (0.0, *profile.coming(0.0))}
    distinct.discard(tuple(experiment.rig.set_point.tolist()))
    return [np.array(value) for value in sorted(distinct)] if len(distinct) <= _MAX_SET_POINTS else []


def _warn_if_unreachable(rig: Rig, set_points: list[Array]) -> None:
    """Name the limit that keeps the operating point, or a set point, outside the reachable set."""
    points = [("set point", value) for value in set_points]
    if not rig.project(rig.set_point, lowest=rig.floor, highest=rig.ceiling).reason:  # or it is warned of already
        points.insert(0, ("operating point", rig.set_point))
    for name, value in points:
        try:
            reason = rig.project(value).reason
        except InputError:
            state = rig.project(value, lowest=rig.floor, highest=rig.ceiling).state
            outside = np.array(rig.states)[(state < rig.state_min) | (state > rig.state_max)]
            reason = f"no steady state lies within the working limits of {', '.join(outside) or 'the rig'}"
        if reason:
            shown = ", ".join(f"{entry:.4g}" for entry in value)
            _log.warning("The %s (%s) lies outside the reachable set: %s.", name, shown, reason)


def _load(subject: Any, changes: Mapping[str, Any]) -> tuple[Experiment, bool]:
    """The subject as an experiment, and whether it is a bare rig with no controller chosen."""
    if isinstance(subject, Experiment):
        return load_experiment(subject, changes), False
    path = None if isinstance(subject, (Mapping, Rig)) else locate(subject, "experiments", "rigs")
    document = subject.as_dict() if isinstance(subject, Rig) else subject if path is None else read_document(path)
    if not describes_a_rig(document):
        return load_experiment(subject, changes), False
    rig = load_rig(document if path is None else path)
    blank = Experiment(
        {"rig": rig.as_dict()}, path.stem if path else "rig", str(path or ""), path.parent if path else Path()
    )
    for key in changes:
        if key.partition(".")[0] in type(rig.file).fields():
            raise InputError(f'is not a known key. Did you mean "rig.{key}"?', key=key, source="--set")
    return load_experiment(blank, changes), all(key.partition(".")[0] == "rig" for key in changes)


def _rig_figures(rig: Rig, model: LinearModel) -> dict[str, Any]:
    poles, zeros, ranges = np.linalg.eigvals(model.A), structure.zeros(model), rig.input_range
    poles = np.sort_complex(np.where(np.abs(poles) > 1e-9 * structure.speed(model), poles, 0.0))
    independent = structure.steady_gains(model.A, model.B, model.C, ranges) is not None
    with np.errstate(divide="ignore"):
        times, modes = 1 / draining_rates(rig, model.A), 1 / np.abs(poles.real)
    ranks = structure.reachable_rank(model.A, model.B), structure.reachable_rank(model.A.T, model.Cs.T)
    return {
        "states": rig.states,
        "inputs": rig.inputs,
        "sensors": rig.sensors,
        "outputs": rig.outputs,
        "units": {"level": rig.unit("level"), "difference": rig.unit("difference"), "inputs": rig.input_units},
        "equilibrium": {"state": model.state, "input": model.input},
        "A": model.A,
        "B": model.B,
        "C": model.C,
        "time_constants": times,
        "mode_time_constants": modes,
        "dc_gain": structure.dc_gain(model),
        "rga": structure.relative_gains(structure.leaky_gain(model) * ranges) if independent else None,
        "poles": poles,
        "zeros": zeros,
        "minimum_phase": bool((zeros.real < 0).all()),
        "independent_outputs": independent,
        "controllability_rank": ranks[0],
        "controllable": ranks[0] == len(rig.states),
        "observability_rank": ranks[1],
        "observable": ranks[1] == len(rig.states),
        "reachable": _reachable(json.dumps(rig.as_dict())),
    }


@lru_cache(maxsize=16)  # it takes longer than all the rest, and is the same for every tuning
def _reachable(document: str) -> dict[str, Any] | None:
    try:
        reachable = ReachableSet(load_rig(json.loads(document)))
        lowest, highest = reachable.ranges()
        return {"lowest": lowest, "highest": highest, "corners": reachable.corners() if len(lowest) == 2 else None}
    except InputError:  # no steady state lies within the working limits
        return None


def _part(name: str, part: Any, report: dict[str, Any]) -> dict[str, Any]:
    figures = {key: value for key, value in report.items() if key != "warnings"}
    return {**figures, "type": name, "settings": part.settings.as_dict()}


def _loop_figures(rig: Rig, loop: ClosedLoop) -> dict[str, Any]:
    used = [at for at in range(len(rig.inputs)) if loop.stable and loop.Cu[at].any()]
    return {
        "stable": loop.stable,
        "poles": loop.poles,
        "sampled_poles": loop.sampled_poles,
        "margins": {rig.inputs[at]: asdict(margins(loop, at)) for at in used},
    }


def _as_json(value: Any) -> Any:
    """Strict JSON: a complex number is a pair, and what is not finite is None."""
    value = plain(value)
    if isinstance(value, dict):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_json(item) for item in value]
    if isinstance(value, complex):
        return _as_json([value.real, value.imag])
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    return value if value is None or isinstance(value, (int, str)) else str(value)
