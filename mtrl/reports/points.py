"""The rows of a map."""

from dataclasses import dataclass
from typing import Any


@dataclass
class Point:
    """A policy at one combination of values. The intervals are at 95%."""

    values: dict[str, Any]
    policy: int | None
    """None for a baseline, whose name is then in `policy_task`."""
    policy_task: str
    recommended: bool
    """Whether it is the best policy here: by successes, and then by mean return."""
    trained: bool
    """Whether this policy met these values in training."""
    episodes: int
    mean_return: float
    return_low: float
    return_high: float
    success: float | None
    success_low: float | None
    success_high: float | None
    mean_length: float | None = None
    ended_early: float | None = None
    chatter: float | None = None
