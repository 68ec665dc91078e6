"""How much higher than its model a tank with no sensor may be.

A second copy of the model has every supply stronger, and every way out narrower. Where the sensors below a tank agree
with the model, the supply is as modelled, and only the tank's own outlet is in doubt. So part of the margin is enough.
"""

import math

import numpy as np

from tank_control.arrays import Array, Mask, clip
from tank_control.plants.guards.delayed_inputs import Spells, advance_through
from tank_control.plants.rig import Rig
from tank_control.plants.tanks.laws import TankLaws
from tank_control.plants.tanks.plumbing import Plumbing

_ERROR = 0.1  # of each supply and each way out
_OWN_SHARE = 0.45  # of the margin, for the tank's own outlet
_STEADY_MARGIN = 0.4  # of a level, for errors of about 9 % in both its inflow and its outlet
_MEMORY = 10.0  # slowest time constants


def _with_more_water(rig: Rig, plumbing: Plumbing) -> Rig:
    p = rig.parameters
    supplies = {name: (1 + _ERROR) * getattr(p, name) for name in ("gain", "inflow")}
    ways_out = {name: (1 - _ERROR) * getattr(p, name) for name in ("outlet", "conductance", "orifice", "valve_orifice")}
    # A rim would hide how much too full a tank may be. A shape says nothing of what lies above its own.
    return rig.with_parameters(**supplies, **ways_out, height=np.where(plumbing.is_shaped, 1, 2) * p.height)


def _with_wider_ways_from_sensors(worst: Rig) -> Rig:
    """A measured tank's level is known, so for the tanks that it feeds it is a wider way out that is worse."""
    laws = worst.laws
    assert isinstance(laws, TankLaws)
    measured = set(worst.sensor_index.tolist())
    by_pipe = [bool(measured & set(ends)) for ends in laws.pipes]
    is_wider = {
        "outlet": [tank in measured for tank in range(len(laws.tanks))],
        "conductance": by_pipe,
        "orifice": by_pipe,
        "valve_orifice": [bool(measured & {valve.source, valve.target}) for valve in laws.valves],
    }
    widening = (1 + _ERROR) / (1 - _ERROR)
    p = worst.parameters
    return worst.with_parameters(
        **{name: np.where(is_wider[name], widening, 1) * getattr(p, name) for name in is_wider}
    )


def exposed_without_sensor(rig: Rig, plumbing: Plumbing, full: float) -> Mask:
    """The tanks with no sensor that some inputs might fill beyond the share `full` of their height."""
    exposed: Mask = np.isfinite(rig.ceiling) & (plumbing.fills.any(axis=1) | plumbing.supplied)
    exposed[rig.sensor_index] = False
    if exposed.any() and rig.input_affine and not plumbing.is_valve.any():
        fullest = _with_more_water(rig, plumbing).steady_state(rig.input_max)
        if fullest is not None:
            exposed &= fullest > full * rig.ceiling
    return exposed


class Margins:
    """Follows the guard's own levels, sample by sample. No margin is larger than `most`."""

    def __init__(self, rig: Rig, plumbing: Plumbing, most: Array) -> None:
        self._rig = _with_more_water(rig, plumbing)
        self._measured = rig.sensor_index
        self._is_fed_by_measured: Mask = plumbing.upstream @ np.isin(rig.states, rig.sensors)
        self._is_fed_by_measured[rig.sensor_index] = False
        self._wider = _with_wider_ways_from_sensors(self._rig) if self._is_fed_by_measured.any() else None
        self._feeds_sensor = plumbing.upstream[rig.sensor_index]  # (sensors, states)
        # Water that can flow back makes a tank's level hang on more than its own outlet.
        is_piped = (plumbing.upstream & plumbing.upstream.T).sum(axis=1) > 1
        is_watched = self._feeds_sensor.any(axis=0) & ~is_piped
        self._least_share = np.where(is_watched, _OWN_SHARE, 1.0)
        # Where a pipe splits the flow, a narrower one is worse for some tanks below, and a wider one for the others.
        self._least_margin = _STEADY_MARGIN * ((plumbing.upstream @ is_piped) & ~is_piped)
        self._most = most
        self._memory = _MEMORY * rig.time_scale
        self._disagreement: Array = np.zeros(len(rig.sensors))  # as a share of that between the two copies
        self._levels: Array | None = None

    def after(self, duration: float, spells: Spells, expected: Array, levels: Array, unexplained: Array) -> Array:
        """Each state's margin at a new sample.

        Args:
            duration: The time since the last sample, in s.
            spells: The inputs since then.
            expected: The levels that the model expected.
            levels: Those levels, corrected by the readings.
            unexplained: The usual rise beyond the model's, in m/s.
        """
        if self._levels is None or not duration:
            self._levels = levels
            return np.zeros(levels.shape)
        measured = self._measured
        worst = advance_through(self._rig, self._levels, spells, duration)
        if self._wider is not None:
            wider = advance_through(self._wider, self._levels, spells, duration)
            worst = np.where(self._is_fed_by_measured, np.maximum(worst, wider), worst)
        surplus = np.maximum((worst - expected)[..., measured], 1e-12)
        disagreement = duration * np.abs(unexplained[..., measured]) / surplus
        # Two errors can cancel for a while, so a disagreement is forgotten slowly.
        remembered = self._disagreement * math.exp(-duration / self._memory)
        self._disagreement = clip(disagreement, remembered, 1.0)
        share = self._least_share + (self._disagreement[..., None] * self._feeds_sensor).max(axis=-2)
        worst[..., measured] = levels[..., measured]
        self._levels = worst
        return clip(np.minimum(share, 1.0) * (worst - levels), self._least_margin * levels, self._most)
