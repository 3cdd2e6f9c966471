"""Double cart-pole tasks on the compiled rollout."""

import dataclasses
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, cast

import gymnasium
import numpy as np

from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Network
from mtrl.tasks.control import ControlTask, sole_number, variant_name
from mtrl.tasks.options import ControlOptions
from mtrl.tasks.task import Scores
from mtrl.workers.cores import usable_cores
from mtrl_envs.physics import Parameters
from mtrl_envs.rollout import Episodes, Rollout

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
        self.network = cast(Network, options.build_controller(6 if physics.velocities else 3, 1))
        ones, one = np.ones(self.network.inputs, np.float32), np.ones(1, np.float32)
        values = {name: getattr(physics, name) for name in varied}
        name = length_name(physics.short_pole_length) + " m"
        if values.keys() - {"short_pole_length"}:
            name = variant_name(values)
        super().__init__(name, self.network, Adapter(0 * ones, ones, -one, one))
        self.parameter = sole_number(values)
        self.horizon = self.target = int(options.horizon)
        self.noisy = bool(physics.start_angle)
        self.episodes = int(options.episodes) if self.noisy else 1
        self.validations = -(-_VALIDATION_STARTS // self.episodes)
        self.held_out = -(-_HELD_OUT_STARTS // self.episodes)
        self._coefficients = np.array(physics.coefficients())
        self._start = physics.start_state(None) * (physics.start_angle is None)

    @property
    def rollout(self) -> Rollout:
        return _rollout(
            self.network.hidden, self.network.bias, self.network.recurrent, self.physics.velocities
        )

    def at(self, parameter: float) -> "PoleTask":
        changes: dict[str, Any] = {self.varied[0]: parameter}
        return PoleTask(dataclasses.replace(self.physics, **changes), self.varied, self.options)

    def make_env(self, render_mode: str | None = None) -> Any:
        keywords = dataclasses.asdict(self.physics)
        return gymnasium.make(ENV_ID, self.horizon, render_mode=render_mode, **keywords)

    def begin(self, weights: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Episodes:
        """The episodes of `play`, not yet run. A check nudges the standard start by its seed."""
        starts = self._start[None, None]
        if self.noisy or checking:
            rows = seeds[:1] if (seeds == seeds[0]).all() else seeds
            draws = np.array([_draw(seed) for seed in rows.ravel().tolist()]).reshape(
                *rows.shape, 6
            )
            if angle := self.physics.start_angle:
                starts = np.zeros_like(draws)
                starts[..., 2] = np.radians(2 * angle * draws[..., 0] - angle)
            else:
                starts = starts + _NUDGE * (2 * draws - 1)
        elif seeds.shape[1] > 1:
            starts = starts.repeat(seeds.shape[1], axis=1)
        return self.rollout.episodes(weights, starts, self._coefficients, self.horizon)

    def scores(self, balanced: np.ndarray) -> Scores:
        """From the steps balanced (n, episodes). The step that falls counts as taken."""
        taken = np.minimum(balanced + 1, self.horizon).sum(axis=1)
        return Scores(balanced.sum(axis=1) / balanced.shape[1], taken, balanced)

    def play(self, weights: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Scores:
        episodes = self.begin(weights, seeds, checking)
        self.rollout.advance(episodes, threads=usable_cores())
        return self.scores(episodes.balanced.reshape(len(weights), -1))

    def score(self, genes: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Scores:
        return self.play(self.decode(genes), self.episode_seeds(seeds), checking)


def length_name(length: float) -> str:
    return f"{length:.2f}" if round(length, 2) == length else f"{length:.6g}"
