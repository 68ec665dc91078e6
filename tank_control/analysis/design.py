"""What `tankctl design` finds: a rig's linear model and, for an experiment, its gains, poles and margins."""

import json
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from tank_control.analysis.design_text import describe
from tank_control.analysis.loop_figures import loop_figures
from tank_control.analysis.reachable import ReachableSet
from tank_control.analysis.rig_figures import rig_figures
from tank_control.analysis.transfer_functions import transfer_functions
from tank_control.arrays import Array
from tank_control.controllers.base import Controller
from tank_control.controllers.parts.closing import close_loop
from tank_control.controllers.parts.level_unit import read_level_unit
from tank_control.errors import InputError
from tank_control.estimators.base import Estimator
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import load_experiment
from tank_control.files.documents import FORMAT, read_document
from tank_control.files.locations import locate
from tank_control.linear.closed_loop import ClosedLoop
from tank_control.linear.model import LinearModel
from tank_control.linear.systems import System, inverse_tustin
from tank_control.loop.compatibility import check_loop
from tank_control.loop.logged_warnings import logged_warnings
from tank_control.loop.stability import loop_delay
from tank_control.plants.loading import describes_a_rig, load_rig
from tank_control.plants.rig import Rig
from tank_control.settings import plain

Subject = str | Path | Mapping[str, Any] | Rig | Experiment

_log = logging.getLogger(__name__)
_MAX_SET_POINTS = 8
_MAX_CONTROLLER_ORDER = 24  # of a K(s) that is worked out from the sampled law


@dataclass(frozen=True)
class Analysis:
    """A subject's linear model and, unless it is a bare rig, its designed parts and their loop."""

    experiment: Experiment
    model: LinearModel
    controller: Controller | None = None
    estimator: Estimator | None = None
    loop: ClosedLoop | None = None


@dataclass(frozen=True, repr=False)
class Design:
    """Index it by the keys of `tankctl design --json`, and print it for that command's text."""

    rig: Rig
    model: LinearModel
    loop: ClosedLoop | None
    figures: dict[str, Any]  # all the keys but "curves"
    _analysis: Analysis = field(kw_only=True)

    @cached_property
    def curves(self) -> dict[str, Any]:
        """The step and frequency responses and the root locus, as arrays. They are worked out on first use."""
        from tank_control.analysis import design_curves  # python-control is slow to import

        analysis = self._analysis
        corners = [size for pair in self["poles"] + self["zeros"] if (size := math.hypot(*pair))]
        curves = design_curves.rig_curves(self.rig, self.model, corners)
        if analysis.controller and analysis.estimator and not analysis.controller.open_loop:
            curves["closed_loop_step"] = design_curves.closed_loop_step(analysis.experiment, self.loop)
            if own := analysis.controller.frequency_functions(analysis.estimator, self["delay"]):
                curves["controller_functions"] = own
        return curves | (design_curves.loop_curves(self.rig, self.loop) if self.loop else {})

    def as_dict(self) -> dict[str, Any]:
        """The object that `tankctl design --json` prints."""
        return {**self.figures, "curves": self["curves"]}

    def __getitem__(self, key: str) -> Any:
        return as_json(self.curves) if key == "curves" else self.figures[key]

    def __repr__(self) -> str:
        return describe(self.figures)


def design(subject: Subject, changes: Mapping[str, Any] | None = None, *, level_unit: str | None = None) -> Design:
    """Analyse a rig or an experiment about its operating point.

    Args:
        subject: A shipped name, a path, a mapping with a file's keys, a `Rig` or an `Experiment`.
        changes: An experiment's settings by dotted key, so a rig's own start with "rig.".
        level_unit: The unit of levels in G(s) and K(s), such as "cm" or a sensor's "6.024 cm/V". All else is in SI.

    Example:
        >>> found = design("quanser_quadruple", level_unit="cm")
        >>> found["transfer_functions"]["G"][0][0]["text"]
        '1.693 / (12.44 s + 1)'
    """
    with logged_warnings() as warnings:
        analysis = analyse(subject, changes or {})
        rig = analysis.experiment.rig
        set_points = _set_points(analysis.experiment)
        figures = {
            "format": FORMAT,
            "name": analysis.experiment.name,
            **rig_figures(rig, analysis.model),
            "transfer_functions": _transfer_functions(analysis, level_unit),
            "reachable": _reachable(json.dumps(rig.as_dict())),
            **_experiment_figures(analysis, set_points),
            "warnings": warnings,
        }
        _warn_if_unreachable(rig, set_points)
    return Design(rig, analysis.model, analysis.loop, as_json(figures), _analysis=analysis)


def analyse(subject: Subject, changes: Mapping[str, Any], *, nearest: bool = False) -> Analysis:
    """Design the parts and close the loop. With `nearest`, a bare rig too may miss its operating point."""
    experiment, is_rig = _load(subject, changes)
    rig = experiment.rig
    if is_rig and not nearest:
        with experiment.blame(""):  # the key is that of the rig's own file
            return Analysis(experiment, rig.linearise(rig.equilibrium(rig.set_point)))
    if is_rig:
        return Analysis(experiment, _model_of(rig))
    controller = experiment.check().build("controller")
    estimator = experiment.build("estimator")
    model = _model_of(rig)
    check_loop(experiment, estimator, controller)
    return Analysis(experiment, model, controller, estimator, close_loop(estimator, controller, loop_delay(experiment)))


def _load(subject: Subject, changes: Mapping[str, Any]) -> tuple[Experiment, bool]:
    """The subject as an experiment, and whether it is a bare rig with no controller chosen."""
    if isinstance(subject, Experiment):
        return load_experiment(subject, changes), False
    path = None
    if isinstance(subject, Rig):
        document: Mapping[str, Any] = subject.as_dict()
    elif isinstance(subject, Mapping):
        document = subject
    else:
        path = locate(subject, "experiments", "rigs")
        document = read_document(path)
    if not describes_a_rig(document):
        return load_experiment(path or document, changes), False

    rig = load_rig(path or document)
    for key in changes:
        if key.partition(".")[0] in type(rig.file).fields():
            raise InputError(f'is not a known key. Did you mean "rig.{key}"?', key=key, source="--set")
    bare = {"rig": rig.as_dict()}
    blank = Experiment(bare, path.stem, str(path), path.parent) if path else Experiment(bare, "rig")
    return load_experiment(blank, changes), all(key.partition(".")[0] == "rig" for key in changes)


def _model_of(rig: Rig) -> LinearModel:
    """About the operating point or, where that cannot be held, the nearest point that can."""
    try:
        return rig.linearise()
    except InputError as error:
        _log.warning("The operating point %s That one is analysed.", error.cause)
        return rig.linearise(rig.nearest_point)


def _experiment_figures(analysis: Analysis, set_points: list[Array]) -> dict[str, Any]:
    """The figures that an experiment adds to its rig's."""
    experiment = analysis.experiment
    controller = analysis.controller
    estimator = analysis.estimator
    if controller is None or estimator is None:
        return {}
    delay = loop_delay(experiment)
    report = dict(controller.report_with(estimator, delay))
    for warning in report.pop("warnings", []):
        if warning != controller.instability(estimator, delay):  # which has been logged
            _log.warning("%s", warning)
    initial = experiment.simulation.initial
    start = analysis.model.state if initial is None else np.full(len(experiment.rig.states), initial)
    cost = controller.cost_to_go(start, experiment.build("reference").value(0.0))
    if cost is not None:
        report["cost_from_start"] = cost
    sampled = analysis.model.sampled(experiment.period)
    return {
        "period": experiment.period,
        "delay": delay,
        "set_points": set_points,
        "Ad": sampled.A,
        "Bd": sampled.B,
        "estimator": {
            **estimator.report(),
            "type": experiment.estimator.name,
            "settings": estimator.settings.as_dict(),
        },
        "controller": {**report, "type": experiment.controller.name, "settings": controller.settings.as_dict()},
        "closed_loop": analysis.loop and loop_figures(experiment.rig, analysis.loop),
    }


def _transfer_functions(analysis: Analysis, level_unit: str | None) -> dict[str, Any]:
    """G(s) and, where the loop has a linear form, K(s)."""
    rig = analysis.experiment.rig
    model = analysis.model
    try:
        unit = read_level_unit(level_unit, rig)
    except InputError as error:
        raise error.within(key="level_unit") from None

    def entries(system: System) -> list[list[dict[str, Any]]]:
        return [[entry.as_dict() for entry in row] for row in transfer_functions(system)]

    plant = System(model.A, model.B, unit.scale * model.C, np.zeros((len(rig.outputs), len(rig.inputs))))
    figures = {"level_unit": unit.name, "dead_time": rig.delay, "G": entries(plant), "K": None}
    if found := _continuous_controller(analysis):
        K, sources, form = found
        scaled = System(K.A, K.B / unit.scale, K.C, K.D / unit.scale)
        figures |= {"K": entries(scaled), "K_from": sources, "K_form": form}
    return figures


def _continuous_controller(analysis: Analysis) -> tuple[System, tuple[str, ...], str] | None:
    """K(s) in du = -K(s) y, the names along y, and how it was found."""
    rig = analysis.experiment.rig
    if analysis.controller and (designed := analysis.controller.continuous()):
        return designed, rig.outputs, "designed"
    if analysis.loop is None or len(analysis.loop.controller.A) > _MAX_CONTROLLER_ORDER:
        return None
    law = analysis.loop.controller
    readings = np.s_[:, len(rig.outputs) :]
    try:
        equivalent = inverse_tustin(System(law.A, -law.B[readings], law.C, -law.D[readings]), analysis.loop.period)
    except np.linalg.LinAlgError:  # a pole at z = -1
        return None
    return equivalent, rig.sensors, "tustin"


def _set_points(experiment: Experiment) -> list[Array]:
    """The set points of a reference that takes a few values, but for the operating point; none if it keeps moving."""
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


@lru_cache(maxsize=16)  # it takes longer than all the rest, and is the same for every tuning
def _reachable(document: str) -> dict[str, Any] | None:
    try:
        reachable = ReachableSet(load_rig(json.loads(document)))
        lowest, highest = reachable.ranges()
        return {"lowest": lowest, "highest": highest, "corners": reachable.corners() if len(lowest) == 2 else None}
    except InputError:  # no steady state lies within the working limits
        return None


def as_json(value: Any) -> Any:
    """Strict JSON: a complex number is a pair, and what is not finite is None."""
    value = plain(value)
    if isinstance(value, dict):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_json(item) for item in value]
    if isinstance(value, complex):
        return as_json([value.real, value.imag])
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    return value if value is None or isinstance(value, (int, str)) else str(value)
