"""Experience from compiled episodes, which go on from one iteration to the next."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from mtrl.controllers.actions import BoxActions
from mtrl.learning.experience import (
    GOES_ON,
    LOOK_AHEAD,
    SUCCEEDED,
    TERMINATED,
    TRUNCATED,
    Experience,
    Played,
)
from mtrl.learning.passes import Layers, forward, take_inputs
from mtrl.learning.play import Allowance, Behaviour, Play, Playing
from mtrl.learning.settings import COMPILED, SETTINGS
from mtrl.tasks.backends.compiled import Compiled
from mtrl.tasks.control import ControlTask
from mtrl.training.seeds import evaluation_seeds
from mtrl.workers.cores import thread_allowance
from mtrl_envs.compiler.caching import kernel
from mtrl_envs.compiler.intrinsics import add_atomically, call_code
from mtrl_envs.compiler.lanes import WIDTH, aligned_zeros
from mtrl_envs.compiler.plant import bounds_of
from mtrl_envs.compiler.stepper import stepper
from mtrl_envs.compiler.threads import run_in_threads
from mtrl_solvers.state import Stateful

_LEAST_STARTS = 16  # for each task


class _Machine(NamedTuple):
    """The addresses of a `Stepper`'s functions, and its rows."""

    look: int
    move: int
    live: int
    observation: int
    action: int
    reward: int
    ended: int
    succeeded: int
    bounds: int


class _Copies(NamedTuple):
    """Arrays (blocks, ..., WIDTH), with an episode in each lane."""

    episodes: np.ndarray
    left: np.ndarray
    totals: np.ndarray
    """Each episode's return so far."""
    tasks: np.ndarray


class _Tasks(NamedTuple):
    """Arrays (tasks, ...)."""

    starts: np.ndarray
    coefficients: np.ndarray
    """For each start, or one row for all."""
    bounds: np.ndarray
    codes: np.ndarray
    horizons: np.ndarray
    change_costs: np.ndarray


class _Group(Stateful):
    """The copies of those tasks that have the same equations."""

    def __init__(self, tasks: dict[int, ControlTask], copies: int, seeds: np.ndarray) -> None:
        self._tasks, self._places, self._seeds = list(tasks.values()), np.array([*tasks]), seeds
        blocks = math.ceil(copies / WIDTH)
        self.tasks = np.arange(blocks * WIDTH).reshape(blocks, WIDTH) % len(tasks)
        self.episodes = self.starts = self.coefficients = np.zeros((0, 0, 0), np.float32)
        self.left, self.totals = np.zeros_like(self.tasks), np.zeros(self.tasks.shape)

    def _begin(self, rng: np.random.Generator, horizons: np.ndarray) -> None:
        """The first episodes are cut short at random, or all would always be at the same step."""
        each = [_backend(t).beginnings(t.cases(self._seeds[None])) for t in self._tasks]
        self.starts, self.coefficients = (_stacked(part) for part in zip(*each, strict=True))
        chosen = rng.integers(len(self._seeds), size=self.tasks.shape)
        parts = [a[self.tasks, chosen % a.shape[1]] for a in (self.coefficients, self.starts)]
        self.episodes = np.concatenate(parts, axis=-1).mT.copy()
        self.left = rng.integers(horizons[self.tasks]) + 1
        self.totals[:] = np.nan

    def play(
        self, behaviour: Behaviour, steps: int, rng: np.random.Generator
    ) -> tuple[Experience, dict[int, Played]]:
        tasks, program = self._tasks, _backend(self._tasks[0]).stand_in.program
        machine, horizons = stepper(program, True), np.array([task.horizon for task in tasks])
        if not self.episodes.size:
            self._begin(rng, horizons)
        bounds = [bounds_of(program, *_ends(task)) for task in tasks]
        codes, costs = behaviour.codes[self._places], np.array([t.change_cost for t in tasks])
        shape, (mean, scale) = (len(self.tasks), steps + 1, WIDTH), behaviour.statistics
        noise = rng.standard_normal((*shape, program.actions.outputs), np.float32)
        inputs = np.empty((*shape, len(mean) + codes.shape[1]), np.float32)
        rewards, endings = np.zeros(shape), np.full(shape, LOOK_AHEAD, np.int8)
        played = Experience(inputs, np.zeros_like(noise), noise, rewards, endings)
        returns, layers = np.full(shape, np.nan), behaviour.actor.layers
        arguments = (
            _Machine(
                *(machine.look.address, machine.move.address, machine.left),
                *(machine.observation.start, machine.action.start, machine.reward),
                *(machine.ended, machine.succeeded, machine.bounds.start),
            ),
            _Copies(self.episodes, self.left, self.totals, self.tasks),
            _Tasks(self.starts, self.coefficients, np.array(bounds, "f4"), codes, horizons, costs),
            (layers, behaviour.actor.weights, behaviour.deviation),
            (mean, 1 / scale, np.float32(tasks[0].adapter.observation_limit or np.inf)),
            rng.integers(self.starts.shape[1], size=shape),
            played,
            returns,
            np.zeros(1, np.int64),
        )

        def work(begun: np.ndarray) -> None:
            _play(*arguments, aligned_zeros(machine.rows, WIDTH), layers.new_tile(), begun)

        run_in_threads(work, min(thread_allowance(), len(self.tasks)))
        machine.move.has_taken(self.tasks.size * steps)
        block, step, lane = np.nonzero(endings[:, :-1] != GOES_ON)
        owners, totals = self.tasks[block, lane], returns[block, step, lane]
        copies, whole = np.bincount(self.tasks.ravel()).tolist(), ~np.isnan(totals)
        return played, {
            place: Played(
                steps * copies[n], int((owners == n).sum()), totals[whole & (owners == n)]
            )
            for n, place in enumerate(self._places.tolist())
        }


class CompiledPlay(Play):
    pace = COMPILED

    def __init__(self, tasks: Sequence[ControlTask], batch: int, key: object) -> None:
        by_program: dict[object, dict[int, ControlTask]] = {}
        for place, task in enumerate(tasks):
            by_program.setdefault(_backend(task).stand_in.program, {})[place] = task
        each = max(1, batch / SETTINGS.segment / len(tasks))
        count = max(_LEAST_STARTS, min(SETTINGS.starts, batch // 2) // len(tasks))
        starts = evaluation_seeds("search", key, count)
        self.groups = [_Group(own, int(each * len(own)), starts) for own in by_program.values()]

    def play(self, behaviour: Behaviour, rng: np.random.Generator, allowance: Allowance) -> Playing:
        copies = sum(group.tasks.size for group in self.groups)
        steps = min(SETTINGS.segment, -(-allowance.steps // copies))
        parts = [group.play(behaviour, steps, rng) for group in self.groups]
        spent = {place: each for _, own in parts for place, each in own.items()}
        yield from ()
        return Experience.joined([each for each, _ in parts]), [spent[n] for n in sorted(spent)]


def _stacked(tables: Sequence[np.ndarray]) -> np.ndarray:
    """(tasks, starts, numbers), with one start where no task's differ."""
    rows = np.broadcast_arrays(
        *(np.atleast_2d(each)[None] if each.ndim < 3 else each for each in tables)
    )
    return np.concatenate(rows, dtype=np.float32)


def _backend(task: ControlTask) -> Compiled:
    return cast(Compiled, task.backend)


def _ends(task: ControlTask) -> tuple[Any, Any]:
    actions = task.adapter.actions
    return (actions.low, actions.high) if isinstance(actions, BoxActions) else ((), ())


@kernel(_nrt=False)
def _observe(
    rows: np.ndarray, normaliser: tuple[np.ndarray, np.ndarray, float], inputs: np.ndarray
) -> None:
    """From rows (observation, WIDTH) to inputs (WIDTH, observation). NaN is taken for the mean."""
    mean, per_scale, limit = normaliser
    for lane in range(WIDTH):
        own = inputs[lane]
        for i in range(len(mean)):
            own[i] = rows[i, lane]
        for i in range(len(mean)):
            value = (own[i] - mean[i]) * per_scale[i]
            value = value if abs(value) < np.inf else np.float32(0)
            own[i] = limit if value > limit else -limit if value < -limit else value


@kernel(_nrt=False)
def _copy(into: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(values)):
        into[i] = values[i]


@kernel(_nrt=False)
def _play(
    machine: _Machine,
    copies: _Copies,
    tasks: _Tasks,
    policy: tuple[Layers, np.ndarray, float],
    normaliser: tuple[np.ndarray, np.ndarray, float],
    next_starts: np.ndarray,
    played: Experience,
    returns: np.ndarray,
    queue: np.ndarray,
    buffer: np.ndarray,
    tile: np.ndarray,
    begun: np.ndarray,
) -> None:
    """A thread takes a block of lanes through all of its steps, so its state stays in the cache."""
    add_atomically(begun, 1)
    (layers, weights, deviation), address = policy, np.int64(buffer.ctypes.data)
    owned, steps, seen = copies.episodes.shape[1], played.rewards.shape[1] - 1, len(normaliser[0])
    while True:
        block = add_atomically(queue, 1)
        if block >= len(copies.tasks):
            return
        own, left, totals = copies.tasks[block], copies.left[block], copies.totals[block]
        for row in range(owned):
            _copy(buffer[row], copies.episodes[block, row])
        for lane in range(WIDTH):
            buffer[machine.live, lane] = 1
            _copy(buffer[machine.bounds :, lane], tasks.bounds[own[lane]])
        for step in range(steps + 1):
            call_code(machine.look, address)
            inputs = played.inputs[block, step]
            _observe(buffer[machine.observation :], normaliser, inputs)
            for lane in range(WIDTH):
                _copy(inputs[lane, seen:], tasks.codes[own[lane]])
                take_inputs(layers, tile, lane, inputs[lane])
            if step == steps:
                break
            forward(layers, weights, tile[:WIDTH])
            rewards = played.rewards[block, step]
            for lane in range(WIDTH):
                means, noise = played.means[block, step, lane], played.noise[block, step, lane]
                for i in range(len(means)):
                    means[i] = tile[lane, layers.outputs + i]
                    buffer[machine.action + i, lane] = means[i] + deviation * noise[i]
                rewards[lane] = buffer[owned - 1, lane]  # the sum of changes, where they cost
            call_code(machine.move, address)
            for lane in range(WIDTH):
                task, reward = own[lane], buffer[machine.reward, lane]
                cost, change = tasks.change_costs[task], buffer[owned - 1, lane] - rewards[lane]
                rewards[lane] = reward - cost * change if cost else reward
                totals[lane] += reward
                left[lane] -= 1
                ending = GOES_ON if left[lane] else TRUNCATED
                if buffer[machine.ended, lane]:
                    ending = SUCCEEDED if buffer[machine.succeeded, lane] else TERMINATED
                played.endings[block, step, lane] = ending
                if ending != GOES_ON:
                    returns[block, step, lane] = totals[lane]
                    totals[lane], left[lane] = 0, tasks.horizons[task]
                    start, (count, size) = (
                        next_starts[block, step, lane],
                        tasks.coefficients.shape[1:],
                    )
                    _copy(buffer[:, lane], tasks.coefficients[task, start % count])
                    _copy(buffer[size:, lane], tasks.starts[task, start])
        for row in range(owned):
            _copy(copies.episodes[block, row], buffer[row])
