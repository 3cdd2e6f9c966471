"""What a return does not show: how long episodes last, and how much the actions chatter."""

import math

from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Scores


def behaviour(task: ControlTask, scores: Scores) -> dict[str, float]:
    """Fields of a result, as far as the scores tell them.

    Chatter is the root mean square of an action's change from one step to the next, as a share of
    the width of its bounds.
    """
    if (lengths := scores.lengths) is None:
        return {}
    found = {
        "mean_length": float(lengths.mean()),
        "ended_early": float((lengths < task.horizon).mean()),
    }
    if scores.changes is not None:
        pairs = int((lengths - 1).sum()) * task.adapter.actions.numbers
        found["chatter"] = math.sqrt(scores.changes.sum() / max(pairs, 1))
    return found
