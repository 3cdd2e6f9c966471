"""Many runs' episodes in one compiled rollout.

One run's batch is too small to keep the vector lanes full, and one episode of 100,000 steps would
leave the others idle. So the rollout returns while the longest episodes are still going, and the
runs that are not waiting for those add their next batches.
"""

import itertools
import time
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from mtrl.tasks.backends.compiled import SharedRollout, brief_scores
from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Request, Scores
from mtrl.training.turn import Turn
from mtrl_envs.compiler.lanes import WIDTH

_BUSY_LANES = WIDTH * 3 // 4


class _Waiting:
    """A turn, and the return and the steps of each episode that it has asked for."""

    def __init__(self, turn: Turn) -> None:
        self.turn, self.parts = turn, []
        for each in turn.requests:
            task = cast(ControlTask, each.task)
            cases = task.cases(task.episode_seeds(each.seeds), each.checking)
            self.parts.append((task.backend, cases))
        self.ends = list(itertools.accumulate(cases.seeds.size for _, cases in self.parts))
        self.running = np.arange(self.ends[-1])
        self.returns, self.steps = np.empty(self.ends[-1]), np.empty_like(self.running)

    def scores(self, _: object) -> list[Scores]:
        scores = []
        for (_, cases), end in zip(self.parts, self.ends, strict=True):
            rows, shape = slice(end - cases.seeds.size, end), cases.seeds.shape
            returns, steps = self.returns[rows].reshape(shape), self.steps[rows].reshape(shape)
            scores.append(brief_scores(returns, steps))
        return scores


def run_in_lanes(
    turns: Sequence[Turn], threads: int, otherwise: Callable[[list[Request]], list[Scores]]
) -> None:
    """Serve runs whose problems have the same `lanes`. `otherwise` scores what does not fit them,
    such as held-out episodes in an environment.
    """
    first = cast(ControlTask, turns[0].run.plan.problem.tasks[0])
    rollout, lanes = SharedRollout(first.backend), first.lanes
    new: list[_Waiting] = []
    old: list[_Waiting] = []

    def queue(turn: Turn) -> None:
        while any(each.task.lanes != lanes for each in turn.requests):
            turn.answer(otherwise)
        if turn.requests:
            new.append(_Waiting(turn))

    for turn in turns:
        queue(turn)
    while waiting := old + new:
        began = time.perf_counter()
        if new:
            genes = [request.genes for each in new for request in each.turn.requests]
            rollout.add(np.concatenate(genes), [part for each in new for part in each.parts])
        # Fewer episodes are left than there are runs, so at least one run can go on.
        leave = min(_BUSY_LANES, len(waiting) - 1)
        returns, steps, running = rollout.advance(leave, 1 if leave else threads)
        share = (time.perf_counter() - began) / len(waiting)

        start, new, old = 0, [], []
        for each in waiting:
            rows = slice(start, start := start + len(each.running))
            each.turn.run.seconds += share
            each.returns[each.running], each.steps[each.running] = returns[rows], steps[rows]
            each.running = each.running[running[rows]]
            if len(each.running):
                old.append(each)
            else:
                each.turn.answer(each.scores)
                queue(each.turn)
