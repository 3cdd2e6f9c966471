"""What the training loop needs to know of a task."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

PARTS = (1 / 4, 1 / 2, 1)
REQUIRED_SUCCESS = 0.95
"""The share of episodes that must succeed, where successes count and not the mean."""
CHEAP_STEP, DEAR_STEP = 3e-6, 2e-5
"""Of `Task.step_cost`. Below the first, thousands of episodes take no time to speak of. Above the
second, evaluations are worth sending to other processes."""


class Scores(NamedTuple):
    """The outcome of n evaluations."""

    values: np.ndarray
    """(n,), or (n, 2) for two objectives: returns or objectives in the task's own direction."""
    steps: np.ndarray | None = None
    """(n,) environment steps, for a control task."""
    episodes: np.ndarray | None = None
    """(n, episodes) the returns behind `values`, for a control task."""
    successes: np.ndarray | None = None
    """(n, episodes) 1 or 0 where the environment said whether it was a success, or else NaN."""
    parts: np.ndarray | None = None
    """(n, 2, 3) the mean return and length of the episodes up to each of `PARTS` of the horizon."""
    last_rewards: np.ndarray | None = None
    """(n, episodes) the reward of the step that terminated each episode, or 0."""
    moments: np.ndarray | None = None
    """(n, 2, inputs) sums of the observations' distances from their mean, and of the squares."""
    lengths: np.ndarray | None = None
    """(n, episodes) the steps of each."""
    changes: np.ndarray | None = None
    """(n, episodes) sums of the squared changes of the action, if they were asked for."""
    trajectories: np.ndarray | None = None
    """(steps, numbers) a row for each step of all episodes, for a learner."""
    totals: np.ndarray | None = None
    """(n, episodes) objects: the `Totals` of a model that has terms or measures."""

    @classmethod
    def joined(cls, parts: "list[Scores]") -> "Scores":
        columns: list[Any] = [
            None if any(each is None for each in column) else np.concatenate(column)
            for column in zip(*parts, strict=True)
        ]
        return cls(*columns)

    def reported(self) -> dict[tuple[str, str], float]:
        """By kind and name, a term's mean sum in an episode, and a measure's mean in a step."""
        if self.totals is None:
            return {}
        sums, episodes = dict[tuple[str, str], float](), self.totals.ravel().tolist()
        for key, value in (pair for each in episodes for pair in each.sums.items()):
            sums[key] = sums.get(key, 0.0) + value
        if not np.isfinite(self.values).all():  # as a failed episode leaves no mean return
            return dict.fromkeys(sums, np.nan)
        counts = {"reward_terms": len(episodes), "measures": sum(each.steps for each in episodes)}
        return {key: value / counts[key[0]] for key, value in sums.items()}


class Request(NamedTuple):
    """Evaluations that the training loop wants made: the arguments of `Task.score`."""

    task: "Task"
    genes: np.ndarray
    seeds: np.ndarray
    checking: bool = False


class Task(ABC):
    """One objective over the unit cube of `dimension` genes."""

    name: str
    dimension: int
    objectives: int = 1
    maximize: bool = False
    measure: str = "objective"
    """What `best` is called in logs and tables."""
    target: float | None = None
    """The value that solves the task, if one does."""
    lost_target: float | None = None
    """An environment's own threshold, where it does not hold for the task's horizon."""
    heeds_success: bool = False
    """Whether a success that the environment reports counts, and not `target`."""
    stop_at_target: bool = True
    """Whether the task stops using evaluations once it is solved."""
    noisy: bool = False
    """Whether a genome's value depends on the seed of the evaluation."""
    confirmations: int = 0
    """Replays that a winner must also pass, where the task is not noisy."""
    episodes: int = 1
    """Those in an evaluation, whose value is their mean."""
    spot_check: int | None = None
    """So many of the held-out evaluations will do, if they agree with the compiled ones."""
    held_out: int = 100
    """Evaluations on which the chosen candidate of a noisy task is reported."""
    validation_episodes: int = 20
    """The most episodes on which a candidate of a noisy task is chosen."""
    counts_successes: bool = False
    """Whether a noisy task is solved by the share of episodes at the target, not by their mean."""
    tolerated_failures: int = 0
    """Where successes count, the search stops when no more validation episodes fail."""
    reference_front: np.ndarray | None = None
    """(points, 2) the true front of a two-objective task, if it is known."""
    reference_point: np.ndarray | None = None
    """(2,) the corner up to which hypervolume is measured."""
    parameter: float | None = None
    """In a family that varies one number, this task's."""
    span: float = 1.0
    """The share of the cube's width, around its centre, that is worth sampling evenly."""
    step_size: float | None = None
    """A change of every gene that alters what the task does, but not beyond recognition."""
    population: int | None = None
    """The samples in a generation of the default solver, where its usual number is too small."""
    prefers_es: bool = False
    """Whether its default solver is mt-es, which follows a noisy gradient, and not mt-cma."""
    effort_in_steps: bool = False
    """Whether races are paid for in environment steps, and not in evaluations. The solver is then
    told how they stand."""
    logs_success_rate: bool = False
    """Whether a run's history has the share of validation episodes that succeed."""

    @property
    def whole(self) -> bool:
        """Whether its values are true ones, and not those of episodes that are cut short."""
        return True

    @property
    def step_cost(self) -> float:
        """Roughly the seconds of one environment step. It is never measured, so runs repeat."""
        return 0.0

    @property
    def compiled(self) -> bool:
        """Whether evaluations run as machine code, in float32 and on threads of their own."""
        return False

    @property
    def lanes(self) -> object:
        """Tasks for which this is equal, and not None, can share a rollout throughout training."""
        return None

    @property
    def divisible(self) -> bool:
        """Whether a batch may be split over workers with no change, even of rounding."""
        return True

    @property
    def one_process(self) -> bool:
        """Whether evaluations in several processes would disturb each other."""
        return False

    @property
    def one_instance(self) -> bool:
        """Whether all the evaluations of a request must be made in turn on one new instance."""
        return False

    @property
    def blocks(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the genes, in order, by role. Tasks share the genes of a role."""
        return {"x": (self.dimension,)}

    @abstractmethod
    def score(self, genes: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Scores:
        """Evaluate genes (n, dimension) in [0, 1], each row with its own seed.

        `checking` marks confirmation, validation and held-out evaluations, which a task may
        make stricter than those of the search.
        """

    def values_of(self, genes: np.ndarray, seed: int) -> np.ndarray:
        """Only the `values` of `score`, with one seed for all."""
        return self.score(genes, np.full(len(genes), seed)).values

    def fingerprint(self) -> list[object]:
        """What has to be the same when a run is resumed, as far as it can be seen."""
        return [self.dimension, self.objectives, self.maximize, self.target, self.noisy]

    def failed(self) -> Scores:
        """The scores of one evaluation that never ended."""
        return Scores(np.full((1,) if self.objectives == 1 else (1, 2), np.nan))

    def for_testing(self) -> Self:
        """The task as a user's own loop meets it."""
        return self

    def on_kept_instance(self) -> Self:
        """For `one_instance`, where the caller sees to it that the instance is new."""
        return self

    def prepare(self) -> None:
        """Get ready for evaluations in this process."""
        return

    def release(self) -> None:
        """Close what evaluations in this process have left open."""
        return

    def at(self, parameter: float) -> "Task":
        """The member of this task's family that has another `parameter`."""
        raise NotImplementedError

    def decode(self, genes: np.ndarray) -> np.ndarray:
        """The points or weights that genes (..., dimension) stand for."""
        return genes

    def reaches_target(self, values: np.ndarray | float) -> np.ndarray:
        if self.target is None:
            return np.zeros(np.shape(values), dtype=bool)
        reached = np.greater_equal if self.maximize else np.less_equal
        return reached(values, self.target) & np.isfinite(values)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}, {self.dimension} genes>"
