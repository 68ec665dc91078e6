import random

import pytest

from tank_control import load_experiment
from tank_control.results.collector import Collector
from tank_control.simulation.offline import OfflineLoop

PARTS = ("measurement", "estimate", "reference", "command", "true")


@pytest.fixture(scope="module")
def samples():
    return list(OfflineLoop(load_experiment("quanser_pi", {"duration": 20})))


def collected(signals):
    delivered = []
    collector = Collector(delivered.append, simulated=True)
    for signal in signals:
        collector.add(signal)
    waiting = len(delivered)
    collector.close()
    return delivered, len(delivered) - waiting


def test_repeated_and_overtaking_messages_give_each_step_once(samples):
    jitter = random.Random(0)
    timed = [
        (step + (0 if part == "measurement" else jitter.uniform(-5, 5)), getattr(sample, part))
        for step, sample in enumerate(samples)
        for part in PARTS * 2
    ]
    delivered, _ = collected(signal for _, signal in sorted(timed, key=lambda item: item[0]))
    assert len(delivered) == len(samples)
    assert all(getattr(a, part) is getattr(b, part) for a, b in zip(delivered, samples, strict=True) for part in PARTS)


def test_steps_that_nobody_answers_do_not_pile_up_and_know_what_acted(samples):
    delivered, waiting = collected(sample.measurement for sample in samples)
    assert len(delivered) == 201 and waiting <= 64
    assert delivered[150].acted is samples[151].measurement.applied
