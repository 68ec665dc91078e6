import logging
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from tank_control import InputError, Policy, RunError, environment, load_experiment, simulate

ROUGH = {
    "period": 1,
    "duration": 20,
    "simulation.noise": 0.001,
    "simulation.delay": {"sensor": 0.5, "input": 1},
    "simulation.uncertainty": {"outlets": 0.1, "sensor_scale": 0.02, "disturbance": 1e-6},
}


class Mixer(Policy):
    """Every entry of the observation affects every input."""

    def act(self, observation):
        weights = np.sin(np.arange(observation.size * len(self.rig.inputs))).reshape(len(self.rig.inputs), -1)
        return weights @ observation


@pytest.mark.parametrize("name", ["quanser_pi", "chalmers_lqi_one_sensor", "truck_mpc", "johansson_nonlinear_mpc"])
def test_it_passes_gymnasiums_checker_with_no_warning(name):
    env = environment(name, {"simulation.noise": 0.001})
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(env)


@pytest.mark.parametrize("estimator", ["auto", "kalman", "disturbance_observer"])
def test_an_episode_has_the_bits_of_the_same_policy_in_the_offline_loop(estimator, monkeypatch):
    monkeypatch.setitem(sys.modules, "policies", sys.modules[__name__])
    changes = ROUGH | {"estimator.type": estimator}
    env = environment("quanser_mpc", changes)  # left to itself, MPC would ask for another estimator than a policy
    deployed = load_experiment("quanser_mpc", changes | {"controller.type": "policies:Mixer", "simulation.seed": 7})
    policy = deployed.build("controller")
    env.reset(seed=3)
    env.step([1.0, 1.0])  # an earlier episode leaves no trace
    observation, info = env.reset(seed=7)
    infos = [info]
    rewards = []
    truncated = False
    while not truncated:
        observation, reward, terminated, truncated, info = env.step(policy.act(observation))
        assert observation in env.observation_space and not terminated
        infos.append(info)
        rewards.append(reward)
    result = simulate(deployed)
    for key in ("time", "true", "measured", "reference"):
        np.testing.assert_array_equal([info[key] for info in infos], getattr(result, key))
    np.testing.assert_allclose(rewards, -np.mean((result.error[1:] / deployed.rig.span[0]) ** 2, axis=1))


@pytest.mark.parametrize("changes", [{}, {"estimator.type": "kalman"}, {"reference.smoothing": 5}])
def test_the_vector_form_has_the_bits_of_single_environments_also_after_it_resets_itself(changes):
    experiment = load_experiment("quanser_pi", ROUGH | {"duration": 12} | changes)
    batch = environment(experiment, num_envs=3)
    singles = gymnasium.vector.SyncVectorEnv([lambda: environment(experiment)] * 3)
    assert not isinstance(batch, gymnasium.vector.SyncVectorEnv)
    assert (batch.observation_space, batch.action_space) == (singles.observation_space, singles.action_space)
    np.testing.assert_equal(batch.reset(seed=5), singles.reset(seed=5))
    batch.action_space.seed(0)
    for _ in range(30):
        actions = batch.action_space.sample()
        answer = batch.step(actions)
        np.testing.assert_equal(answer, singles.step(actions))
    assert answer[-1]["time"].tolist() == [4, 4, 4] and len(set(answer[-1]["draw"]) - {5, 6, 7}) == 3


def test_gymnasiums_wrappers_count_the_episodes_of_a_vector_with_any_estimator():
    for estimator in ("passthrough", "extended_kalman"):
        env = environment("quanser_pi", {"period": 1, "duration": 2, "estimator.type": estimator}, num_envs=2)
        env = gymnasium.wrappers.vector.RecordEpisodeStatistics(env)
        env.reset(seed=[4, 4])
        env.step(np.zeros((2, 2)))
        *_, info = env.step(np.zeros((2, 2)))
        assert info["episode"]["l"].tolist() == [2, 2] and info["draw"].tolist() == [4, 4]


@pytest.mark.parametrize("guarded", [True, False])
def test_only_the_guard_keeps_full_input_from_spilling(guarded):
    env = environment("quanser_single_pi", {"period": 0.5, "safety.overflow_guard": guarded})
    env.reset(seed=0)
    infos = [env.step([5.0])[-1] for _ in range(60)]  # beyond the action space, which clips it
    assert max(info["input"][0] for info in infos) == 22
    assert any(info["limited"][0] for info in infos) == guarded
    assert (max(info["true"][0] for info in infos) < 0.2999) == guarded


def test_a_failed_sensor_leaves_the_observation_finite():
    env = environment("quanser_single_pi", {"simulation.sensor_failures": [{"at": 0, "sensor": "tank1"}]})
    env.reset(seed=0)
    observation, *_, info = env.step([0.0])
    assert np.isnan(info["measured"]).all() and observation in env.observation_space


def test_a_warning_is_given_once_and_not_in_every_episode(caplog):
    env = environment("quanser_single_pi", {"period": 1, "reference.steps": [{"at": 1, "value": [0.29]}]})
    with caplog.at_level(logging.WARNING):
        for seed in range(3):
            env.reset(seed=seed)
            env.step([0.0])
    assert caplog.text.count("cannot be held") == 1


def test_bad_use_is_refused_with_its_cause(monkeypatch):
    env = environment("quanser_pi")
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0.0, 0.0])
    env.reset()
    with pytest.raises(InputError, match="one for each of pump1, pump2"):
        env.step([0.0])
    with pytest.raises(InputError, match="not finite"):
        env.step([0.0, np.nan])
    with pytest.raises(InputError, match="num_envs: is 0"):
        environment("quanser_pi", num_envs=0)
    with pytest.raises(InputError, match="needs one for each of 3 draws"):
        environment("quanser_pi", num_envs=3).reset(seed=[1, 2])
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    with pytest.raises(RunError, match=r"tank_control\[learning\]"):
        environment("quanser_pi")
