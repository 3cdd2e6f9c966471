"""Double cart-pole tasks on the compiled rollout."""

import dataclasses
import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, cast

import gymnasium
import numpy as np

from mtrl.controllers.actions import box
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Network
from mtrl.tasks.control import ControlTask, sole_number, variant_name
from mtrl.tasks.options import ControlOptions
from mtrl.tasks.task import Scores
from mtrl.workers.cores import usable_cores
from mtrl_envs.double_pole.physics import Parameters
from mtrl_envs.double_pole.rollout import Episodes, Rollout

ENV_ID = "mtrl_envs:DoubleCartPole-v0"
_NUDGE = 1e-6
_HELD_OUT_STARTS, _VALIDATION_STARTS = 1_000, 256

_rollout = lru_cache(Rollout)


@lru_cache(maxsize=4096)
def _draw(seed: int) -> np.ndarray:
    """The numbers in [0, 1) with which an environment reset with this seed begins."""
    return np.random.default_rng(seed).random(6)


class PoleTask(ControlTask):
    """Balance for `horizon` steps. `varied` names the physics keywords that tell tasks apart."""

    confirmations = 16
    required_success = 0.95

    def __init__(self, physics: Parameters, varied: Sequence[str], options: ControlOptions) -> None:
        self.physics, self.varied, self.options = physics, tuple(varied), options
        self.lane_network = cast(
            Network, options.build_controller(6 if physics.velocities else 3, 1)
        )
        ones, one = np.ones(self.lane_network.inputs, np.float32), np.ones(1, np.float32)
        values = {name: getattr(physics, name) for name in varied}
        name = length_name(physics.short_pole_length) + " m"
        if values.keys() - {"short_pole_length"}:
            name = variant_name(values)
        super().__init__(
            name, self.lane_network, Adapter(0 * ones, ones, box(-one, one, one.dtype))
        )
        self.parameter = sole_number(values)
        self.horizon = self.target = int(options.horizon)
        self.noisy = bool(physics.start_angle)
        self.episodes = int(options.episodes or 1) if self.noisy else 1
        self.validations = -(-_VALIDATION_STARTS // self.episodes)
        self.held_out = -(-_HELD_OUT_STARTS // self.episodes)
        self.coefficients = np.array(physics.coefficients())
        self.standard_start = physics.start_state(None) * (physics.start_angle is None)

    @property
    def rollout(self) -> Rollout:
        return _rollout(
            self.lane_network.hidden,
            self.lane_network.bias,
            self.lane_network.recurrent,
            self.physics.velocities,
        )

    def at(self, parameter: float) -> "PoleTask":
        changes: dict[str, Any] = {self.varied[0]: parameter}
        return PoleTask(dataclasses.replace(self.physics, **changes), self.varied, self.options)

    def make_env(self, render_mode: str | None = None) -> Any:
        keywords = dataclasses.asdict(self.physics)
        return gymnasium.make(ENV_ID, self.horizon, render_mode=render_mode, **keywords)

    def prepare(self) -> None:
        self.but(horizon=1).play(np.zeros((1, self.dimension)), np.zeros((1, 1), dtype=int))

    def failed(self) -> Scores:
        return Scores(
            np.full(1, np.nan), np.zeros(1, dtype=int), np.full((1, self.episodes), np.nan)
        )

    def starts(self, seeds: np.ndarray) -> np.ndarray:
        """(n or 1, episodes, 6): random starts, or the standard start nudged."""
        rows = seeds[:1] if (seeds == seeds[0]).all() else seeds
        draws = np.array([_draw(seed) for seed in rows.ravel().tolist()]).reshape(*rows.shape, 6)
        if not (angle := self.physics.start_angle):
            return self.standard_start + _NUDGE * (2 * draws - 1)
        starts = np.zeros_like(draws)
        starts[..., 2] = np.radians(2 * angle * draws[..., 0] - angle)
        return starts

    def scores(self, balanced: np.ndarray) -> Scores:
        """From the steps balanced (n, episodes). The step that falls counts as taken."""
        taken = balanced + (balanced < self.horizon)
        if balanced.shape[1] == 1:
            return Scores(balanced[:, 0].astype(float), taken[:, 0], balanced)
        return Scores(balanced.sum(axis=1) / balanced.shape[1], taken.sum(axis=1), balanced)

    def play(self, weights: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Scores:
        episodes = begin_episodes(weights, [(self, seeds, checking)])
        self.rollout.advance(episodes, threads=usable_cores())
        return self.scores(episodes.balanced.reshape(len(weights), -1))

    def score(self, genes: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Scores:
        return self.play(self.decode(genes), self.episode_seeds(seeds), checking)


def begin_episodes(
    weights: np.ndarray, parts: Sequence[tuple[PoleTask, np.ndarray, bool]]
) -> Episodes:
    """Episodes of one network's weights. The parts (task, seeds, checking) take rows in turn."""
    tasks, counts = [task for task, _, _ in parts], [seeds.size for _, seeds, _ in parts]
    starts, coefficients, horizons = (
        np.array([getattr(task, name) for task in tasks]).repeat(counts, axis=0)
        for name in ("standard_start", "coefficients", "horizon")
    )
    for (task, seeds, checking), end in zip(parts, itertools.accumulate(counts), strict=True):
        if task.noisy or checking:
            starts[end - seeds.size : end].reshape(*seeds.shape, 6)[:] = task.starts(seeds)
    if len(starts) > len(weights):
        rows, episodes = np.transpose([seeds.shape for _, seeds, _ in parts])
        weights = weights.repeat(episodes.repeat(rows), axis=0)
    return tasks[0].rollout.episodes(weights, starts, coefficients, horizons)


def length_name(length: float) -> str:
    return f"{length:.2f}" if round(length, 2) == length else f"{length:.6g}"
