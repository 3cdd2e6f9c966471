"""Each policy on its own task, on random starts and on the other tasks."""

import math
import os
from dataclasses import dataclass, field

import numpy as np

from mtrl.basics.arguments import path
from mtrl.basics.limits import MAX_TEST_EPISODES
from mtrl.controllers.saved import read_policies
from mtrl.policies.trained import Player, control_tasks, own_player, player
from mtrl.tasks.problem import Problem
from mtrl.tasks.task import Scores
from mtrl.training.seeds import evaluation_seeds
from mtrl.training.success import returns_in, successes_in
from mtrl.training.worst_part import worst_part
from mtrl_solvers.validation import whole_number

_MOST_CROSSED = 12


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A policy on a task, in episodes that training never used. What does not apply is None."""

    task: str
    policy: int
    """The number of the run's policy that played."""
    mean: float
    deviation: float
    success: float | None
    """The share of episodes that the environment called a success, or that reached the target."""
    returns: np.ndarray = field(repr=False)
    standard_return: float | None = None
    """For poles that were trained on the one standard start, the return from that."""
    starts: str = field(default="", repr=False)
    """How the episodes began, in words."""
    others: tuple[float | None, ...] = field(default=(), repr=False)
    """Where `crossed` is asked for, this policy's mean return on each of the first 12 tasks."""
    worst_part: str | None = None
    """For a task with ranges, the part of them whose episodes went worst."""
    worst_part_return: float | None = None
    worst_part_success: float | None = None

    @property
    def standard_error(self) -> float:
        return self.deviation / math.sqrt(len(self.returns))


def evaluate(
    directory: str | os.PathLike[str],
    problem: Problem | None = None,
    *,
    episodes: int = 100,
    seed: int = 0,
    start_angle: float | None = None,
    crossed: bool = False,
) -> list[Evaluation]:
    """Play a run's policies, and return an `Evaluation` for each task.

    Args:
        problem: the tasks to play, if not the run's own. Each gets the policy of its name, or else
            of the nearest parameter. A run that was made from a factory needs it.
        episodes: random starts for each figure.
        seed: chooses them.
        start_angle: for poles, in degrees. The default is the run's own, or else 2.5.
        crossed: also play each policy on the other tasks.
    """
    episodes = whole_number("episodes", episodes, 1, MAX_TEST_EPISODES)
    seeds = evaluation_seeds("test", whole_number("seed", seed), episodes)[:, None]
    policies, rows = read_policies(folder := path("directory", directory)), []
    with control_tasks(folder, problem) as tasks:
        for place, task in enumerate(tasks):
            index, own = own_player(task, place, policies)
            random = Player(own.task.with_random_starts(start_angle), own.weights)
            scores = _play(random, seeds)
            returns = returns_in(scores)
            hits = successes_in(random.task, scores, task.reports_success)
            standard = None if task.noisy else float(_play(own, seeds).values.mean())
            others: list[float | None] = []
            for other in tasks[:_MOST_CROSSED] if crossed and place < _MOST_CROSSED else ():
                if other is task:
                    others.append(float(returns.mean()) if standard is None else standard)
                else:
                    visitor = player(other, policies[index])
                    others.append(visitor and float(_play(visitor, seeds).values.mean()))
            figures = float(returns.mean()), float(returns.std())
            success = None if hits is None else float(hits.mean())
            rows.append(
                Evaluation(
                    task.name,
                    index,
                    *figures,
                    success,
                    returns,
                    standard,
                    random.task.describe_starts(episodes),
                    tuple(others),
                    **worst_part(random.task, seeds, returns, hits),
                )
            )
    return rows


def _play(chosen: Player, seeds: np.ndarray) -> Scores:
    seeds = seeds if chosen.task.noisy else seeds[:1]
    return chosen.task.for_testing().play(chosen.weights[None], seeds.T)
