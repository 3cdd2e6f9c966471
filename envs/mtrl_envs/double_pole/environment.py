"""The double cart-pole behind Gymnasium's Env and VectorEnv interfaces."""

from typing import Any

from mtrl_envs.double_pole.physics import HORIZON, DoubleCartPole
from mtrl_envs.environments import ModelEnv, ModelVectorEnv


class DoubleCartPoleEnv(ModelEnv):
    """Balance two poles on one cart. The keywords are those of `physics.DoubleCartPole`.

    >>> import gymnasium
    >>> env = gymnasium.make("mtrl_envs:DoubleCartPole-v0", short_pole_length=0.7)
    >>> observation, _ = env.reset(seed=0)
    >>> env.step([0.0])[1:4]
    (1.0, False, False)
    """

    model_class, metadata = DoubleCartPole, DoubleCartPole.Env.metadata


class DoubleCartPoleVectorEnv(ModelVectorEnv):
    """`num_envs` carts in one array."""

    model_class, metadata = DoubleCartPole, DoubleCartPole.VectorEnv.metadata

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int = HORIZON,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(num_envs, max_episode_steps, render_mode, **keywords)
