"""What held-out episodes say of a policy."""

import math
import warnings
from typing import Any

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import REQUIRED_SUCCESS, Scores, Task
from mtrl.training.worst_part import worst_part

MARGIN = 2.5 * math.sqrt(2)
"""Standard errors by which a mean must be clear, since other episodes will differ by chance."""


def returns_in(scores: Scores) -> np.ndarray:
    return (scores.values if scores.episodes is None else scores.episodes).ravel().astype(float)


def successes_in(
    task: Task, scores: Scores, reported: bool = False
) -> tuple[np.ndarray | None, bool]:
    """Whether each episode succeeded, if that can be said, and whether the environment said it.

    `reported`: other episodes have reported success, though these may be silent.
    """
    said = scores.successes
    if said is not None and task.heeds_success and (reported or not np.isnan(said).all()):
        return said.ravel() == 1, True
    return None if task.target is None else task.reaches_target(returns_in(scores)), False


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


def held_out_outcome(
    task: Task, scores: Scores, seeds: np.ndarray, when: int, reported: bool = False
) -> dict[str, Any]:
    """Fields of a `TaskResult`. `when` is the count of evaluations at which it was found.

    `seeds` are those of the evaluations.
    """
    returns = returns_in(scores)
    returns = np.where(np.isfinite(returns), returns, np.nan)
    outcome: dict[str, Any] = {"best": float(returns.mean()), "best_spread": float(returns.std())}
    hits, reported = successes_in(task, scores, reported)
    if isinstance(task, ControlTask):
        outcome |= worst_part(task, task.episode_seeds(seeds), returns, hits)
    if hits is None:
        return outcome
    required = REQUIRED_SUCCESS if reported else task.required_success
    solved = bool(
        task.reaches_target(returns.mean()) if required is None else hits.mean() >= required
    )
    return outcome | {
        "held_out_success": float(hits.mean()),
        "solved": solved,
        "evaluations_to_solve": when if solved else None,
    }
