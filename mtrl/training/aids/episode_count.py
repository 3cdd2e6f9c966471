"""An evaluation has more episodes where the start matters more than the policy.

All members of a generation meet the same starts, so their number does not average that luck out.
"""

import math
from collections.abc import Sequence

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.training.account import Account
from mtrl.training.aids.aid import Aid, Played, largest, parts_of

_MOST_EPISODES = 4
"""Late in the run. A search first needs many generations, and only then exact ones."""
_EPISODES_AT_PAR = 2.0  # where the start moves returns as much as the policies do
_FIRST_LUCK, _LEARNING_RATE = -0.5, 0.1  # it begins at one episode, and follows ten generations
_LEAST_RATIO, _GREATEST_RATIO = 0.05, 10  # so that no one generation decides
_FEWEST_FOR_QUARTILES = 8


class EpisodeCount(Aid):
    name = "episode_count"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        self.episodes = task.episodes
        self.medians, self.last_median = np.full(places, np.nan), math.nan
        self.luck = _FIRST_LUCK
        """The log of how much a start moves all returns alike, against how much they differ."""

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        """Compiled tasks gain nothing by it, and have `CheapEpisodes`."""
        return task.aids.free_episodes and not task.compiled

    def for_search(self, task: ControlTask) -> ControlTask:
        return task if task.episodes == self.episodes else task.but(episodes=self.episodes)

    def end_generation(self, batches: Sequence[Played]) -> None:
        values = (played := largest(batches)).scores.values
        if len(values) < _FEWEST_FOR_QUARTILES or not np.isfinite(values).all():
            return
        place, early = played.place, parts_of(played.scores)[0][:, 0]
        lower, median, upper = np.quantile(early, [0.25, 0.5, 0.75]).tolist()
        # The median also moves with progress and with the task, so the smaller move is nearer luck.
        moved = float(np.fmin(abs(median - self.medians[place]), abs(median - self.last_median)))
        self.medians[place] = self.last_median = median
        if moved > 0 or (moved == 0 and upper > lower):
            ratio = moved / max(upper - lower, moved / _GREATEST_RATIO) * math.sqrt(self.episodes)
            self.luck += _LEARNING_RATE * (math.log(max(ratio, _LEAST_RATIO)) - self.luck)
        wanted = round(math.exp(2 * self.luck) * _EPISODES_AT_PAR)
        most = math.ceil(_MOST_EPISODES * self._account.share_spent)
        self.episodes = max(min(wanted, most), 1)

    def diagnostics(self) -> dict[str, float]:
        return {"episodes": self.episodes}
