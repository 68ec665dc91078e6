import runpy
from pathlib import Path

import numpy as np

from support.probe import Probe
from support.processes import fresh_namespace
from tank_control import environment, load_experiment, simulate

EXAMPLE = Path(__file__).parents[2] / "examples" / "learnt_policy.yaml"


def test_tuning_finds_a_policy_that_beats_the_untuned_pi_on_plants_that_it_has_not_seen():
    weights = runpy.run_path(str(EXAMPLE.with_suffix(".py")))["tune"](EXAMPLE)
    for seed in (1000, 1001):
        learnt = simulate(EXAMPLE, {"controller.weights": weights, "simulation.seed": seed})
        pi = simulate(EXAMPLE, {"controller.type": "pi", "simulation.seed": seed})
        assert np.mean(learnt.error**2) < np.mean(pi.error**2)


def test_as_a_node_the_policy_gives_the_levels_of_its_episode():
    env = environment(EXAMPLE)
    policy = load_experiment(EXAMPLE).build("controller")
    observation, info = env.reset(seed=0)
    readings = [info["measured"][0]]
    for _ in range(120):
        observation, *_, info = env.step(policy.act(observation))
        readings.append(info["measured"][0])
    with Probe(fresh_namespace()) as probe:
        for executable in ("estimator", "reference", "controller"):
            probe.host(executable, experiment=str(EXAMPLE))
        probe.host("simulator", experiment=str(EXAMPLE), speed="max")
        probe.until(lambda: any(sample.step == 100 for sample in probe.seen["measurement"]))
        live = {sample.step: sample.values[0] for sample in probe.seen["measurement"]}
    assert len(live) > 50
    assert live == {step: readings[step] for step in live}
