"""What a run found."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtrl_solvers.registry import CONTROL_SUFFIX
from mtrl_solvers.validation import InputError, whole_number

if TYPE_CHECKING:
    from mtrl.controllers.policy import Policy
    from mtrl.controllers.saved import SavedPolicy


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
    worst_part: str | None = None
    """For a task with ranges, the part of them whose held-out episodes went worst."""
    worst_part_return: float | None = None
    worst_part_success: float | None = None
    held_out_episodes: int | None = None
    """On a noisy task, how many `best` is the mean of."""
    mean_length: float | None = None
    """The mean steps of a held-out episode."""
    ended_early: float | None = None
    """The share of held-out episodes that ended before the horizon."""
    learn: float | None = None
    """The share of the run's budget that was for gradient steps."""
    learning_steps: int | None = None
    """Those of `steps` that were spent before the solver took over."""
    best_tail: float | None = None
    """On a noisy task, the held-out value that the worst 5% of episodes do not get past."""
    reward_terms: dict[str, float] | None = field(default=None, hash=False)
    """Where a model names them, each term's mean sum in a held-out episode."""
    measures: dict[str, float] | None = field(default=None, hash=False)
    """The mean in a held-out step of each of a model's measures."""
    self_contacts: float | None = None
    """With `contacts="ground"`, the share of held-out steps with a contact that is left out."""

    @property
    def label(self) -> str:
        return f"{self.task_index}: {self.task}"


class TransferOutcomes(NamedTuple):
    """How offspring that drew on another task did, in each period of a run.

    Each is held against its task's offspring of the same generation that drew on no other task.
    """

    period: int
    """In evaluations. It is a power of two."""
    compared: np.ndarray
    """(periods, tasks, tasks) such offspring of the row's task, by their source."""
    won: np.ndarray
    """The sum, over those, of the share of its rivals that each beat. A tie is half a win."""


def most_periods(tasks: int) -> int:
    """Fewer than 16 for more than 64 tasks, whose pairs are many."""
    return min(max(2**16 // tasks**2, 2), 16)


def merged_periods(sums: np.ndarray, count: int) -> np.ndarray:
    """With every `count` periods, along the first axis, added into one."""
    return np.add.reduceat(sums, np.arange(0, len(sums), count))


@dataclass(frozen=True, eq=False)
class Result:
    """One run: a solver on a problem, from a seed."""

    problem: str
    solver: str
    seed: int
    budget: int
    """In evaluations. Where only steps are limited, the evaluations that they have bought."""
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
    steps: int = 0
    """Environment steps spent in all."""
    step_budget: int | None = None
    only_steps: bool = False
    """Whether evaluations are not limited."""
    stopped_early: bool = False
    """Whether a time limit or a callback ended the run. It can then be resumed."""
    policies: "tuple[SavedPolicy | None, ...]" = field(default=(), repr=False)
    transfer_outcomes: TransferOutcomes | None = field(default=None, repr=False)
    """Runs of format versions 1 to 3 have none."""

    def policy(self, task: int = 0, *, controller: Any = None) -> "Policy":
        """The best policy for a task, as `mtrl.load_policy` gives it."""
        from mtrl.controllers.policy import load_policy, to_module

        whole_number("task", task, 0, len(self.tasks) - 1)
        if not self.policies and self.directory is not None:
            return load_policy(self.directory, task, controller=controller)
        if (saved := self.policies[task]) is None:
            raise InputError(f"task {task} trains no controller; its best point is in `solutions`")
        return to_module(saved, controller)

    @property
    def limits(self) -> tuple[int | None, int | None]:
        """In evaluations and in steps."""
        return None if self.only_steps else self.budget, self.step_budget

    @property
    def method(self) -> str:
        """The solver, and any learning before it."""
        if not (share := self.tasks[0].learn):
            return self.solver
        if share < 1:
            return f"learning ({100 * share:.3g}% of the budget) and then {self.solver}"
        return "learning alone" + ", task by task" * self.solver.endswith(CONTROL_SUFFIX)

    @property
    def axis(self) -> str:
        """The column of `history` that curves are drawn against."""
        return "steps" if self.step_budget else "evaluations"

    @property
    def share_spent(self) -> float:
        pairs = zip((self.evaluations, self.steps), self.limits, strict=True)
        return min(1.0, max(spent / limit for spent, limit in pairs if limit))


@dataclass(frozen=True, eq=False)
class StudyResult:
    runs: tuple[Result, ...] = field(repr=False)
    """Those that finished, by problem, solver and seed. In a stopped study they are the luckier."""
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
