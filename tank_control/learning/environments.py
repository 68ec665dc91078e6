"""Gymnasium's two interfaces, single and vector, over `AgentLoop`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from tank_control.arrays import Array, Mask
from tank_control.controllers.policy import OBSERVATION_LIMIT, Observation
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.learning.agent_loop import AgentLoop
from tank_control.terminal import without_warnings

_DRAWS = 2**53  # the numbers that `simulation.seed` takes
_RESET_FIRST = "Call reset before the first step."


def _observation_space(loop: AgentLoop) -> Box:
    return Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, loop.observation().shape, np.float32)


def _action_space(loop: AgentLoop) -> Box:
    return Box(-1.0, 1.0, (len(loop.experiment.rig.inputs),), np.float32)


def _draw_number(seed: int | None, generator: np.random.Generator) -> int:
    """A seed is the number of the draw itself, so that `simulation.seed` runs the same episode again."""
    return int(generator.integers(_DRAWS) if seed is None else seed)


class RigEnv(gymnasium.Env):
    """One draw an episode."""

    def __init__(self, experiment: Experiment) -> None:
        self.loop = AgentLoop(experiment)
        self.observation_space = _observation_space(self.loop)
        self.action_space = _action_space(self.loop)
        # Gymnasium makes further copies from the spec. An experiment with nothing cached can be copied and pickled.
        arguments = {"experiment": replace(experiment)}
        self.spec = EnvSpec("tank_control/Rig-v0", f"{__name__}:RigEnv", kwargs=arguments)
        self._is_reset = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self.loop.start(_draw_number(seed, self.np_random))
        self._is_reset = True
        return self.loop.observation(), self.loop.info()

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._is_reset:
            raise ResetNeeded(_RESET_FIRST)
        self.loop.act(action)
        return self.loop.observation(), float(self.loop.reward()), False, self.loop.is_over, self.loop.info()


class BatchedRigEnv(VectorEnv):
    """Many draws an episode, with the bits of as many `RigEnv`. All end together, and the next step resets them."""

    def __init__(self, loop: AgentLoop, num_envs: int) -> None:
        self.loop = loop
        self.num_envs = num_envs
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space = _observation_space(loop)
        self.single_action_space = _action_space(loop)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._generators: dict[int, np.random.Generator] = {}  # of each copy's draw numbers

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """`seed` is the number of the first draw, or a list with that of each."""
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError("cannot reset only some draws of a batch. Leave it out.", key="reset_mask")
        draws = []
        for copy, own_seed in enumerate(self._seeds(seed)):
            if own_seed is not None or copy not in self._generators:
                self._generators[copy] = np.random.default_rng(own_seed)
            draws.append(_draw_number(own_seed, self._generators[copy]))
        self.loop.start(draws)
        return self.loop.observation(), self._info()

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        seeds = range(seed, seed + self.num_envs) if isinstance(seed, (int, np.integer)) else seed
        if len(seeds) != self.num_envs:
            raise InputError(f"has {len(seeds)} numbers, but needs one for each of {self.num_envs} draws.", key="seed")
        return seeds

    def step(self, actions: ArrayLike) -> tuple[Observation, Array, Mask, Mask, dict[str, Any]]:
        if not self._generators:
            raise ResetNeeded(_RESET_FIRST)
        if self.loop.is_over:
            self.reset()
            rewards = np.zeros(self.num_envs)
        else:
            self.loop.act(actions)
            rewards = self.loop.reward()
        terminated = np.zeros(self.num_envs, dtype=bool)
        truncated = np.full(self.num_envs, self.loop.is_over)
        return self.loop.observation(), rewards, terminated, truncated, self._info()

    def _info(self) -> dict[str, Any]:
        """In a vector's info, `_key` says which copies have given `key`."""
        info = self.loop.info()
        return info | {f"_{key}": np.ones(self.num_envs, dtype=bool) for key in info}


def vector_env(experiment: Experiment, num_envs: int) -> VectorEnv:
    """One batch if the estimator is `batched`, and otherwise single environments that are stepped in turn."""
    loop = AgentLoop(experiment)
    if loop.batched:
        return BatchedRigEnv(loop, num_envs)
    with without_warnings():
        return SyncVectorEnv([partial(RigEnv, experiment)] * num_envs)
