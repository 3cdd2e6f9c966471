"""The learners of one group of tasks. They compete, and the best goes on."""

import math
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from mtrl.learning.compiled_play import CompiledPlay
from mtrl.learning.episode_play import EpisodePlay
from mtrl.learning.experience import Played
from mtrl.learning.learner import Learner
from mtrl.learning.play import Allowance, Play
from mtrl.learning.settings import SETTINGS
from mtrl.tasks.control import ControlTask
from mtrl_solvers.state import Stateful


class Team(Stateful):
    """Each discount has a learner, which gets one turn. True returns then say which goes on."""

    given = ("places",)

    def __init__(
        self, tasks: dict[int, ControlTask], steps: float, seed: int, start: np.ndarray | None
    ) -> None:
        """`tasks` are by their places in the problem, and have about so many `steps` to learn."""
        self.places, own = list(tasks), list(tasks.values())
        self.play = _play_for(own, steps, (seed, self.places[0]))
        compete = steps >= SETTINGS.contest_steps and start is None
        self.learners = [
            Learner(own, discount, [seed, self.places[0], number], start)
            for number, discount in enumerate(SETTINGS.discounts[: None if compete else 1])
        ]
        self.merits = np.full(len(self.learners), np.nan if compete else 0)
        """Each learner's return after its turn."""

    @property
    def _turns_over(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.merits)))

    @property
    def learner(self) -> Learner:
        undecided = self._turns_over < len(self.learners)
        return self.learners[self._turns_over if undecided else int(self.merits.argmax())]

    def awaits_merit(self, progress: float) -> bool:
        over = progress >= (self._turns_over + 1) * SETTINGS.turn or self.learner.has_diverged
        return over and self._turns_over < len(self.learners)

    def end_turn(self, merit: float) -> None:
        self.merits[self._turns_over] = merit if math.isfinite(merit) else -np.inf

    def iterate(self, progress: float, allowance: Allowance) -> Generator[Any, Any, list[Played]]:
        """A learner's own progress leaves out the turns of the others."""
        rivals = len(self.learners) - 1
        own = progress - min(self._turns_over, rivals) * SETTINGS.turn
        own = max(own / (1 - rivals * SETTINGS.turn), 0)
        return self.learner.iterate(self.play, own, allowance)


def _play_for(tasks: Sequence[ControlTask], steps: float, key: object) -> Play:
    wanted = 2 ** round(math.log2(max(1, steps / SETTINGS.iterations)))
    batch = min(max(wanted, SETTINGS.least_batch), SETTINGS.most_batch)
    kind = CompiledPlay if all(task.compiled for task in tasks) else EpisodePlay
    return kind(tasks, batch, key)
