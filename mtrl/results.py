"""What a run found."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class TaskResult:
    """One row of results.csv. What does not apply is None."""

    problem: str
    solver: str
    seed: int
    task_index: int
    task: str
    best: float
    """In the task's own direction; NaN if no evaluation was finite."""
    solved: bool | None
    """None if the task has no target."""
    evaluations_to_solve: int | None
    """The whole run's evaluations when this task was solved."""
    held_out_success: float | None
    evaluations: int
    steps: int | None
    seconds: float
    measure: str
    """What `best` is: "return", "objective", "IGD" or "hypervolume"."""
    maximize: bool
    stops_when_solved: bool
    instances: str | None = None
    best_spread: float | None = None
    """On a noisy task, the standard deviation over the held-out episodes."""
    hypervolume: float | None = None
    transfer_share: float | None = None
    """The share of this task's offspring that drew on another task."""

    @property
    def label(self) -> str:
        return f"{self.task_index}: {self.task}"


@dataclass(frozen=True, eq=False)
class Result:
    """One run: a solver on a problem, from a seed."""

    problem: str
    solver: str
    seed: int
    budget: int
    evaluations: int
    """Spent in all, stepping stones included."""
    tasks: tuple[TaskResult, ...]
    solutions: tuple[np.ndarray, ...] = field(repr=False)
    """Each task's best point or weights; with two objectives, a row per point of the front."""
    fronts: tuple[np.ndarray, ...] = field(repr=False)
    """Each task's non-dominated objectives (points, 2). Empty with one objective."""
    history: dict[str, np.ndarray] = field(repr=False)
    """What was logged: "evaluations" (points,), "best" and "mean" (points, tasks), and more."""
    transfers: np.ndarray = field(repr=False)
    """(tasks, tasks) offspring of the row's task that drew on the column's task."""
    invalid_evaluations: int = 0
    """Those that gave NaN or infinity."""
    directory: Path | None = None


@dataclass(frozen=True, eq=False)
class StudyResult:
    runs: tuple[Result, ...] = field(repr=False)
    """Those that finished, by problem, solver and seed."""
    directory: Path | None = None

    @property
    def tasks(self) -> tuple[TaskResult, ...]:
        """The rows of results.csv."""
        return tuple(row for run in self.runs for row in run.tasks)


class Standing(NamedTuple):
    """How far a study has come."""

    finished: int
    failed: int
    runs: int
    share: float
    """Of the work, with a run that is under way counted by the budget that it has spent."""
