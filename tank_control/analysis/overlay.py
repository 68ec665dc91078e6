"""A recorded run beside the closed-loop simulation of its settings and set points."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tank_control.analysis.run_levels import levels_of, without_gaps
from tank_control.arrays import Array, empty
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import change
from tank_control.results.limits import SLACK
from tank_control.results.result import Result
from tank_control.results.sample import Sample
from tank_control.results.shown_units import error_text, unit_of
from tank_control.signals import Measurement, Reference
from tank_control.simulation.offline import OfflineLoop
from tank_control.terminal import printable

# The other keys of `simulation` only set the plant apart from the model.
_KEPT_OF_SIMULATION = ("disturbances", "delay", "metrics", "overflow_guard")

_log = logging.getLogger(__name__)


def simulate_like(run: Result, changes: Mapping[str, Any] | None = None) -> Result:
    """The model in closed loop, from the run's first levels, with its set points and its changes of settings.

    The model has the experiment's listed disturbances and delay, and no noise, faults or errors of its own.
    `changes` are settings by dotted key, such as `simulation.true_rig` for a fitted rig.
    """
    recorded = run.experiment
    for section in ("controller", "estimator"):
        if ":" in (name := recorded.type_of(section)) and name not in recorded.trusted:
            cause = f'is "{printable(name[:200])}", and code that a recording names is never imported.'
            raise InputError(f"{cause} If you trust it, add --experiment with your own file.", key=f"{section}.type")
    simulation = {key: value for key, value in recorded.file.simulation.items() if key in _KEPT_OF_SIMULATION}
    rig = recorded.rig
    first_levels = levels_of(run)[0]
    first_levels = np.where(np.isfinite(first_levels), first_levels, rig.nearest_point.state)
    simulation["initial"] = np.clip(first_levels, rig.floor, rig.ceiling)
    nominal = change(recorded, {"simulation": simulation, "duration": max(run.time[-1], recorded.period / 2)})
    if ":" in nominal.type_of("reference"):  # its values are in the run, so its code is not needed
        nominal = change(nominal, {"reference": {}})
    experiment = change(nominal, changes or {}, own=True)
    if experiment.period != recorded.period or not experiment.rig.has_parts_of(rig):
        raise InputError("an overlay needs the recorded run's period, tanks and pumps. Leave those as they are.")
    _warn_of_differences(run, experiment)
    return _Following(experiment, run, changes or {}).run()


def _warn_of_differences(run: Result, experiment: Experiment) -> None:
    if experiment.simulation.disturbances and not run.columns.simulated:
        _log.warning(
            "The simulation has the experiment's listed disturbances. "
            'If the rig had none, add --set "simulation.disturbances=[]".'
        )
    for entry in run.summary["safety_changes"]:
        if entry["state"] not in ("running", "guarded"):
            state = printable(entry["state"]).replace("_", " ")
            _log.warning("The recorded plant was %s at %g s, and the simulated one is not.", state, entry["time"])
            break


class _Following(OfflineLoop):
    """A loop that is given a run's set points, and is retuned when that run was."""

    def __init__(self, experiment: Experiment, run: Result, changes: Mapping[str, Any]) -> None:
        super().__init__(experiment)
        self._changes = changes
        self._first_step = round(run.time[0] / experiment.period)
        self._set_points = _held(run.reference)
        self._slack = SLACK * experiment.rig.span[experiment.rig.output_index]
        self._revisions = [each for each in run.summary["revisions"] if each["section"] in ("estimator", "controller")]
        if self._first_step > 0:
            applied = without_gaps(run.time, run.input)[0]
            self.simulator.start_at(self._first_step, np.where(np.isfinite(applied), applied, 0.0))

    def step(self) -> Sample:
        now = self.simulator.measurement.time + self.experiment.period / 2
        while self._revisions and self._revisions[0]["time"] < now:
            revision = self._revisions.pop(0)
            if revision["settings"] is not None:
                stage = self.controller if revision["section"] == "controller" else self.estimator
                stage.retune(change(change(self.experiment, revision["settings"]), self._changes, own=True))
        return super().step()

    def _reference_for(self, measurement: Measurement) -> Reference | None:
        """The profile's own where the run followed that, since only that one has a preview."""
        planned = super()._reference_for(measurement)
        row = min(measurement.step - self._first_step, len(self._set_points) - 1)
        recorded = self._set_points[row]
        if planned is None or not (np.abs(planned.value - recorded) > self._slack).any():
            return planned
        rate = empty()
        if planned.rate.size:
            rate = (self._set_points[min(row + 1, len(self._set_points) - 1)] - recorded) / self.experiment.period
        return replace(planned, value=recorded, requested=recorded, rate=rate, preview_times=empty(), preview=empty())


def _held(rows: Array) -> Array:
    """`rows`, with the last known one in the place of each that is not."""
    known = np.isfinite(rows).all(axis=1)
    return rows[known][np.maximum(np.cumsum(known) - 1, 0)] if known.any() else rows


def distance(run: Result, simulation: Result) -> dict[str, dict[str, float]]:
    """The `rms` and the `largest` difference of each known level and each input, in the rig's units.

    The keys are "level.NAME" and "input.NAME". A real rig's levels are its readings, so its noise counts.
    """
    rig = run.experiment.rig
    known = rig.states if run.columns.simulated else rig.sensors
    group = "true" if run.columns.simulated else "measured"
    gaps = {f"level.{name}": run[f"{group}.{name}"] - simulation[f"true.{name}"] for name in known}
    gaps |= {f"input.{name}": run[f"input.{name}"] - simulation[f"input.{name}"] for name in rig.inputs}
    return {
        key: {"rms": float(np.sqrt(np.nanmean(gap**2))), "largest": float(np.nanmax(np.abs(gap)))}
        for key, gap in gaps.items()
        if np.isfinite(gap).any()
    }


def distance_text(label: str, simulation_label: str, run: Result, gaps: Mapping[str, Mapping[str, float]]) -> str:
    """What `distance` gave for a run, as a few lines."""
    rig = run.experiment.rig
    lines = [f"{printable(label)} differs from {printable(simulation_label)} by"]
    width = max((len(key.partition(".")[2]) for key in gaps), default=0)
    for key, gap in gaps.items():
        group, _, name = key.partition(".")
        if group == "level":
            unit = unit_of(rig, "difference", rig.states.index(name))
            rms, largest = (error_text(gap[figure], unit) for figure in ("rms", "largest"))
        else:
            unit = rig.input_units[rig.inputs.index(name)]
            rms, largest = (f"{gap[figure]:.3g} {unit}".rstrip() for figure in ("rms", "largest"))
        lines.append(f"  {name:{width}}  {rms} RMS, at most {largest}")
    return "\n".join(lines)
