"""What every aid to the search is given, and what it may do."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Scores
from mtrl.training.account import Account
from mtrl_solvers.state import Stateful


class Played(NamedTuple):
    """A batch of the search on one task."""

    place: int
    """The solver's number for the task."""
    task: ControlTask
    """As it was played."""
    scores: Scores
    rewards: np.ndarray
    """(n, parts) the mean returns up to each part of the horizon, as the aids before this one have
    shaped them. The solver is told the last column."""

    @property
    def costs(self) -> np.ndarray:
        last = self.rewards[:, -1]
        return np.where(np.isfinite(last), -last, np.inf)


class Aid(Stateful, ABC):
    """It changes only between generations, so that the costs within one can be compared.

    Reported figures know nothing of it, except through `for_policy`. Nor do races, except that
    they too charge for crashes and for changes of the action.
    """

    name: ClassVar[str]
    """In checkpoints."""

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        """`task` is the first that it serves, and the solver has so many `places` for tasks."""
        self._task, self._account = task, account

    @classmethod
    @abstractmethod
    def suits(cls, task: ControlTask) -> bool: ...

    @classmethod
    def group(cls, task: ControlTask) -> Hashable | None:
        """Tasks of one group are served by one instance. None: the task has its own."""
        return task.aids.group

    def for_policy(self, task: ControlTask) -> ControlTask:
        """The task as a policy that is chosen now will see it, after training too."""
        return task

    def for_search(self, task: ControlTask) -> ControlTask:
        return self.for_policy(task)

    def shape(self, played: Played) -> np.ndarray:
        """Other `rewards`."""
        return played.rewards

    def end_generation(self, batches: Sequence[Played]) -> None:
        """Learn from one or more batches, which are as `shape` was given them."""
        return

    def diagnostics(self) -> dict[str, float]:
        return {}


class RangeAid(Aid):
    """Each task with ranges has its own, since its ranges decide how hard it is."""

    @classmethod
    def group(cls, task: ControlTask) -> None:
        return None


def largest(batches: Sequence[Played]) -> Played:
    return max(batches, key=lambda each: len(each.rewards))


def parts_of(scores: Scores) -> tuple[np.ndarray, np.ndarray]:
    """(n, parts) each: the mean return and length of the episodes up to each of `PARTS`."""
    assert scores.parts is not None
    return scores.parts[:, 0], scores.parts[:, 1]
