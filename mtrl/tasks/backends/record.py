"""What is kept of episodes while they are played."""

from collections.abc import Sequence

import numpy as np

from mtrl.tasks.task import Scores
from mtrl_envs.compiler.reports import Report, Totals


class Record:
    """What is kept of rows of episodes. `marks` are the steps at which a return is noted."""

    def __init__(
        self, shape: tuple[int, ...], inputs: int, marks: Sequence[int], sums_changes: bool
    ) -> None:
        self.marks, (rows, episodes) = marks, shape
        self.returns = np.zeros((rows, episodes, len(marks)))
        self.steps = np.zeros((rows, episodes), dtype=np.int64)
        self.successes = np.full((rows, episodes), np.nan)
        self.last_rewards = np.zeros((rows, episodes))
        self.moments = np.zeros((rows, 2, inputs))
        self.changes = np.zeros((rows, episodes)) if sums_changes else None
        self.totals: np.ndarray | None = None

    def keep_totals(self, totals: Sequence[Totals]) -> None:
        """Of each episode, row by row."""
        if any(each.sums for each in totals):
            self.totals = np.array(totals, object).reshape(self.steps.shape)

    def keep_sums(self, sums: Report) -> None:
        """From an array over the episodes for each name. `steps` must be known."""
        if sums:
            rows = zip(np.transpose([*sums.values()]).tolist(), self.steps.flat, strict=True)
            self.keep_totals([Totals(dict(zip(sums, row, strict=True)), int(n)) for row, n in rows])

    def scores(self) -> Scores:
        returns, lengths = self.returns[..., -1], np.minimum(self.steps[..., None], self.marks)
        return Scores(
            returns.mean(axis=1),
            self.steps.sum(axis=1),
            returns,
            self.successes,
            np.stack([self.returns.mean(axis=1), lengths.mean(axis=1)], axis=1),
            self.last_rewards,
            self.moments,
            self.steps,
            self.changes,
            totals=self.totals,
        )
