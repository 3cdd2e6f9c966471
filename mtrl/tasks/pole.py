"""Double cart-pole tasks on the compiled rollout."""

import dataclasses
from functools import lru_cache
from typing import Any

import gymnasium
import numpy as np

from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Network
from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Scores
from mtrl.workers.cores import usable_cores
from mtrl_envs.physics import Parameters
from mtrl_envs.rollout import Episodes, Rollout

ENV_ID = "mtrl_envs:DoubleCartPole-v0"
_NUDGE = 1e-6
_HELD_OUT_STARTS, _VALIDATION_STARTS = 1_000, 256


@lru_cache
def _rollout(network: Network) -> Rollout:
    return Rollout(network.hidden, network.bias, network.recurrent, velocities=network.inputs == 6)


@lru_cache(maxsize=4096)
def _draw(seed: int) -> np.ndarray:
    """The numbers in [0, 1) with which an environment reset with this seed begins."""
    return np.random.default_rng(seed).random(6)


class PoleTask(ControlTask):
    """Balance for `horizon` steps. `varied` names the physics keyword that tells tasks apart."""

    confirmations = 16
    required_success = 0.95

    def __init__(
        self, physics: Parameters, network: Network, horizon: int, episodes: int, varied: str | None
    ) -> None:
        ones, one = np.ones(network.inputs, np.float32), np.ones(1, np.float32)
        self.physics, self.horizon, self.varied = physics, horizon, varied
        self.parameter = None if varied is None else getattr(physics, varied)
        super().__init__(self._name(), network, Adapter(0 * ones, ones, -one, one))
        self.network, self.target = network, horizon
        self.noisy = bool(physics.start_angle)
        self.episodes = episodes if self.noisy else 1
        self.validations = -(-_VALIDATION_STARTS // episodes)
        self.held_out = -(-_HELD_OUT_STARTS // episodes)
        self._coefficients = np.array(physics.coefficients())
        self._start = physics.start_state(None) * (physics.start_angle is None)

    def _name(self) -> str:
        if self.varied not in (None, "short_pole_length"):
            return f"{self.varied}={self.parameter}"
        return length_name(self.physics.short_pole_length) + " m"

    @property
    def rollout(self) -> Rollout:
        return _rollout(self.network)

    def at(self, parameter: float) -> "PoleTask":
        changes: dict[str, Any] = {str(self.varied): parameter}
        physics = dataclasses.replace(self.physics, **changes)
        return PoleTask(physics, self.network, self.horizon, self.episodes, self.varied)

    def make_env(self, render_mode: str | None = None) -> Any:
        keywords = dataclasses.asdict(self.physics)
        return gymnasium.make(ENV_ID, self.horizon, render_mode=render_mode, **keywords)

    def begin(self, weights: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Episodes:
        """The episodes of `play`, not yet run. A check nudges the standard start by its seed."""
        starts = self._start[None, None]
        if self.noisy or checking:
            rows = seeds[:1] if (seeds == seeds[0]).all() else seeds
            draws = np.array([_draw(seed) for seed in rows.ravel().tolist()]).reshape(*rows.shape, 6)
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
