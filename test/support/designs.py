"""Shorthands for tests of the linear designs."""

import control
import numpy as np
import pytest

from tank_control import load_experiment, load_rig, metrics, simulate


def designed(rig, period=0.1, **controller):
    return load_experiment({"rig": rig, "period": period, "controller": controller}).build("controller")


def varied(name, changes):
    """A shipped rig as a mapping, with changes by dotted key."""
    return load_experiment({"rig": name}, {f"rig.{key}": value for key, value in changes.items()}).rig.as_dict()


def with_spare_pump():
    """One tank with two pumps. The stronger cannot hold 19 cm unless the other moves too."""
    pumps = {name: {"gain": 3.3e-6, "max": most, "feeds": "tank1"} for name, most in (("main", 6), ("spare", 5.9))}
    return varied("quanser_single", {"pumps": pumps, "controlled.tank1": 0.05})


def undrained_pair():
    """The double tank with no drain in its first tank."""
    return varied("chalmers_double", {"tanks.tank1.outlet": 0, "controlled": {"tank1": 0.143, "tank2": 0.14}})


def sampled_by_python_control(rig, period):
    model = load_rig(rig).linearise()
    return control.ss(model.A, model.B, model.C, 0).sample(period)


def assert_quanser_row(experiment, settling, overshoot, other, load, peak):
    """A row of the course's table, in s, %, cm, cm and V, to the digits that it is printed with."""
    result = simulate(experiment)
    figures = metrics(result)
    assert figures["settling_time"] == pytest.approx(settling, abs=0.11)
    assert 100 * figures["overshoot"] == pytest.approx(overshoot, abs=0.06)
    assert other is None or 100 * figures["coupling"] == pytest.approx(other, abs=0.006)
    assert 100 * figures["load_error"] == pytest.approx(load, abs=0.006)
    assert max(figures["peak_input"].values()) == pytest.approx(peak, abs=0.06)
    assert np.abs(result.error[-1]).max() < 1e-5


def assert_chalmers_row(experiment, settling, overshoot, final, digits=2):
    """Likewise, with the step's figures for the first tank, by python-control, and the final errors in cm."""
    result = simulate(experiment)
    step = (result.time >= 10) & (result.time < 310)
    figures = control.step_info(result["true.tank1"][step] - 0.14, result.time[step] - 10, None, 0.02)
    assert figures["SettlingTime"] == pytest.approx(settling, abs=0.01)
    assert figures["Overshoot"] == pytest.approx(overshoot, abs=0.06)
    assert 100 * result.error[-1] == pytest.approx(final, abs=0.6 * 10**-digits)
