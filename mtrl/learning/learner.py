"""Proximal policy optimisation of one policy for several tasks."""

import math
from collections.abc import Generator, Sequence
from typing import Any, cast

import numpy as np

from mtrl.controllers.actions import BoxActions
from mtrl.controllers.network import Network
from mtrl.learning import update
from mtrl.learning.experience import LOOK_AHEAD, TERMINATED, Experience, Played, advantages_of
from mtrl.learning.networks import Actor, Critic
from mtrl.learning.normaliser import Normaliser
from mtrl.learning.play import Allowance, Behaviour, Play
from mtrl.learning.settings import SETTINGS, Pace
from mtrl.tasks.control import ControlTask
from mtrl.training.aids.charged_crashes import are_crashes
from mtrl_solvers.state import Stateful, new_rng


class Learner(Stateful):
    """The tasks have one `Network`, and see observations alike."""

    given = ("discount",)

    def __init__(
        self, tasks: Sequence[ControlTask], discount: float, seed: Any, start: np.ndarray | None
    ) -> None:
        """`start` has the weights of an earlier policy to go on from."""
        self._task, self.discount, self.rng = tasks[0], discount, new_rng(seed)
        network = cast(Network, self._task.controller)
        self._alive_bonus = min(task.aids.alive_bonus for task in tasks)
        self._codes = _codes(len(tasks), self.rng)
        self.actor = Actor(network, self._codes.shape[1], self.rng)
        self.critic = Critic(network.inputs + self._codes.shape[1], network.hidden, self.rng)
        self.normaliser = Normaliser(self._task)
        self.adam_steps, self.rate_share, self._first_noise = 0, 1.0, SETTINGS.first_noise
        if start is not None:
            self.actor.start_from(start)
            self.rate_share, self._first_noise = SETTINGS.warm_rate_share, SETTINGS.warm_noise
        self.deviation, self.divergence = self._first_noise, math.nan

    def take_over(self, other: "Learner") -> None:
        """Go on from where it is. Values are roughly a step's reward times the steps that count."""
        self.restore(other.state())
        self.critic.rescale((1 - other.discount) / (1 - self.discount))

    def weights_for(self, task: int) -> np.ndarray:
        return self.actor.weights_for(self._codes[task])

    @property
    def has_diverged(self) -> bool:
        return not all(np.isfinite(each.weights).all() for each in (self.actor, self.critic))

    def behaviour(self) -> Behaviour:
        return Behaviour(self.actor, self._codes, self.normaliser.statistics, self.deviation)

    def iterate(
        self, play: Play, progress: float, allowance: Allowance
    ) -> Generator[Any, Any, list[Played]]:
        """Play a batch and learn from it. `progress` is the share of learning that is over."""
        self.deviation = self._first_noise * (SETTINGS.last_noise / self._first_noise) ** progress
        experience, played = yield from play.play(self.behaviour(), self.rng, allowance)
        fading = min(1.0, (1 - progress) / (1 - SETTINGS.steady))
        with np.errstate(all="ignore"):  # `has_diverged` tells
            self._improve(experience, play.pace, fading)
        self.normaliser.take_in(experience.flat().inputs)
        return played

    def _improve(self, experience: Experience, pace: Pace, fading: float) -> None:
        flat = experience.flat()
        samples = np.flatnonzero(flat.endings != LOOK_AHEAD)
        if not len(samples):
            return
        lesson = self._lesson(experience, samples, fading)
        count = min(SETTINGS.minibatches, len(samples))
        orders = [self.rng.permutation(samples)[len(samples) % count :] for _ in range(pace.epochs)]
        minibatches, rate = np.reshape(orders, (pace.epochs * count, -1)), SETTINGS.rate * fading
        nets = self.actor.trainee(rate * self.rate_share), self.critic.trainee(rate)
        update.train(nets, lesson, minibatches, self.adam_steps)
        self.adam_steps += len(minibatches)
        self.divergence = float(lesson.divergences[samples].mean())
        # The divergence goes with the square of the rate.
        wanted = np.clip(pace.divergence * fading / (self.divergence or 1e-30), 1 / 4, 2)
        self.rate_share = min(1.0, self.rate_share * math.sqrt(wanted))

    def _lesson(self, experience: Experience, samples: np.ndarray, fading: float) -> update.Lesson:
        flat, rewards = experience.flat(), self._rewards(experience)
        unpaid = SETTINGS.unpaid_share * max(0.0, float(rewards.ravel()[samples].mean()))
        rewards = rewards - fading * min(self._alive_bonus, unpaid)
        values = self.critic.values(flat.inputs)
        terms = values.reshape(rewards.shape), self.discount, SETTINGS.trace_decay
        advantages = advantages_of(rewards, experience.endings, *terms).ravel()
        own, actions = advantages[samples], self._task.adapter.actions
        squashed = actions.bounded if isinstance(actions, BoxActions) else [True] * actions.size
        return update.Lesson(
            *(flat.inputs, flat.means, flat.noise),
            advantages=(advantages - own.mean()) / (own.std() or 1),
            targets=self.critic.normalised(values + advantages),
            deviation=self.deviation,
            clip=SETTINGS.clip,
            output_limits=np.where(squashed, SETTINGS.output_limit, np.inf),
            output_cost=SETTINGS.output_cost,
            divergences=np.zeros(len(values)),
        )

    def _rewards(self, experience: Experience) -> np.ndarray:
        """A crash pays its last step's cost for ever, and a failed step the batch's worst."""
        rewards, task = experience.rewards, self._task
        crashed = failed = ~np.isfinite(rewards)
        if failed.any():
            rewards = np.where(failed, rewards[~failed].min(initial=0), rewards)
        if task.aids.charge_crashes:
            said, ended = 0.0 if task.reports_success else np.nan, experience.endings == TERMINATED
            crashed = failed | (ended & are_crashes(-rewards, -rewards.mean(), said))
        return np.where(crashed, rewards / (1 - self.discount), rewards)


def _codes(tasks: int, rng: np.random.Generator) -> np.ndarray:
    """One-hot for a few tasks. Many get random signs, so that the networks stay small."""
    if tasks <= (size := SETTINGS.longest_code):
        return np.eye(tasks, tasks * (tasks > 1), dtype=np.float32)
    return (rng.choice([-1, 1], (tasks, size)) / math.sqrt(size)).astype(np.float32)
