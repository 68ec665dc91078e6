import math
from pathlib import Path

import numpy as np
import pytest

from support.probe import Probe
from support.processes import fresh_namespace
from tank_control import design, simulate

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_parts.yaml"


def test_the_level_closes_with_the_time_constant_and_the_leak_leaves_no_offset():
    result = simulate(EXAMPLE, {"period": 0.1})
    assert result.error[140, 0] == pytest.approx(-0.02 / math.e, rel=0.02)  # 4 s after the step
    assert abs(result.error[-1, 0]) < 1e-6


def test_without_its_observer_the_leak_leaves_the_offset_of_a_proportional_law():
    result = simulate(EXAMPLE, {"estimator.type": "passthrough"})
    assert result.error[-1, 0] == pytest.approx(-2e-6 / 1.55179e-3 * 4, rel=1e-3)


def test_design_shows_its_settings():
    found = design(EXAMPLE)
    assert found["controller"]["settings"]["time_constant"] == 4 and found["closed_loop"] is None


def test_as_nodes_they_give_the_offline_inputs_and_their_settings_are_parameters():
    namespace, offline = fresh_namespace(), simulate(EXAMPLE)
    with Probe(namespace) as probe:
        for executable in ("estimator", "reference", "controller"):
            probe.host(executable, experiment=str(EXAMPLE))
        probe.host("simulator", experiment=str(EXAMPLE), speed="max")
        probe.until(lambda: any(command.step == 150 for command in probe.seen["command"]))
        sent = {command.step: command.input[0] for command in probe.seen["command"]}
        refused = probe.set("controller", {"controller.time_constant": -1.0})
        assert not refused.successful and "must be above 0" in refused.reason
        assert probe.set("controller", {"controller.time_constant": 8.0}).successful
    assert len(sent) > 100
    np.testing.assert_array_equal(list(sent.values()), offline.input[list(sent), 0])


@pytest.mark.parametrize("name", ["level_rate.py", "leak_observer.py"])
def test_the_manual_shows_the_file_as_it_is(name):
    assert (EXAMPLE.parent / name).read_text() in (EXAMPLE.parents[1] / "docs" / "own-controller.md").read_text()
