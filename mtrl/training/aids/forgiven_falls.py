"""A large penalty for falling favours standing still.

So while those that stay up earn nothing, an episode that was getting somewhere is spared it.
"""

from collections.abc import Sequence

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Scores
from mtrl.training.account import Account
from mtrl.training.aids.aid import Aid, Played, parts_of

_LARGE = 20  # times a usual step's reward
_UNTIL = 0.5  # of the budget


class ForgivenFalls(Aid):
    name = "forgiven_falls"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        self.forgiving = True

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return task.aids.forgive_falls and not task.aids.alive_bonus

    def shape(self, played: Played) -> np.ndarray:
        if not self.forgiving:
            return played.rewards
        (penalties, before), lengths = _penalties(played.scores), parts_of(played.scores)[1]
        forgiven = np.where(before > 0, penalties, 0).mean(axis=1, keepdims=True)
        return np.asarray(played.rewards + forgiven * (lengths == lengths[:, -1:]))

    def end_generation(self, batches: Sequence[Played]) -> None:
        if self._account.share_spent >= _UNTIL:
            self.forgiving = False
            return
        each = [np.reshape(_penalties(played.scores), (2, -1)) for played in batches]
        penalties, before = np.hstack(each)
        upright = before[(penalties == 0) & np.isfinite(before)]
        self.forgiving = not (len(upright) and bool(np.median(upright) > 0))


def _penalties(scores: Scores) -> tuple[np.ndarray, np.ndarray]:
    """(n, episodes) a last step's cost, if far above a usual one's, and the return without it."""
    assert scores.episodes is not None and scores.last_rewards is not None
    with np.errstate(invalid="ignore"):
        steps = np.maximum(parts_of(scores)[1][:, -1:] - 1, 1)
        usual = abs(scores.episodes - scores.last_rewards) / steps
        penalties = np.where(-scores.last_rewards > _LARGE * usual, -scores.last_rewards, 0)
        return penalties, scores.episodes + penalties
