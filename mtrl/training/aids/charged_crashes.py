"""Where every step costs something, an early crash would be cheapest.

So the search pays the cost of a crash's last step again for every step that it has missed.
"""

import numpy as np
from numpy.typing import ArrayLike

from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Scores
from mtrl.training.aids.aid import Aid, Played

_DEARER = 1.25
"""Times an episode's mean cost. An end on a cheaper step is taken for a goal that was reached."""


class ChargedCrashes(Aid):
    name = "charged_crashes"

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return task.aids.charge_crashes

    def shape(self, played: Played) -> np.ndarray:
        charges = [crash_charges(played.scores, mark) for mark in played.task.marks]
        return np.asarray(played.rewards - np.transpose(charges).mean(axis=0))


def crash_charges(scores: Scores, horizon: int) -> np.ndarray:
    """(n, episodes). Where the environment says which episodes succeed, the others crashed."""
    assert scores.episodes is not None and scores.lengths is not None
    assert scores.last_rewards is not None and scores.successes is not None
    last, mean = -scores.last_rewards, -scores.episodes / scores.lengths
    missed = np.maximum(horizon - scores.lengths, 0)
    return np.where(are_crashes(last, mean, scores.successes), last * missed, 0)


def are_crashes(last: np.ndarray, mean: ArrayLike, successes: ArrayLike) -> np.ndarray:
    """Of early ends, by their last step's cost and a usual one's. A success may be NaN: unknown."""
    failed = np.where(
        np.isnan(successes), last > np.multiply(_DEARER, mean), np.equal(successes, 0)
    )
    return np.asarray(failed & np.greater(mean, 0) & (last > 0))
