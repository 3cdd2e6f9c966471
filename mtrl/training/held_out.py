"""What held-out episodes say of a policy."""

import math
import warnings
from typing import Any

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Scores
from mtrl.training.success import MARGIN, Success, returns_in
from mtrl.training.worst_part import worst_part


def warn_if_apart(task: str, compiled: Scores, true: Scores) -> None:
    """Of the same episodes. Chaos may part single ones, but should not move their mean."""
    ours, theirs = returns_in(compiled), returns_in(true)
    chance = MARGIN * theirs.std() / math.sqrt(len(theirs)) + 0.02 * abs(theirs.mean())
    if np.isfinite(theirs).all() and not abs(ours.mean() - theirs.mean()) <= chance + 1e-6:
        warnings.warn(
            f"on {task!r}, the compiled equations return {ours.mean():.4g} where the environment "
            f"returns {theirs.mean():.4g}, which is what is reported. They compute in float32, "
            "which may overflow or lose digits; try --no-compiled",
            stacklevel=2,
        )


def held_out_outcome(rule: Success, scores: Scores, seeds: np.ndarray, when: int) -> dict[str, Any]:
    """Fields of a `TaskResult`. `when` is the count of evaluations at which it was found.

    `seeds` are those of the evaluations.
    """
    task, returns = rule.task, returns_in(scores)
    returns = np.where(np.isfinite(returns), returns, np.nan)
    outcome: dict[str, Any] = {"best": float(returns.mean()), "best_spread": float(returns.std())}
    hits = rule.of_episodes(returns, scores.successes)
    if isinstance(task, ControlTask):
        outcome |= worst_part(task, task.episode_seeds(seeds), returns, hits)
    if hits is None:
        return outcome
    solved = rule.solves(returns, scores.successes)
    return outcome | {
        "held_out_success": float(hits.mean()),
        "solved": solved,
        "evaluations_to_solve": when if solved else None,
    }
