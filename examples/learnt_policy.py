"""A policy that is tuned in the Gymnasium environment, and then runs as a node. Run this file to tune it."""

from pathlib import Path

import numpy as np

from tank_control import ControllerSettings, Policy, environment, setting


def action_of(weights, observation):
    """Linear in the observation, plus a bias. Leading axes are a batch."""
    return np.sum(weights[..., :-1] * observation, axis=-1, keepdims=True) + weights[..., -1:]


class LearntSettings(ControllerSettings):
    weights: list[float] = setting(..., "One for each entry of the observation, and then the bias.")


class Learnt(Policy):
    Settings = LearntSettings

    def act(self, observation):
        return action_of(np.array(self.settings.weights), observation)


def tune(experiment, candidates=100, plants=4, rounds=15):
    """The cross-entropy method: try random weights on the same few plants, and move toward the best fifth."""
    env = environment(experiment, num_envs=candidates * plants)
    generator = np.random.default_rng(0)
    mean = np.zeros(env.single_observation_space.shape[0] + 1)
    spread = np.full_like(mean, 3.0)
    for first in range(0, rounds * plants, plants):
        weights = generator.normal(mean, spread, (candidates, len(mean)))
        observation, _ = env.reset(seed=list(range(first, first + plants)) * candidates)
        returns = np.zeros(env.num_envs)
        truncated = [False]
        while not all(truncated):
            action = action_of(weights.repeat(plants, axis=0), observation)
            observation, reward, _, truncated, _ = env.step(action)
            returns += reward
        ranking = np.argsort(-returns.reshape(candidates, plants).mean(axis=1))
        best = weights[ranking[: candidates // 5]]
        spread = np.sqrt(np.mean((best - mean) ** 2, axis=0))  # about the old mean, so it stays wide while that moves
        mean = best.mean(axis=0)
    return mean


if __name__ == "__main__":
    print("weights:", tune(Path(__file__).with_suffix(".yaml")).round(3).tolist())
