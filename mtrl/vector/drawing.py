"""A copy that is not compiled, and whose ranges are drawn for each episode."""

import secrets
from typing import Any

import gymnasium
import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl_envs.signals.delay_and_noise import episode_seeds


class Redrawn(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Only a constructor is sure to take a value, so other values get another instance."""

    def __init__(
        self, task: ControlTask, observations: Any, actions: Any, render_mode: str | None
    ) -> None:
        super().__init__(task.make_env(render_mode))
        self.observation_space, self.action_space = observations, actions
        self._task, self._render_mode = task, render_mode
        self._seed, self._episodes = secrets.randbits(63), 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._seed, self._episodes = seed, 0
        drawn = self._task.drawn(episode_seeds(self._seed, np.array([self._episodes])))
        self._episodes += 1
        if not drawn:
            return self.env.reset(seed=seed, options=options)
        middle, rng = self._task.environment, self.env.np_random
        values = {**middle.values, **{name: each.item() for name, each in drawn.items()}}
        self.env.close()
        self.env = middle.but(values=values).make(self._render_mode)
        return self.env.reset(
            seed=int(rng.integers(2**63)) if seed is None else seed, options=options
        )
