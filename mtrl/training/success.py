"""The one rule for whether an episode has succeeded, and whether a task is solved."""

import math
from dataclasses import dataclass

import numpy as np

from mtrl.tasks.task import REQUIRED_SUCCESS, Scores, Task

MARGIN = 2.5 * math.sqrt(2)
"""Standard errors by which a mean must be clear, since other episodes will differ by chance."""
_STOPPING_MARGIN = 1.5 * MARGIN  # the champion is the luckiest of many on these very episodes
_FEWEST_FOR_A_MEAN = 16  # episodes, or their deviation itself is mostly chance
_RULE_OF_THREE = 3
"""What has not happened in n episodes happens in at most three of n, with 95% confidence."""


def returns_in(scores: Scores) -> np.ndarray:
    return (scores.values if scores.episodes is None else scores.episodes).ravel().astype(float)


def says_success(scores: Scores) -> bool:
    """Whether the environment said of any of these episodes whether it succeeded."""
    return scores.successes is not None and not np.isnan(scores.successes).all()


def successes_in(task: Task, scores: Scores, reported: bool = False) -> np.ndarray | None:
    """Whether each episode succeeded, if that can be said.

    `reported`: other episodes have reported success, though these may be silent.
    """
    rule = Success(task, reported or says_success(scores))
    return rule.of_episodes(returns_in(scores), scores.successes)


@dataclass(frozen=True)
class Success:
    """Its methods take a return for each episode, and 1 in `said` where one reported success."""

    task: Task
    reports: bool = False
    """Whether the environment is known to report success."""

    @property
    def reported(self) -> bool:
        """Whether an episode succeeds when the environment says so, and not at the target."""
        return self.reports and self.task.heeds_success

    @property
    def possible(self) -> bool:
        return self.reported or self.task.target is not None

    @property
    def by_share(self) -> bool:
        """Whether the share of successes solves the task, and not the mean return."""
        return self.reported or (self.possible and self.task.counts_successes)

    def of_episodes(self, returns: np.ndarray, said: np.ndarray | None) -> np.ndarray | None:
        if self.reported and said is not None:
            return np.asarray((said.ravel() == 1) & np.isfinite(returns))
        return self.task.reaches_target(returns) if self.possible else None

    def solves(self, returns: np.ndarray, said: np.ndarray | None) -> bool:
        """On held-out episodes, which alone decide the reported result."""
        if self.by_share and (hits := self.of_episodes(returns, said)) is not None:
            return bool(hits.mean() >= REQUIRED_SUCCESS)
        return self._clears(float(returns.mean()), 0)

    def may_stop(self, returns: np.ndarray, said: np.ndarray) -> bool:
        """Whether all the validation episodes would stop the search, if they went on like these.

        That asks more than `solves`, so that the held-out episodes will agree.
        """
        if self.by_share and (hits := self.of_episodes(returns, said)) is not None:
            return bool(hits.any()) and len(hits) - hits.sum() <= self.task.tolerated_failures
        if not np.isfinite(returns).all():
            return False
        error = returns.std() / math.sqrt(self.task.validation_episodes)
        return self._clears(returns.mean(), _STOPPING_MARGIN * error)

    def must_stop(self, returns: np.ndarray, poor: float) -> bool:
        """Whether episodes of which `may_stop` holds are enough. `poor` is a failure's return."""
        count = len(returns)
        if self.by_share or count >= self.task.validation_episodes:
            return count >= self.task.validation_episodes
        worst = min(poor, returns.min()) if self.task.maximize else max(poor, returns.max())
        unseen = _RULE_OF_THREE / count * abs(returns.mean() - worst)
        error = _STOPPING_MARGIN * returns.std() / math.sqrt(count)
        return count >= _FEWEST_FOR_A_MEAN and self._clears(returns.mean(), max(unseen, error))

    def _clears(self, mean: float, margin: float) -> bool:
        return bool(
            self.task.reaches_target(mean - margin if self.task.maximize else mean + margin)
        )
