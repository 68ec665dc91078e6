import numpy as np
import pytest

from tank_control import load_experiment
from tank_control.experiments.loading import change
from tank_control.signals import Command, SafetyState
from tank_control.simulation.simulator import Simulator


def plant(**changes):
    return Simulator(load_experiment({"rig": "quanser_quadruple"}, changes), run=7)


def command(simulator, inputs=(5, 6), **fields):
    return Command(**{"run": 7, "step": simulator.measurement.step, "input": np.array(inputs, dtype=float), **fields})


def applied(simulator):
    simulator.advance()
    return simulator.measurement.applied.tolist()


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"inputs": [np.nan, 1]}, "not finite"),
        ({"inputs": [np.inf, 1]}, "not finite"),
        ({"inputs": [1]}, "has 1 inputs"),
        ({"inputs": []}, "has 0 inputs"),
        ({"run": 8}, "another run"),
        ({"step": 4}, "older than the last"),
        ({"step": 99}, "not been sampled"),
        ({"sender": "other"}, "second controller"),
    ],
)
def test_a_bad_command_is_refused_and_the_last_good_one_holds(fields, reason):
    simulator = plant()
    for _ in range(6):
        assert not simulator.offer(command(simulator))
        simulator.advance()
    assert reason in simulator.offer(command(simulator, **{"inputs": [9, 9], **fields}))
    assert applied(simulator) == [5, 6]


def test_a_command_older_than_the_timeout_is_refused():
    simulator = plant()
    for _ in range(5):
        simulator.advance()
    assert "safety.timeout" in simulator.offer(command(simulator, step=1))
    assert not simulator.offer(command(simulator, step=2))


@pytest.mark.parametrize(("period", "timeout", "periods"), [(1, None, 3), (0.1, None, 10), (1, 2.5, 2), (0.7, 2.1, 3)])
def test_the_pumps_stop_within_the_timeout_and_start_with_the_next_command(period, timeout, periods):
    simulator = plant(**{"period": period, "safety.timeout": timeout})
    simulator.offer(command(simulator))
    assert [applied(simulator) for _ in range(periods + 2)] == [[5, 6]] * periods + [[0, 0]] * 2
    assert simulator.measurement.safety == SafetyState.TIMED_OUT
    simulator.offer(command(simulator))
    assert (applied(simulator), simulator.measurement.safety) == ([5, 6], SafetyState.RUNNING)


def test_a_controller_that_only_repeats_itself_times_out():
    simulator = plant()
    stuck, seen = command(simulator), []
    for _ in range(4):
        simulator.offer(stuck)
        seen.append(applied(simulator))
    assert seen[-2:] == [[5, 6], [0, 0]]


def test_a_second_controller_is_reported_and_takes_over_when_the_first_times_out():
    simulator, seen = plant(), []
    simulator.offer(command(simulator, sender="first"))
    for _ in range(4):
        simulator.offer(command(simulator, [1, 1], sender="second"))
        seen.append((applied(simulator), simulator.supervisor.rival))
    assert seen == [([5, 6], "second")] * 3 + [([1, 1], None)]


def test_a_stop_holds_until_resumed():
    simulator = plant()
    simulator.supervisor.stopped = True
    for _ in range(5):
        simulator.offer(command(simulator))
        assert applied(simulator) == [0, 0]
    assert (simulator.measurement.safety, simulator.measurement.limited.all()) == (SafetyState.STOPPED, True)
    simulator.supervisor.stopped = False
    assert applied(simulator) == [5, 6]


def test_clipping_counts_as_limited_and_quantising_does_not():
    simulator = plant(**{"simulation.bits": 4})
    simulator.offer(command(simulator, [-3, 6]))
    assert applied(simulator) == [0, 4 * 22 / 16]
    assert simulator.measurement.limited.tolist() == [True, False]


def with_timeout(simulator, timeout):
    simulator.retune(change(simulator.experiment, {"safety.timeout": timeout}))


@pytest.mark.parametrize("stopped", [False, True], ids=["timed out", "stopped meanwhile"])
def test_a_longer_timeout_never_brings_back_a_command_that_has_timed_out(stopped):
    simulator = plant()
    old = command(simulator, sender="first")
    simulator.offer(old)
    simulator.supervisor.stopped = stopped
    for _ in range(55):
        simulator.advance()
    with_timeout(simulator, 100)
    with_timeout(simulator, 200)
    simulator.supervisor.stopped = False
    simulator.offer(old)  # as from a controller that hangs and repeats itself
    assert (applied(simulator), simulator.measurement.safety) == ([0, 0], SafetyState.TIMED_OUT)
    assert not simulator.offer(command(simulator, [1, 2], sender="second"))
    assert applied(simulator) == [1, 2]


def test_a_longer_timeout_extends_a_command_that_still_holds():
    simulator = plant()
    simulator.offer(command(simulator))
    simulator.advance()
    with_timeout(simulator, 6)
    assert [applied(simulator) for _ in range(6)] == [[5, 6]] * 5 + [[0, 0]]


def test_the_guard_can_be_off_for_the_simulator_alone():
    simulator = plant(**{"simulation.overflow_guard": False})
    assert simulator.supervisor.guard is None and simulator.experiment.safety.overflow_guard
    assert plant(**{"simulation.overflow_guard": False, "safety.overflow_guard": True}).supervisor.guard is not None
