"""A model behind Gymnasium's Env and VectorEnv interfaces, in float64."""

import contextlib
import copy
import functools
import math
import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mtrl_envs.compiler import reports
from mtrl_envs.compiler.program import Actions, InexactError, ModelError, Program, numbers_of
from mtrl_envs.trial import checked_trace, own_look, step_with_terms
from mtrl_envs.window import Window


class _Modelled:
    """What one environment and a vector of them have in common.

    The model's parameters are attributes here too, and may be changed between steps. A step
    whose state, observation or reward is not finite ends its episode, with a reward of NaN.
    """

    model_class: ClassVar[Any]
    model: Any
    metadata: dict[str, Any]
    _traced: tuple[Program | None, dict[str, float]] | None

    def __getattr__(self, name: str) -> Any:
        if "model" in vars(self) and name in self._parameters:
            return getattr(self.model, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self).get("_parameters", ()):
            setattr(self.model, name, value)
            with contextlib.suppress(ValueError):  # a Box's other bound may be about to follow
                self._follow_parameters()
        else:
            super().__setattr__(name, value)

    def _set_up(self, render_mode: str | None, parameters: dict[str, Any]) -> None:
        model = self.model = self.model_class(**parameters)
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise ValueError(
                f"render_mode must be one of {self.metadata['render_modes']}, not {render_mode!r}"
            )
        self.render_mode = render_mode
        self.state: np.ndarray = np.empty(0)
        Actions.of(getattr(model, "action_space", None))
        if taken := model.defaults().keys() & {*dir(self), "num_envs", "max_episode_steps"}:
            raise ModelError(f"an environment has its own {min(taken)}; rename that parameter")
        self._guarded = not vars(type(model)).get("_ends_if_not_finite")
        self._lost: Any = np.False_  # where the last observation was not finite
        self._parameters = frozenset(model.defaults())
        self._known: dict[str, Any] | None = None
        self._actions: Any = None
        self._observations: Any = None
        first = np.array(model.start(np.random.default_rng(0)), dtype=float).ravel()
        self._size, self._seen = len(first), len(own_look(model, first))
        self._has_measures = reports.has_measures(model)
        self._follow_parameters()

    def _follow_parameters(self) -> None:
        """A parameter may change the spaces. Each instance has its own, with its own generator."""
        known, now = self._known, vars(self.model)
        if known is not None and all(k in known and known[k] is v for k, v in now.items()):
            return
        model = self.model
        actions, observations = model.action_space, getattr(model, "observation_space", None)
        self._known, self._traced = dict(now), None
        if observations is None:
            observations = _unbounded(self._seen)
        if _same(actions, self._actions) and _same(observations, self._observations):
            return
        self._actions, self._observations = map(copy.deepcopy, (actions, observations))
        fits = observations.shape is not None and np.prod(observations.shape) == self._seen
        self._form = (observations.shape, observations.dtype) if fits else ((-1,), np.float32)
        if not fits:
            doubt = f"observe gives {self._seen} numbers, which do not fit {observations}"
            warnings.warn(f"{type(model).__name__}.{doubt}", stacklevel=2)
        self._show_spaces()

    def _show_spaces(self) -> None:
        raise NotImplementedError

    def _as_declared(self, seen: np.ndarray) -> Any:
        """Observations, from float64 rows, in the shape and type of their space."""
        shape, dtype = self._form
        with np.errstate(all="ignore"):
            shown = seen.astype(dtype, order="C")
        self._lost = ~np.isfinite(shown if shown.dtype.kind == "f" else seen).all(axis=-1)
        return shown.reshape(seen.shape[:-1] + shape)[()]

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
        self._follow_parameters()
        space, values = self._actions, np.asarray(action, dtype=float)
        shape = self.state.shape[:-1] + space.shape
        if values.size == math.prod(shape):
            values = values.reshape(shape)
            if self._lost.any():  # a policy cannot be blamed for what it made of NaN
                lost = np.reshape(self._lost, self._lost.shape + (1,) * len(space.shape))
                values = np.where(lost & np.isnan(values), getattr(space, "start", 0), values)
        if values.shape == shape and not np.isnan(values).any():
            if isinstance(space, Box):
                return np.minimum(np.maximum(values, space.low), space.high)
            first = getattr(space, "start", 0)
            count = 2 if isinstance(space, gymnasium.spaces.MultiBinary) else _counts(space)
            if ((values >= first) & (values < first + count) & (values % 1 == 0)).all():
                return values.astype(np.int64)
        given = np.array2string(values.ravel(), threshold=8)
        raise ValueError(f"an action is one of {space} for each environment, not {given}")


@functools.cache
def _unbounded(size: int) -> Box:
    return Box(-np.inf, np.inf, (size,), np.float32)


def _same(space: Any, other: Any) -> bool:
    """Gymnasium takes bounds within 1e-8 for equal."""
    if isinstance(space, Box) and isinstance(other, Box):
        bounds = (space.low, space.high), (other.low, other.high)
        return space.dtype == other.dtype and np.array_equal(*bounds)
    return bool(space == other)


def _stacked(each: Sequence[reports.Report]) -> reports.Report:
    keys = dict.fromkeys(key for report in each for key in report)
    return {key: np.array([report.get(key, 0.0) for report in each]) for key in keys}


def _counts(space: Any) -> Any:
    return space.n if isinstance(space, gymnasium.spaces.Discrete) else space.nvec


class ModelEnv(_Modelled, gymnasium.Env[np.ndarray, Any]):
    """It calls the model's methods with NumPy's numbers."""

    metadata = {"render_modes": ["human", "rgb_array"]}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **parameters: Any) -> None:
        self._set_up(render_mode, parameters)
        self._window: Window | None = None
        self._totals = reports.Totals()
        """Of this episode. They are kept here, since a wrapper may drop the `info` of a step."""
        self._has_reported = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self._follow_parameters()
        self.state, self._totals = self._start(self.np_random, options), reports.Totals()
        return self._look(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        chosen, lost, before = self._inside(action), self._lost, self.state
        self.state, (reward, ended, *succeeded), report = step_with_terms(
            self.model, before, chosen
        )
        seen = self._look()
        finite = (
            not (lost or self._lost) and math.isfinite(reward) and np.isfinite(self.state).all()
        )
        if self._guarded and not finite:
            reward, ended, succeeded = math.nan, True, [False] * len(succeeded)
            report = dict.fromkeys(report, math.nan)
        info: dict[str, Any] = {"is_success": succeeded[0]} if succeeded else {}
        if self._has_measures:
            report |= reports.own_measures(self.model, before, chosen, self.state)
        if report:
            self._totals.add(report)
            self._has_reported = True
            info |= reports.by_kind(report)
        return seen, reward, bool(ended), False, info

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

    def _look(self) -> Any:
        if self.render_mode == "human":
            self.render()
        return self._as_declared(own_look(self.model, self.state))

    def _show_spaces(self) -> None:
        self.action_space, self.observation_space = self._actions, self._observations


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
        self.num_envs, self.max_episode_steps = num_envs, max_episode_steps
        self._set_up(render_mode, parameters)
        self._rngs: list[np.random.Generator] = []
        self._steps = np.zeros(num_envs, dtype=int)
        self._ended = np.zeros(num_envs, dtype=bool)
        self._report: reports.Report = {}
        """Of the last step, with an array for each name."""
        self._trace()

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
        self._follow_parameters()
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
        chosen, lost = self._inside(actions), self._lost
        self.state, (rewards, ended, *succeeded), self._report = self._stepped(chosen)
        self._steps += 1
        running = ~self._ended
        self._restart(~running, None)
        seen = self._look()
        finite = ~(lost | self._lost) & np.isfinite(rewards) & np.isfinite(self.state).all(axis=1)
        failed = ~finite & self._guarded
        rewards, terminated = np.where(failed, np.nan, rewards), running & (failed | (ended != 0))
        truncated = (
            running & (self._steps >= self.max_episode_steps) & (self.max_episode_steps != -1)
        )
        self._ended, info = terminated | truncated, dict[str, Any]()
        if succeeded:
            info = {"is_success": running & ~failed & (succeeded[0] != 0), "_is_success": running}
        for kind, values in reports.by_kind(self._report).items() if running.any() else ():
            blank = failed & (kind == reports.TERMS)
            shown = {k: np.where(running, np.where(blank, np.nan, v), 0) for k, v in values.items()}
            masks = {f"_{name}": running.copy() for name in values}
            info |= {kind: masks | shown, f"_{kind}": running.copy()}
        return seen, np.where(running, rewards, 0.0), terminated, truncated, info

    def render(self) -> Any:
        return tuple(map(self.model.draw, self.state)) if self.render_mode else None

    def _show_spaces(self) -> None:
        self.single_action_space, self.single_observation_space = self._actions, self._observations
        self.action_space = batch_space(self._actions, self.num_envs)
        self.observation_space = batch_space(self._observations, self.num_envs)

    def _trace(self) -> tuple[Program | None, dict[str, float]]:
        """With no program, the model's own methods step each episode in turn."""
        if self._traced is None and self.model._bodies:  # MuJoCo itself is to step it
            self._traced = None, {}
        if self._traced is None:
            try:
                self._traced = checked_trace(self.model), numbers_of(self.model)
            except InexactError as error:
                warnings.warn(f"{error} (it is stepped one episode at a time)", stacklevel=3)
                self._traced = None, {}
        return self._traced

    def _stepped(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, reports.Report]:
        """The next states in rows, the outcomes in columns, and the report."""
        (program, numbers), model, states = self._trace(), self.model, self.state
        if program is None:
            steps = [step_with_terms(model, s, actions[n, ...]) for n, s in enumerate(states)]
            moved, judged, terms = zip(*steps, strict=True)
            after, outcomes, report = np.array(moved), np.transpose(judged), _stacked(terms)
        else:
            leaves = {"state": states.T, "action": actions.reshape(self.num_envs, -1).T}
            stepped = program.after + program.outcome
            outputs = (*stepped, *program.reported.values())
            values = program.values(outputs, self.num_envs, parameter=numbers, **leaves)
            after, outcomes = values[: self._size].T, values[self._size : len(stepped)]
            report = dict(zip(program.reported, values[len(stepped) :], strict=True))
        if self._has_measures and not any(kind == reports.MEASURES for kind, _ in report):
            cases = ((s, actions[n, ...], after[n]) for n, s in enumerate(states))
            report |= _stacked([reports.own_measures(model, *case) for case in cases])
        return after, outcomes, report

    def _look(self) -> Any:
        program, numbers = self._trace()
        if program is None:
            return self._as_declared(np.array([own_look(self.model, s) for s in self.state]))
        leaves = {"parameter": numbers, "state": self.state.T}
        return self._as_declared(program.values(program.observation, self.num_envs, **leaves).T)

    def _restart(self, chosen: np.ndarray, options: dict[str, Any] | None) -> None:
        for index in np.flatnonzero(chosen):
            self.state[index] = self._start(self._rngs[index], options)
            self._steps[index], self._ended[index] = 0, False
