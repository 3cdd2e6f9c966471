"""Curves of the terms of a model's reward, and of its measures."""

from collections import defaultdict
from collections.abc import Sequence
from typing import cast

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.training.history import History
from mtrl.training.seeds import evaluation_seeds
from mtrl.training.selection.selector import Selector, Work, checking_request

_SHARE = 0.015  # of a task's steps
_COMPILED_EPISODES = 16  # vector lanes play these in the time of one
_STEPS = "reporting_steps"


def curve_points(selectors: Sequence[Selector], history: History, final: bool) -> Work:
    """Columns of a history's row, from episodes that the search neither pays for nor hears of.

    A task's best policy plays the same ones each time, unless they have had their share.
    """
    row: dict[str, np.ndarray] = defaultdict(lambda: np.full(len(selectors), np.nan))
    spent = np.zeros(len(selectors)) + history.last(_STEPS, 0)
    for place, selector in enumerate(selectors):
        if not (isinstance(task := selector.task, ControlTask) and task.has_reports):
            continue
        row[_STEPS] = spent
        if (final or spent[place] <= _SHARE * selector.steps) and (policy := selector.policy()):
            own = task.but(adapter=policy.adapter, episodes=1).summing_reports()
            count = _COMPILED_EPISODES if task.compiled else 1
            seeds = evaluation_seeds("validation", selector.seed, count)
            (scores,) = yield [checking_request(own, selector.genes, seeds)]
            spent[place] += count * int(cast(np.ndarray, scores.lengths).max())
            for (kind, name), mean in scores.reported().items():
                row[f"{kind}/{name}"][place] = mean
    return dict(row)
