"""Requests for several tasks in one rollout, so that no task's last episodes leave lanes idle."""

import itertools
from collections.abc import Sequence
from typing import cast

import numpy as np

from mtrl.tasks.backends.backend import Backend, Cases
from mtrl.tasks.backends.compiled import Compiled
from mtrl.tasks.task import Scores

Part = tuple[Backend, np.ndarray, Cases]
"""With the weights that are to play."""


def can_play_together(parts: Sequence[Part]) -> bool:
    if not all(isinstance(backend, Compiled) for backend, _, _ in parts):
        return False
    own = [(cast(Compiled, backend), cases) for backend, _, cases in parts]
    kinds = {
        (
            each.rollout,
            each.setting(each.rollout).tobytes(),
            each.detailed,
            *cases.marks,
            cases.seeds.shape[1],
        )
        for each, cases in own
    }
    return len(kinds) == 1


def play_together(parts: Sequence[Part]) -> list[Scores]:
    own = cast(Sequence[tuple[Compiled, np.ndarray, Cases]], parts)
    begun = [backend.begin(weights, cases) for backend, weights, cases in own]
    everyone = type(begun[0]).joined(begun)
    own[0][0].finish(everyone, own[0][2])
    ends = [0, *itertools.accumulate(len(each.clock) for each in begun)]
    for episodes, (first, last) in zip(begun, itertools.pairwise(ends), strict=True):
        episodes.table, episodes.clock = everyone.table[first:last], everyone.clock[first:last]
    return [
        backend.scores(each, cases) for (backend, _, cases), each in zip(own, begun, strict=True)
    ]
