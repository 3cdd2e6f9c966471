"""Where a generation would be over in no time, each evaluation gets more episodes.

The solver's own work would otherwise take longer than they do, and more starts show rare failures.
"""

from collections.abc import Sequence

from mtrl.basics.limits import MAX_EPISODES
from mtrl.tasks.control import ControlTask
from mtrl.training.account import Account
from mtrl.training.aids.aid import Aid, Played, largest

_SECONDS = 0.02
"""Of the last generation, by the estimate of what a step costs. Earlier ones are shorter in
proportion, since a search first needs many generations, and only then exact ones."""
_LARGEST_SHARE = 1 / 250  # of the budget, for the last generation


class CheapEpisodes(Aid):
    name = "cheap_episodes"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        self.samples = 0
        """Of the last generation."""

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return task.aids.free_episodes and task.compiled and not task.ranges

    def for_search(self, task: ControlTask) -> ControlTask:
        if not (self.samples and self._account.step_budget):
            return task
        last = min(_SECONDS / self._task.step_cost, _LARGEST_SHARE * self._account.step_budget)
        steps = last * self._account.share_spent
        episodes = min(int(steps / self.samples / (task.cut or task.horizon)), MAX_EPISODES)
        return task.but(episodes=episodes) if episodes > task.episodes else task

    def end_generation(self, batches: Sequence[Played]) -> None:
        self.samples = len(largest(batches).rewards)
