"""The double cart-pole behind Gymnasium's Env and VectorEnv interfaces."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mtrl_envs.double_pole import physics
from mtrl_envs.double_pole.drawing import FRAMES_PER_SECOND, Window, draw
from mtrl_envs.double_pole.physics import HORIZON, Parameters


class _CartPoles(Parameters):
    """What one environment and a vector of them have in common."""

    metadata: dict[str, Any]
    __eq__, __hash__ = object.__eq__, object.__hash__

    def _set_up(self, render_mode: str | None, keywords: dict[str, Any]) -> tuple[Box, Box]:
        Parameters.__init__(self, **keywords)
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise ValueError(
                f"render_mode must be one of {self.metadata['render_modes']}, not {render_mode!r}"
            )
        self.render_mode = render_mode
        self.state: np.ndarray = np.empty(0)
        return Box(-1, 1, (6 if self.velocities else 3,), np.float32), Box(-1, 1, (1,), np.float32)

    def _start(self, rng: np.random.Generator, options: dict[str, Any] | None) -> np.ndarray:
        if not options or "state" not in options:
            return self.start_state(rng)
        state = np.array(options["state"], dtype=float)
        if state.shape != (6,) or not np.isfinite(state).all():
            raise ValueError(f"options['state'] must be six finite numbers, not {state}")
        return state

    def _advance(self, action: Any) -> Any:
        """Move the state, and say whether it is still inside the limits."""
        if not self.state.size:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        push = np.asarray(action, dtype=float)
        if push.size != self.state.size // 6 or np.isnan(push).any():
            raise ValueError(f"an action is one number for each cart, not {action!r}")
        push = np.clip(push.reshape(self.state.shape[:-1]), -1, 1)
        with np.errstate(over="ignore", invalid="ignore"):  # stepping on after the end
            moved = physics.advance(list(self.state.T), push, self.coefficients())
        self.state = np.array(moved).T
        return physics.inside_limits(moved)


class DoubleCartPoleEnv(_CartPoles, gymnasium.Env[np.ndarray, np.ndarray]):
    """Balance two poles on one cart. The keywords are those of `physics.Parameters`.

    >>> env = gymnasium.make("mtrl_envs:DoubleCartPole-v0", short_pole_length=0.7)
    >>> observation, _ = env.reset(seed=0)
    >>> env.step([0.0])[1:4]
    (1.0, False, False)
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": FRAMES_PER_SECOND}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        self.observation_space, self.action_space = self._set_up(render_mode, keywords)
        self._window: Window | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self.state = self._start(self.np_random, options)
        if self.render_mode == "human":
            self.render()
        return self.observe(self.state), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        inside = bool(self._advance(action))
        if self.render_mode == "human":
            self.render()
        return self.observe(self.state), float(inside), not inside, False, {}

    def render(self) -> Any:
        if self.render_mode is None or not self.state.size:
            return None
        frame = draw(self.state, self)
        if self.render_mode == "rgb_array":
            return frame
        self._window = self._window or Window()
        self._window.show(frame)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None


class DoubleCartPoleVectorEnv(_CartPoles, VectorEnv[np.ndarray, np.ndarray, np.ndarray]):
    """`num_envs` carts in one array. It behaves as a SyncVectorEnv of single ones does."""

    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array"],
        "render_fps": FRAMES_PER_SECOND,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int = HORIZON,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        if num_envs < 1:
            raise ValueError(f"num_envs must be at least 1, not {num_envs}")
        observations, actions = self._set_up(render_mode, keywords)
        self.num_envs, self.max_episode_steps = num_envs, max_episode_steps
        self.single_observation_space, self.single_action_space = observations, actions
        self.observation_space = batch_space(observations, num_envs)
        self.action_space = batch_space(actions, num_envs)
        self._rngs: list[np.random.Generator] = []
        self._steps = np.zeros(num_envs, dtype=int)
        self._ended = np.zeros(num_envs, dtype=bool)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if seed is not None and len(seed) != self.num_envs:
            raise ValueError(f"{self.num_envs} environments got {len(seed)} seeds")
        self._rngs = self._rngs or self.np_random.spawn(self.num_envs)
        chosen = (options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool))
        for index in np.flatnonzero(chosen).tolist():
            if seed is not None and seed[index] is not None:
                self._rngs[index] = np.random.default_rng(seed[index])
        self.state = self.state.copy() if self.state.size else np.zeros((self.num_envs, 6))
        self._restart(chosen, options)
        return self.observe(self.state), {}

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        inside = self._advance(actions)
        self._steps += 1
        running = ~self._ended
        self._restart(~running, None)
        terminated = running & ~inside
        truncated = (
            running & (self._steps >= self.max_episode_steps) & (self.max_episode_steps != -1)
        )
        self._ended = terminated | truncated
        return self.observe(self.state), (running & inside).astype(float), terminated, truncated, {}

    def render(self) -> Any:
        return tuple(draw(state, self) for state in self.state) if self.render_mode else None

    def _restart(self, chosen: np.ndarray, options: dict[str, Any] | None) -> None:
        for index in np.flatnonzero(chosen):
            self.state[index] = self._start(self._rngs[index], options)
            self._steps[index], self._ended[index] = 0, False
