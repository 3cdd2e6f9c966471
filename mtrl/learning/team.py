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
    """The first learner forks into one for each discount. Each has a turn, and the best stays."""

    given = ("places",)

    def __init__(
        self, tasks: dict[int, ControlTask], steps: float, seed: int, start: np.ndarray | None
    ) -> None:
        """`tasks` are by their places in the problem, and have about so many `steps` to learn."""
        self.places, own = list(tasks), list(tasks.values())
        self.play = _play_for(own, steps, key := (seed, self.places[0]))
        self.learners = [
            Learner(own, discount, key, start) for discount in self.play.pace.discounts
        ]
        self.merits = np.full(len(self.learners) if steps >= SETTINGS.contest_steps else 0, np.nan)
        """Each learner's true return after its turn."""
        self.forked = False

    @property
    def _turns_over(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.merits)))

    @property
    def _in_contest(self) -> bool:
        return self.forked and self._turns_over < len(self.merits)

    @property
    def learner(self) -> Learner:
        if self._in_contest or not self.forked:
            return self.learners[self._turns_over]
        return self.learners[self.merits.argmax()]

    def awaits_merit(self, progress: float) -> bool:
        over = progress >= SETTINGS.fork + (self._turns_over + 1) * SETTINGS.turn
        return self._in_contest and (over or self.learner.has_diverged)

    def end_turn(self, merits: Sequence[np.ndarray]) -> None:
        """`merits` are those of each task's episodes, for the learner whose turn it was."""
        with np.errstate(invalid="ignore"):
            error = math.sqrt(sum(each.var() / len(each) for each in merits)) / len(merits)
            merit = float(np.mean([each.mean() for each in merits]))
        merit += 0 if self._turns_over else SETTINGS.head_start * error
        self.merits[self._turns_over] = merit if math.isfinite(merit) else -np.inf

    def iterate(self, progress: float, allowance: Allowance) -> Generator[Any, Any, list[Played]]:
        """A learner's own progress leaves out the turns of the others."""
        rivals = max(len(self.merits) - 1, 0)
        if rivals and progress >= SETTINGS.fork and not self.forked:
            self.forked = True
            for rival in self.learners[1:]:
                rival.take_over(self.learners[0])
        own = progress - min(self._turns_over, rivals) * SETTINGS.turn
        return self.learner.iterate(
            self.play, max(own / (1 - rivals * SETTINGS.turn), 0), allowance
        )


def _play_for(tasks: Sequence[ControlTask], steps: float, key: object) -> Play:
    kind = CompiledPlay if all(task.compiled for task in tasks) else EpisodePlay
    wanted = 2 ** round(math.log2(max(1, steps / kind.pace.iterations)))
    batch = min(max(wanted, SETTINGS.least_batch), SETTINGS.most_batch)
    return kind(tasks, batch, key)
