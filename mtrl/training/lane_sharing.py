"""Many runs' pole episodes in one rollout.

One run's batch is too small to keep the vector lanes full, and a survivor of 100,000 steps would
hold them all. So the rollout returns while the longest episodes are still going, and the runs
that are not waiting for those add their next batches.
"""

import itertools
import time
from collections.abc import Sequence
from typing import cast

import numpy as np

from mtrl.tasks.poles.task import PoleTask, begin_episodes
from mtrl.tasks.task import Scores
from mtrl.training.turn import Turn
from mtrl_envs.compiler.lanes import WIDTH
from mtrl_envs.compiler.rollout import Episodes

_BUSY_LANES = WIDTH * 3 // 4


class _Waiting:
    """A turn, and how long each episode of its trials has balanced."""

    def __init__(self, turn: Turn) -> None:
        self.turn = turn
        self.tasks = cast(list[PoleTask], [trial.task for trial in turn.trials])
        self.counts = [
            len(t.genes) * task.episodes for t, task in zip(turn.trials, self.tasks, strict=True)
        ]
        self.balanced = np.empty(sum(self.counts), dtype=np.int64)
        self.running = np.arange(len(self.balanced))

    def scores(self, _: object) -> list[Scores]:
        ends = itertools.accumulate(self.counts)
        return [
            task.scores(self.balanced[end - count : end].reshape(-1, task.episodes))
            for task, count, end in zip(self.tasks, self.counts, ends, strict=True)
        ]


def _begin(new: Sequence[_Waiting]) -> Episodes:
    """All at once: NumPy's cost for each call would outweigh a short episode."""
    pairs = [pair for each in new for pair in zip(each.tasks, each.turn.trials, strict=True)]
    weights = pairs[0][0].decode(np.concatenate([trial.genes for _, trial in pairs]))
    parts = [(task, task.episode_seeds(trial.seeds), trial.checking) for task, trial in pairs]
    return begin_episodes(weights, parts)


def run_in_lanes(turns: Sequence[Turn], threads: int) -> None:
    """Serve runs of pole tasks that have the same network."""
    new = [_Waiting(turn) for turn in turns if turn.trials]
    old: list[_Waiting] = []
    left: list[Episodes] = []
    while waiting := old + new:
        began = time.perf_counter()
        everyone = Episodes.joined([*left, _begin(new)] if new else left)
        # Fewer episodes are left than there are runs, so at least one run can go on.
        leave = min(_BUSY_LANES, len(waiting) - 1)
        balanced = waiting[0].tasks[0].advance(everyone, 1 if leave else threads, leave)
        running = everyone.running
        left = [everyone.only(running)]
        share = (time.perf_counter() - began) / len(waiting)

        start, new, old = 0, [], []
        for each in waiting:
            rows = slice(start, start := start + len(each.running))
            each.turn.run.seconds += share
            each.balanced[each.running] = balanced[rows]
            each.running = each.running[running[rows]]
            if len(each.running):
                old.append(each)
                continue
            each.turn.answer(each.scores)
            if each.turn.trials:
                new.append(_Waiting(each.turn))
