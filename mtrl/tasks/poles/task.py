"""Double cart-pole tasks on the compiled rollout."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, Self, cast

import gymnasium
import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.literals import switch
from mtrl.basics.ranges import Range, ranges_in, values_at
from mtrl.controllers.actions import box
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Network
from mtrl.tasks.control import (
    REQUIRED_SUCCESS,
    ControlTask,
    one_row_if_alike,
    sole_number,
    variant_name,
)
from mtrl.tasks.options import ControlOptions
from mtrl.tasks.task import Scores
from mtrl.workers.cores import thread_allowance
from mtrl_envs.compiler.program import Program, numbers_of, trace
from mtrl_envs.compiler.rollout import Episodes, Rollout, compiled
from mtrl_envs.compiler.step import Shape
from mtrl_envs.double_pole.physics import DoubleCartPole
from mtrl_solvers.validation import unknown_name

PHYSICS = tuple(DoubleCartPole.defaults())
ENV_ID = "mtrl_envs:DoubleCartPole-v0"
_NUDGE = 1e-6
_FULL_FORCE = np.array([0, 1], np.float32)  # the centre and the reach of an action
_HELD_OUT_STARTS, _VALIDATION_STARTS = 1_000, 256


def check_keywords(keywords: Iterable[str]) -> None:
    for keyword in keywords:
        if keyword not in PHYSICS:
            raise unknown_name("keyword of the double pole", keyword, PHYSICS)


def checked_physics(keywords: Mapping[str, Any]) -> DoubleCartPole:
    """At the middle of any range, whose ends are checked too."""
    check_keywords(keywords)
    if isinstance(velocities := keywords.get("velocities"), str):
        keywords = {**keywords, "velocities": switch("velocities", velocities)}
    try:
        *_, middle = (DoubleCartPole(**values_at(keywords, share)) for share in (0, 1, 0.5))
    except ValueError as error:
        raise InputError(str(error)) from None
    return middle


@cache
def _program(velocities: bool) -> Program:
    return trace(DoubleCartPole(velocities=velocities), clip=False)  # a tanh is inside already


@lru_cache(maxsize=4096)
def _draw(seed: int) -> np.ndarray:
    """The numbers in [0, 1) with which an environment reset with this seed begins."""
    return np.random.default_rng(seed).random(6)


class PoleTask(ControlTask):
    """Balance for `horizon` steps. `values` are keywords of the environment."""

    confirmations = 16
    required_success = REQUIRED_SUCCESS
    threaded = counts_steps = True

    def __init__(
        self, values: Mapping[str, Any], varied: Sequence[str], options: ControlOptions
    ) -> None:
        physics = self.physics = checked_physics(values)
        self.values, self.ranges = values, ranges_in(values)
        self.varied, self.options = tuple(varied), options
        self.lane_network = cast(
            Network, options.build_controller(6 if physics.velocities else 3, 1)
        )
        ones, one = np.ones(self.lane_network.inputs, np.float32), np.ones(1, np.float32)
        named = {name: getattr(physics, name) for name in varied} | self.ranges
        name = length_name(named.get("short_pole_length", physics.short_pole_length)) + " m"
        if named.keys() - {"short_pole_length"}:
            name = variant_name(named)
        super().__init__(
            name, self.lane_network, Adapter(0 * ones, ones, box(-one, one, one.dtype))
        )
        self.parameter = sole_number({name: named[name] for name in varied})
        self.horizon = self.target = int(options.horizon)
        self.noisy = bool(physics.start_angle or self.ranges)
        self.episodes = int(options.episodes or 1) if self.noisy else 1
        validations = _HELD_OUT_STARTS if self.ranges else _VALIDATION_STARTS
        self.validations = -(-validations // self.episodes)
        self.held_out = -(-_HELD_OUT_STARTS // self.episodes)
        self.coefficients = _program(physics.velocities).coefficients_for(numbers_of(physics))[0]
        self.standard_start = physics.start(None) * (physics.start_angle is None)

    @property
    def rollout(self) -> Rollout:
        shape = Shape(self.lane_network.hidden, self.lane_network.bias, self.lane_network.recurrent)
        return compiled(_program(self.physics.velocities), shape)

    @property
    def last_step(self) -> int:
        return self.cut or self.horizon

    def value_of(self, name: str) -> Any:
        return self.ranges.get(name) or getattr(self.physics, name, None)

    def with_values(self, changes: Mapping[str, Any]) -> Self:
        varied = dict.fromkeys([*self.varied, *changes])
        return type(self)({**self.values, **changes}, list(varied), self.options)

    def make_env(self, render_mode: str | None = None) -> Any:
        keywords = dataclasses.asdict(self.physics)
        return gymnasium.make(ENV_ID, self.horizon, render_mode=render_mode, **keywords)

    def prepare(self) -> None:
        self.but(horizon=1).play(np.zeros((1, self.dimension)), np.zeros((1, 1), dtype=int))

    def failed(self) -> Scores:
        whole = np.array([self.episodes * self.last_step])  # or a budget of steps might never end
        return Scores(np.full(1, np.nan), whole, np.full((1, self.episodes), np.nan))

    def starts(self, seeds: np.ndarray) -> np.ndarray:
        """(*seeds.shape, 6): random starts, or the standard start nudged."""
        draws = np.array([_draw(seed) for seed in seeds.ravel().tolist()]).reshape(*seeds.shape, 6)
        if not (angle := self.physics.start_angle):
            return self.standard_start + _NUDGE * (2 * draws - 1)
        angles = self.drawn(seeds)["start_angle"] if "start_angle" in self.ranges else angle
        starts = np.zeros_like(draws)
        starts[..., 2] = np.radians(2 * angles * draws[..., 0] - angles)
        return starts

    def drawn_coefficients(self, seeds: np.ndarray) -> np.ndarray:
        numbers = numbers_of(self.physics) | self.drawn(seeds.ravel())
        each = _program(self.physics.velocities).coefficients_for(numbers, seeds.size)
        return each.reshape(*seeds.shape, -1)

    def scores(self, balanced: np.ndarray) -> Scores:
        """From the steps balanced (n, episodes). The step that falls counts as taken."""
        taken = balanced + (balanced < self.last_step)
        if balanced.shape[1] == 1:
            return Scores(balanced[:, 0].astype(float), taken[:, 0], balanced)
        return Scores(balanced.sum(axis=1) / balanced.shape[1], taken.sum(axis=1), balanced)

    def advance(self, episodes: Episodes, threads: int, leave: int = 0) -> np.ndarray:
        """Returns the steps that each has balanced so far."""
        rollout = self.rollout
        rollout.advance(episodes, _FULL_FORCE, leave=leave, threads=threads)
        return episodes.table[:, rollout.layout.total].astype(np.int64)

    def play(self, weights: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Scores:
        episodes = begin_episodes(weights, [(self, seeds, checking)])
        return self.scores(self.advance(episodes, thread_allowance()).reshape(len(weights), -1))

    def score(self, genes: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Scores:
        return self.play(self.decode(genes), self.episode_seeds(seeds), checking)


def begin_episodes(
    weights: np.ndarray, parts: Sequence[tuple[PoleTask, np.ndarray, bool]]
) -> Episodes:
    """Episodes of one network's weights. The parts (task, seeds, checking) take rows in turn."""
    tasks, counts = [task for task, _, _ in parts], [seeds.size for _, seeds, _ in parts]
    starts, coefficients, horizons = (
        np.array([getattr(task, name) for task in tasks]).repeat(counts, axis=0)
        for name in ("standard_start", "coefficients", "last_step")
    )
    for (task, seeds, checking), end in zip(parts, itertools.accumulate(counts), strict=True):
        if task.noisy or checking:
            own, cases = slice(end - seeds.size, end), one_row_if_alike(seeds)
            starts[own].reshape(*seeds.shape, 6)[:] = task.starts(cases)
            if task.ranges:
                coefficients[own].reshape(*seeds.shape, -1)[:] = task.drawn_coefficients(cases)
    if len(starts) > len(weights):
        rows, episodes = np.transpose([seeds.shape for _, seeds, _ in parts])
        weights = weights.repeat(episodes.repeat(rows), axis=0)
    return tasks[0].rollout.episodes(weights, starts[:, None], coefficients[:, None], horizons)


def length_name(length: float | Range) -> str:
    if isinstance(length, Range):
        return f"{length_name(length.low)}..{length_name(length.high)}"
    return f"{length:.2f}" if round(length, 2) == length else f"{length:.6g}"
