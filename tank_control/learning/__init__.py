"""An experiment as a Gymnasium environment. Only `environments` imports Gymnasium, which is an extra."""

import importlib.util
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tank_control.errors import InputError, RunError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import load_experiment

MOST_ENVIRONMENTS = 100_000


def environment(
    experiment: str | Path | Mapping[str, Any] | Experiment,
    changes: Mapping[str, Any] | None = None,
    *,
    num_envs: int | None = None,
) -> Any:
    """An experiment as a Gymnasium environment, in which the agent takes the controller's place.

    The plant has the experiment's noise, delay, uncertainty, disturbances and guard. `Policy` describes the
    observation and the action. The reward is minus the mean square of the true errors, each as a share of its
    output's span. An episode is truncated at `duration`, and `reset(seed=k)` runs draw k.

    Args:
        experiment: A shipped name, a path, a mapping with a file's keys, or an `Experiment`.
        changes: Other settings by dotted key.
        num_envs: Asks for the vector form, which steps so many draws as one batch.

    Returns:
        A `gymnasium.Env`, or with `num_envs` a `gymnasium.vector.VectorEnv`.

    Example:
        >>> env = environment("quanser_single_pi", {"simulation.noise": "1 mm"})
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([1.0])
        >>> observation.shape, info["time"], info["input"].tolist()
        ((4,), 0.1, [22.0])
    """
    if importlib.util.find_spec("gymnasium") is None:
        raise RunError('An environment needs Gymnasium. Install it with: pip install "tank_control[learning]"')
    from tank_control.learning.environments import RigEnv, vector_env

    loaded = load_experiment(experiment, changes)
    if num_envs is None:
        return RigEnv(loaded)
    if not (hasattr(num_envs, "__index__") and 1 <= num_envs <= MOST_ENVIRONMENTS):
        raise InputError(f"is {num_envs!r}, but must be a whole number from 1 to {MOST_ENVIRONMENTS}.", key="num_envs")
    return vector_env(loaded, int(num_envs))
