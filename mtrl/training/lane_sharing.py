"""Many runs' pole episodes in one rollout.

One run's batch is too small to keep the vector lanes full, and a survivor of 100,000 steps would
hold them all. So the rollout returns while the longest episodes are still going, and the runs
that are not waiting for those add their next batches.
"""

import functools
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from mtrl.tasks.pole import PoleTask
from mtrl.tasks.task import Scores, Trial
from mtrl_envs.lanes import WIDTH
from mtrl_envs.rollout import Episodes

if TYPE_CHECKING:
    from mtrl.training.scoring import Turn

_BUSY_LANES = WIDTH * 3 // 4


class _Waiting:
    """A turn's episodes: the clocks of all, and the table of those that are still running."""

    def __init__(self, turn: "Turn") -> None:
        self.turn, begun = turn, []
        for task, genes, seeds, checking in turn.trials:
            pole = cast(PoleTask, task)
            begun.append(pole.begin(pole.decode(genes), pole.episode_seeds(seeds), checking))
        self.table = np.concatenate([episodes.table for episodes in begun])
        self.clock = np.concatenate([episodes.clock for episodes in begun])
        self.running = np.arange(len(self.clock))


def _scores(balanced: np.ndarray, trials: list[Trial]) -> list[Scores]:
    scores, start = [], 0
    for trial in trials:
        pole = cast(PoleTask, trial.task)
        end = start + len(trial.genes) * pole.episodes
        scores.append(pole.scores(balanced[start:end].reshape(-1, pole.episodes)))
        start = end
    return scores


def run_in_lanes(turns: Sequence["Turn"], threads: int) -> None:
    waiting = [_Waiting(turn) for turn in turns if turn.trials]
    while waiting:
        began = time.perf_counter()
        everyone = Episodes(
            np.concatenate([each.table for each in waiting]),
            np.concatenate([each.clock[each.running] for each in waiting]),
        )
        # Fewer episodes are left than there are runs, so at least one run can go on.
        leave = min(_BUSY_LANES, len(waiting) - 1)
        rollout = cast(PoleTask, waiting[0].turn.trials[0].task).rollout
        rollout.advance(everyone, leave=leave, threads=1 if leave else threads)
        share = (time.perf_counter() - began) / len(waiting)

        start, running, still = 0, everyone.running, []
        for each in waiting:
            rows = slice(start, start := start + len(each.running))
            each.turn.run.seconds += share
            each.clock[each.running] = everyone.clock[rows]
            each.running = each.running[running[rows]]
            if len(each.running):
                each.table = everyone.table[rows][running[rows]]
                still.append(each)
                continue
            each.turn.answer(functools.partial(_scores, each.clock[:, 0]))
            if each.turn.trials:
                still.append(_Waiting(each.turn))
        waiting = still
