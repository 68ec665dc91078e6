import pytest

from tank_control.nodes import runs as module
from tank_control.nodes.runs import Runs
from tank_control.signals import Signal


def admitted(runs, *messages):
    return [(run, step) for run, step in messages if runs.admits(Signal(run=run, step=step))]


def test_a_plant_that_starts_again_is_followed_at_once():
    runs, messages = Runs(60), [(9, 40), (9, 41), (2, 0), (2, 1), (9, 0), (9, 1)]
    assert admitted(runs, *messages) == messages
    assert not runs.contested


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_plants_the_one_that_has_run_longer_is_kept_whichever_is_heard_first(order):
    runs, messages = Runs(60), [pair for step in range(6) for pair in [(9, 40 + step), (2, step)][::order]]
    assert admitted(runs, *messages)[-4:] == [(9, 42), (9, 43), (9, 44), (9, 45)]
    assert runs.contested


@pytest.mark.parametrize("order", [1, -1])
def test_all_nodes_keep_the_same_of_two_plants_that_started_together(order):
    messages = [pair for step in range(6) for pair in [(9, step), (2, step)][::order]]
    assert admitted(Runs(60), *messages)[-3:] == [(2, 3), (2, 4), (2, 5)]


def test_the_second_plant_is_followed_once_the_first_is_silent(monkeypatch):
    runs, now = Runs(3), [0.0]
    monkeypatch.setattr(module.time, "monotonic", lambda: now[0])
    admitted(runs, (9, 40), (2, 0), (9, 41))
    assert admitted(runs, (2, 1)) == []
    now[0] = 3.1
    assert admitted(runs, (2, 2)) == [(2, 2)]
    assert not runs.contested
