"""A model behind Gymnasium's Env and VectorEnv interfaces, in float64."""

from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mtrl_envs.compiler.program import Actions, ModelError, Program, numbers_of, trace
from mtrl_envs.window import Window


class _Modelled:
    """What one environment and a vector of them have in common.

    The model's parameters are attributes here too, and may be changed between steps.
    """

    model_class: ClassVar[Any]
    model: Any
    metadata: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        if "model" in vars(self) and name in self._parameters:
            return getattr(self.model, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self).get("_parameters", ()):
            setattr(self.model, name, value)
        else:
            super().__setattr__(name, value)

    def _set_up(self, render_mode: str | None, parameters: dict[str, Any]) -> Box:
        """Returns the space of one observation."""
        model = self.model = self.model_class(**parameters)
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise ValueError(
                f"render_mode must be one of {self.metadata['render_modes']}, not {render_mode!r}"
            )
        self.render_mode = render_mode
        self.state: np.ndarray = np.empty(0)
        self._actions: Any = getattr(model, "action_space", None)
        Actions.of(self._actions)
        first = np.array(model.start(np.random.default_rng(0)), dtype=float).ravel()
        self._size, shape = len(first), (np.size(model.observe(first)),)
        if taken := model.defaults().keys() & {*dir(self), "num_envs", "max_episode_steps"}:
            raise ModelError(f"an environment has its own {min(taken)}; rename that parameter")
        self._parameters = frozenset(model.defaults())
        return getattr(model, "observation_space", Box(-np.inf, np.inf, shape, np.float32))

    def _start(self, rng: np.random.Generator, options: dict[str, Any] | None) -> np.ndarray:
        if not options or "state" not in options:
            return np.array(self.model.start(rng), dtype=float).ravel()
        state = np.array(options["state"], dtype=float)
        if state.shape != (self._size,) or not np.isfinite(state).all():
            raise ValueError(f"options['state'] must be {self._size} finite numbers, not {state}")
        return state

    def _inside(self, action: Any) -> np.ndarray:
        """An action for each state, in an array. One beyond a Box is clipped to it."""
        if not self.state.size:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        space, values = self._actions, np.asarray(action, dtype=float)
        shape = self.state.shape[:-1] + space.shape
        if values.size == np.prod(shape) and not np.isnan(values).any():
            values = values.reshape(shape)
            if isinstance(space, Box):
                return np.minimum(np.maximum(values, space.low), space.high)
            first = getattr(space, "start", 0)
            count = 2 if isinstance(space, gymnasium.spaces.MultiBinary) else _counts(space)
            if ((values >= first) & (values < first + count) & (values % 1 == 0)).all():
                return values.astype(np.int64)
        given = np.array2string(values.ravel(), threshold=8)
        raise ValueError(f"an action is one of {space} for each environment, not {given}")


def _counts(space: Any) -> Any:
    return space.n if isinstance(space, gymnasium.spaces.Discrete) else space.nvec


class ModelEnv(_Modelled, gymnasium.Env[np.ndarray, Any]):
    """It calls the model's methods with NumPy's numbers."""

    metadata = {"render_modes": ["human", "rgb_array"]}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **parameters: Any) -> None:
        self.observation_space = self._set_up(render_mode, parameters)
        self.action_space = self._actions
        self._window: Window | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self.state = self._start(self.np_random, options)
        return self._look(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        model, before, chosen = self.model, self.state, self._inside(action)
        with np.errstate(all="ignore"):  # `where` works out both sides
            after = np.array(model.step(before.copy(), chosen.copy()[()]), dtype=float).ravel()
            self.state, info = after, {}
            reward = np.asarray(model.reward(before.copy(), chosen[()], after.copy()), float).item()
            if hasattr(model, "succeeded"):
                info["is_success"] = bool(model.succeeded(after.copy()))
            return self._look(), reward, bool(model.ended(after.copy())), False, info

    def render(self) -> Any:
        if self.render_mode is None or not self.state.size:
            return None
        frame = np.asarray(self.model.draw(self.state))
        if self.render_mode == "rgb_array":
            return frame
        self._window = self._window or Window(
            self.model_class.__name__, self.metadata["render_fps"]
        )
        self._window.show(frame)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def _look(self) -> np.ndarray:
        if self.render_mode == "human":
            self.render()
        return np.array(self.model.observe(self.state.copy()), dtype=np.float32).ravel()


class ModelVectorEnv(_Modelled, VectorEnv[np.ndarray, np.ndarray, np.ndarray]):
    """`num_envs` episodes in one array. It behaves as a SyncVectorEnv of single ones does."""

    metadata = {"render_modes": ["rgb_array"], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int = -1,
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        if num_envs < 1:
            raise ValueError(f"num_envs must be at least 1, not {num_envs}")
        observations = self._set_up(render_mode, parameters)
        self.num_envs, self.max_episode_steps = num_envs, max_episode_steps
        self.single_observation_space, self.single_action_space = observations, self._actions
        self.observation_space = batch_space(observations, num_envs)
        self.action_space = batch_space(self._actions, num_envs)
        self._rngs: list[np.random.Generator] = []
        self._steps = np.zeros(num_envs, dtype=int)
        self._ended = np.zeros(num_envs, dtype=bool)
        self._traced = dict(vars(self.model)), trace(self.model), numbers_of(self.model)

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
        self.state = self.state.copy() if self.state.size else np.zeros((self.num_envs, self._size))
        self._restart(chosen, options)
        return self._look(), {}

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        chosen, program = self._inside(actions).reshape(self.num_envs, -1), self._program()
        values = self._values(program.after + program.outcome, action=chosen.T * 1.0)
        self.state, (rewards, ended, *succeeded) = values[: self._size].T, values[self._size :]
        self._steps += 1
        running = ~self._ended
        self._restart(~running, None)
        terminated = running & (ended != 0)
        truncated = (
            running & (self._steps >= self.max_episode_steps) & (self.max_episode_steps != -1)
        )
        self._ended, info = terminated | truncated, {}
        if succeeded:
            info = {"is_success": running & (succeeded[0] != 0), "_is_success": running}
        return self._look(), np.where(running, rewards, 0.0), terminated, truncated, info

    def render(self) -> Any:
        return tuple(map(self.model.draw, self.state)) if self.render_mode else None

    def _program(self) -> Program:
        then, now = self._traced[0], vars(self.model)
        if any(then.get(name) is not value for name, value in now.items()):
            self._traced = dict(now), trace(self.model), numbers_of(self.model)
        return self._traced[1]

    def _values(self, outputs: tuple[int, ...], **more: np.ndarray) -> np.ndarray:
        _, program, numbers = self._traced
        return program.values(outputs, self.num_envs, parameter=numbers, state=self.state.T, **more)

    def _look(self) -> np.ndarray:
        return self._values(self._program().observation).T.astype(np.float32, order="C")

    def _restart(self, chosen: np.ndarray, options: dict[str, Any] | None) -> None:
        for index in np.flatnonzero(chosen):
            self.state[index] = self._start(self._rngs[index], options)
            self._steps[index], self._ended[index] = 0, False
