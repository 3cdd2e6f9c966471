"""The list of aids, and those of them that a run uses."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Request, Scores, Task
from mtrl.training.account import Account
from mtrl.training.aids.aid import Aid, Played
from mtrl.training.aids.alive_bonus import AliveBonus
from mtrl.training.aids.change_cost import ChangeCost
from mtrl.training.aids.charged_crashes import ChargedCrashes
from mtrl.training.aids.cheap_episodes import CheapEpisodes
from mtrl.training.aids.episode_count import EpisodeCount
from mtrl.training.aids.forgiven_falls import ForgivenFalls
from mtrl.training.aids.growing_episodes import GrowingEpisodes
from mtrl.training.aids.range_episodes import RangeEpisodes
from mtrl.training.aids.running_statistics import InheritedStatistics, RunningStatistics
from mtrl.training.aids.short_episodes import ShortEpisodes
from mtrl.training.aids.success_first import SuccessFirst
from mtrl_solvers.state import Stateful

AIDS: tuple[type[Aid], ...] = (
    RunningStatistics,
    InheritedStatistics,
    AliveBonus,
    ForgivenFalls,
    ChargedCrashes,
    ChangeCost,
    ShortEpisodes,
    EpisodeCount,
    CheapEpisodes,
    RangeEpisodes,
    SuccessFirst,
    GrowingEpisodes,
)
"""Each gets the task and the rewards as those before it have left them."""


class Aids(Stateful):
    """A run's. Each is kept as "NAME@PLACE", after the first place of the solver that it serves."""

    def __init__(self, tasks: Sequence[Task], account: Account, transfer: bool) -> None:
        self._of: list[list[Aid]] = [[] for _ in tasks]
        self._heard: dict[Aid, list[Played]] = {}
        for kind in AIDS:
            groups: dict[Hashable, Aid] = {}
            for place, task in enumerate(tasks):
                if isinstance(task, ControlTask) and kind.suits(task):
                    # Without transfer, not even statistics pass between tasks.
                    group = (transfer and kind.group(task)) or place
                    if group not in groups:
                        groups[group] = kind(task, account, len(tasks))
                        setattr(self, f"{kind.name}@{place}", groups[group])
                    self._of[place].append(groups[group])

    def for_search(self, place: int, task: Task) -> Task:
        for aid in self._of[place]:
            assert isinstance(task, ControlTask)
            task = aid.for_search(task)
        return task

    def for_policy(self, place: int, task: Task) -> Task:
        for aid in self._of[place]:
            assert isinstance(task, ControlTask)
            task = aid.for_policy(task)
        return task

    def shaped(self, place: int, request: Request, scores: Scores, costs: np.ndarray) -> np.ndarray:
        """The costs that the solver is told, in place of the true ones."""
        if not self._of[place]:
            return costs
        assert isinstance(request.task, ControlTask)
        rewards = -costs[:, None] if scores.parts is None else scores.parts[:, 0]
        played = Played(place, request.task, scores, rewards)
        for aid in self._of[place]:
            self._heard.setdefault(aid, []).append(played)
            played = played._replace(rewards=aid.shape(played))
        return played.costs

    def end_generation(self) -> None:
        heard, self._heard = self._heard, {}
        for aid, batches in heard.items():
            aid.end_generation(batches)

    def diagnostics(self, tasks: Sequence[Task]) -> dict[str, list[float]]:
        """A number for each of the tasks, which have the first places."""
        columns: dict[str, list[float]] = {}
        for place, task in enumerate(tasks):
            if not self._of[place]:
                continue
            own: dict[str, float] = {"episodes": self.for_search(place, task).episodes}
            for aid in self._of[place]:
                own |= aid.diagnostics()
            for name, value in own.items():
                columns.setdefault(name, [math.nan] * len(tasks))[place] = value
        return columns
