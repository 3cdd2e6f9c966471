"""A Gymnasium vector environment on the compiled step."""

import secrets
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium.spaces import Box, MultiBinary
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_ARRAY_FILE_BYTES
from mtrl.tasks.backends.compiled import Compiled
from mtrl.tasks.control import ControlTask
from mtrl.tasks.stand_ins.stand_in import Drawn
from mtrl_envs.compiler.lanes import WIDTH, aligned_zeros
from mtrl_envs.compiler.stepper import run_on_each, stepper
from mtrl_envs.signals.delay_and_noise import episode_seeds
from mtrl_solvers.validation import whole_number

_MOST_AHEAD = 32  # starts of one copy that are made at once

Start = tuple[np.ndarray, Drawn, int]
"""An episode's rows, and where its values are among those that were drawn."""


def _starts(task: ControlTask, seed: int) -> Iterator[Start]:
    """Those of an environment that is reset with this seed, and then again and again with none."""
    stand_in, rng = cast(Compiled, task.backend).stand_in, np.random.default_rng(seed)
    made, count = 0, 1
    while True:
        drawn = task.drawn(seeds := episode_seeds(seed, np.arange(made, made + count)))
        states, numbers = (
            stand_in.starts_in_turn(rng, seeds, drawn),
            stand_in.coefficients_for(drawn),
        )
        rows = np.empty((count, numbers.shape[-1] + states.shape[-1]), np.float32)
        rows[:, : numbers.shape[-1]], rows[:, numbers.shape[-1] :] = numbers, states
        for place, row in enumerate(rows):
            yield row, drawn, place
        made, count = made + count, min(2 * count, _MOST_AHEAD)


class _Group:
    """The copies that have the same equations, each in a lane."""

    def __init__(self, backend: Compiled, copies: list[int]) -> None:
        self.machine, self.copies = stepper(backend.stand_in.program, False), np.array(copies)
        shape = -(-len(copies) // WIDTH), self.machine.rows, WIDTH
        if 4 * np.prod(shape) > MAX_ARRAY_FILE_BYTES:
            raise InputError(f"{len(copies):,} copies would need over 4 GB; give fewer")
        self._buffers, self._backend = aligned_zeros(*shape), backend
        self.put(range(self.machine.left, self.machine.left + 1), np.ones((len(copies), 1)))

    def put(self, rows: range, values: np.ndarray) -> None:
        """From values (copies, rows)."""
        padded = np.zeros((len(self._buffers) * WIDTH, len(rows)), np.float32)
        padded[: len(values)] = values
        self._buffers[:, rows.start : rows.stop] = padded.reshape(-1, WIDTH, len(rows)).mT

    def get(self, rows: range) -> np.ndarray:
        """(copies, rows)."""
        own = self._buffers[:, rows.start : rows.stop].mT
        return own.reshape(-1, len(rows))[: len(self.copies)]

    def begin(self, places: np.ndarray, starts: list[np.ndarray]) -> None:
        self._buffers[places // WIDTH, : self.machine.owned, places % WIDTH] = starts

    def move(self, actions: np.ndarray) -> np.ndarray:
        """(copies, 3) the reward, whether the episode has ended, and whether it succeeds."""
        self.put(self.machine.action, actions[self.copies])
        run_on_each(self.machine.move, self._buffers, self._backend.threads_for(len(self.copies)))
        return self.get(range(self.machine.reward, self.machine.succeeded + 1))

    def look(self) -> np.ndarray:
        run_on_each(self.machine.look, self._buffers)
        return self.get(self.machine.observation)


class CompiledVectorEnv(VectorEnv[np.ndarray, np.ndarray, np.ndarray]):
    """It seeds, resets and reports as a `SyncVectorEnv` of the tasks' environments would.

    It computes in float32, and its `info` has only `is_success`, where the environment reports
    that. A step that is not finite ends its episode, with a reward of NaN.
    """

    def __init__(
        self, tasks: Sequence[ControlTask], observations: Any, actions: Any, mode: AutoresetMode
    ) -> None:
        self.num_envs, self._tasks, self.autoreset_mode = len(tasks), tasks, mode
        self.metadata = {"autoreset_mode": mode, "render_modes": []}
        self.single_observation_space, self.single_action_space = observations, actions
        self.observation_space = batch_space(observations, self.num_envs)
        self.action_space = batch_space(actions, self.num_envs)
        alike: dict[object, list[int]] = {}
        for copy, task in enumerate(tasks):
            alike.setdefault(cast(Compiled, task.backend).stand_in.program, []).append(copy)
        self._groups = [_Group(cast(Compiled, tasks[c[0]].backend), c) for c in alike.values()]
        self._horizons = np.array([task.horizon for task in tasks])
        self._steps, self._ended = np.zeros_like(self._horizons), np.zeros(len(tasks), bool)
        self._streams = [_starts(task, secrets.randbits(63)) for task in tasks]
        self._current: dict[int, Start] = {}

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        others = dict(options or {})
        chosen = np.asarray(others.pop("reset_mask", np.ones(self.num_envs, bool)))
        if others:
            raise InputError(f"a compiled reset has only the option reset_mask, not {[*others]}")
        if (chosen.dtype, chosen.shape) != (bool, (self.num_envs,)):
            raise InputError(f"reset_mask must be {self.num_envs} truths, not {chosen!r}")
        if not (self._current or chosen.all()):
            raise gymnasium.error.ResetNeeded("the first reset must be of all copies")
        for copy, own in enumerate(self._seeds(seed)):
            if chosen[copy] and own is not None:
                self._streams[copy] = _starts(self._tasks[copy], own)
        self._restart(chosen)
        return self._look(), {}

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if not self._current:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        if self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any():
            raise gymnasium.error.ResetNeeded("reset the copies that have ended, with reset_mask")
        chosen, outcomes = self._checked(actions), np.empty((self.num_envs, 3))
        for group in self._groups:
            outcomes[group.copies] = group.move(chosen)
        self._steps += 1
        running = ~self._ended
        self._restart(~running)
        outcomes[~running] = 0
        seen = self._look()
        if not np.isfinite(seen).all():
            outcomes[running & ~np.isfinite(seen).reshape(len(seen), -1).all(axis=1)] = np.nan, 1, 0
        terminated, truncated = outcomes[:, 1] != 0, self._steps >= self._horizons
        self._ended, info = terminated | truncated, self._success(outcomes, running)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and (ended := self._ended.copy()).any():
            final = np.full(self.num_envs, None, object)
            for copy in np.flatnonzero(ended):
                final[copy] = seen[copy]
            info = self._success(outcomes, ~ended) | {"final_obs": final, "_final_obs": ended}
            info |= {"final_info": self._success(outcomes, ended), "_final_info": ended.copy()}
            self._restart(ended)
            seen = self._look()
        return seen, outcomes[:, 0].copy(), terminated, truncated, info

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Each copy's value of a parameter. That of a range is the present episode's."""
        usual = {task: task.value_of(name) for task in set(self._tasks)}
        if any(value is None for value in usual.values()):
            raise AttributeError(f"{self._tasks[0].environment.name} has no parameter {name!r}")
        drawn = {n: own[name][k].item() for n, (_, own, k) in self._current.items() if name in own}
        return tuple(drawn.get(copy, usual[task]) for copy, task in enumerate(self._tasks))

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return []
        if not isinstance(seed, Iterable):
            super().reset(seed=(first := whole_number("seed", seed)))
            return list(range(first, first + self.num_envs))
        seeds = [None if each is None else whole_number("a seed", each) for each in seed]
        if len(seeds) != self.num_envs:
            raise InputError(f"{self.num_envs} copies got {len(seeds)} seeds")
        return seeds

    def _checked(self, actions: Any) -> np.ndarray:
        """(copies, numbers)."""
        try:
            values, space = np.asarray(actions), self.action_space
        except ValueError:
            raise InputError(f"the actions differ in shape: {actions!r:.80}") from None
        fits = values.shape == space.shape and values.dtype.kind in "biuf"
        if fits and not isinstance(single := self.single_action_space, Box):
            whole = values.astype(np.int8 if isinstance(single, MultiBinary) else space.dtype)
            fits = np.array_equal(whole, values) and space.contains(whole)
        if not fits:
            given = np.array2string(values, threshold=8)
            raise InputError(
                f"give {self.num_envs} actions of {self.single_action_space}, in the shape "
                f"{space.shape}, and not {given} in the shape {values.shape}"
            )
        return values.reshape(self.num_envs, -1)

    def _success(self, outcomes: np.ndarray, chosen: np.ndarray) -> dict[str, Any]:
        if not (self._tasks[0].reports_success and chosen.any()):
            return {}
        return {"is_success": chosen & (outcomes[:, 2] != 0), "_is_success": chosen.copy()}

    def _restart(self, chosen: np.ndarray) -> None:
        for group in self._groups:
            if len(places := np.flatnonzero(chosen[group.copies])):
                starts = {n: next(self._streams[n]) for n in group.copies[places].tolist()}
                group.begin(places, [rows for rows, _, _ in starts.values()])
                self._current |= starts
        self._steps[chosen], self._ended[chosen] = 0, False

    def _look(self) -> np.ndarray:
        seen = np.empty(cast(Box, self.observation_space).shape, self.observation_space.dtype)
        for group in self._groups:
            seen.reshape(self.num_envs, -1)[group.copies] = group.look()
        return seen
