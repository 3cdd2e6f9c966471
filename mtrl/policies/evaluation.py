"""Each policy on its own task, on random starts and on the other tasks."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mtrl.basics.arguments import path
from mtrl.basics.files import check_new_file, write_atomically
from mtrl.basics.limits import MAX_RESPONSES, MAX_TEST_EPISODES
from mtrl.controllers.saved import SavedPolicy, read_policies
from mtrl.policies.baseline import Baseline
from mtrl.policies.conditions import Conditions
from mtrl.policies.trained import Player, control_tasks, own_player, player
from mtrl.storage.directory import unused_path
from mtrl.tasks.control import ControlTask
from mtrl.tasks.problem import Problem
from mtrl.tasks.task import Scores
from mtrl.training.behaviour import behaviour
from mtrl.training.held_out import warn_of_failures
from mtrl.training.seeds import evaluation_seeds
from mtrl.training.success import returns_in, successes_in
from mtrl.training.worst_part import worst_part
from mtrl_envs.compiler.reports import by_kind
from mtrl_solvers.validation import whole_number

_MOST_CROSSED, _MOST_RECORDED = 12, 6


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A policy on a task, in episodes that training never used. What does not apply is None."""

    task: str
    policy: int | None
    """The number of the run's policy that played; None in a `baseline`."""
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
    mean_length: float | None = None
    ended_early: float | None = None
    """The share of episodes that ended before the horizon."""
    chatter: float | None = None
    """The root mean square of an action's change in one step, as a share of its bounds' width."""
    baseline: "Evaluation | None" = field(default=None, repr=False)
    """The same figures for your own controller, in the same episodes."""
    table: Path | None = None
    picture: Path | None = None
    """The files of the responses."""
    reward_terms: dict[str, float] | None = None
    """Where a model names them, each term's mean sum in an episode. They add up to `mean`."""
    measures: dict[str, float] | None = None
    """The mean in a step of each of a model's measures."""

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
    keywords: Mapping[str, Any] | None = None,
    threshold: float | None = None,
    success_at_end: bool = False,
    baseline: Any = None,
    responses: int = 0,
    out: str | os.PathLike[str] | None = None,
) -> list[Evaluation]:
    """Play a run's policies, and return an `Evaluation` for each task.

    Args:
        problem: the tasks to play, if not the run's own. Each gets the policy of its name, or else
            of the nearest parameter. A run that was made from a factory needs it.
        episodes: random starts for each figure.
        seed: chooses them.
        start_angle: for poles, in degrees. The default is the run's own, or else 2.5.
        crossed: also play each policy on the other tasks.
        keywords: other values for all tasks, such as an `action_delay`.
        threshold: the return at which an episode succeeds, in place of the run's own rule.
        success_at_end: count a reported success only if an episode's last step reports it.
        baseline: a controller of your own, or its "module:name". It is a function from observation
            to action, or a class or a function without arguments that gives one for each episode.
        responses: for each of the first 6 tasks, write a table and a picture of so many episodes
            against time. One is the policy's worst.
        out: a directory for those. The default is a new one in the run's.
    """
    episodes = whole_number("episodes", episodes, 1, MAX_TEST_EPISODES)
    seeds = evaluation_seeds("test", whole_number("seed", seed), episodes)[None]
    responses = whole_number("responses", responses, 0, MAX_RESPONSES)
    conditions = Conditions(keywords, threshold, success_at_end)
    rival = None if baseline is None else Baseline.of(baseline)
    policies, rows = read_policies(folder := path("directory", directory)), []
    target = unused_path(folder, "responses") if out is None else path("out", out)
    contents: dict[Path, str | bytes] = {}
    with control_tasks(folder, problem, conditions) as tasks:
        recorded = range(min(len(tasks), _MOST_RECORDED) if responses else 0)
        files = [[target / f"task-{n}.{suffix}" for suffix in ("csv", "png")] for n in recorded]
        for file in (file for pair in files for file in pair):
            check_new_file(file)
        for place, task in enumerate(tasks):
            index, own = own_player(task, place, policies)
            random = Player(
                conditions.judging(own.task.with_random_starts(start_angle)), own.weights
            )
            starts = random.task.describe_starts(episodes) + conditions.clause
            more: dict[str, Any] = {"starts": starts}
            if rival is not None:  # first, so that a fault in it shows at once
                more["baseline"] = _evaluation(task, None, rival, random.task, seeds)
            row = _evaluation(task, index, own, random.task, seeds)
            if crossed and place < _MOST_CROSSED:
                more["others"] = _on_others(row, task, tasks, policies[index], seeds)
            if place in recorded:
                from mtrl.policies.responses import response_files

                chosen = {n: int(seeds[0, n]) for n in _worst_and_first(row.returns, responses)}
                titled = random._replace(task=random.task.but(name=task.name + conditions.clause))
                made = response_files(titled, f"policy {index}", rival, chosen)
                contents |= zip(files[place], made, strict=True)
                more |= dict(zip(("table", "picture"), files[place], strict=True))
            rows.append(dataclasses.replace(row, **more))
    for file, content in contents.items():  # last, so that a refusal leaves nothing behind
        write_atomically(file, content)
    return rows


def _evaluation(
    task: ControlTask,
    index: int | None,
    controller: Player | Baseline,
    random: ControlTask,
    seeds: np.ndarray,
) -> Evaluation:
    """`random` is the task with random starts, and with the policy's controller."""

    def play(on: ControlTask) -> Scores:
        if isinstance(controller, Baseline):
            return controller.play(on, seeds if on.noisy else seeds[:, :1])
        return _play(Player(on, controller.weights), seeds)

    scores, standard = play(random.summing_changes()), None
    returns, hits = returns_in(scores), successes_in(random, scores, task.reports_success)
    warn_of_failures(task, int((~np.isfinite(returns)).sum()), len(returns), f"on {task.name!r}")
    if not task.noisy:
        standard = float(
            play(controller.task if isinstance(controller, Player) else task).values[0]
        )
    return Evaluation(
        task.name,
        index,
        float(returns.mean()),
        float(returns.std()),
        None if hits is None else float(hits.mean()),
        returns,
        standard,
        **worst_part(random, seeds, returns, hits)
        | behaviour(random, scores)
        | by_kind(scores.reported()),
    )


def _on_others(
    own: Evaluation,
    task: ControlTask,
    tasks: Sequence[ControlTask],
    policy: SavedPolicy,
    seeds: np.ndarray,
) -> tuple[float | None, ...]:
    def mean_on(other: ControlTask) -> float | None:
        if other is task:
            return own.mean if own.standard_return is None else own.standard_return
        visitor = player(other, policy)
        return visitor and float(_play(visitor, seeds).values.mean())

    return tuple(map(mean_on, tasks[:_MOST_CROSSED]))


def _play(chosen: Player, seeds: np.ndarray) -> Scores:
    seeds = seeds if chosen.task.noisy else seeds[:, :1]
    return chosen.task.for_testing().play(chosen.weights[None], seeds)


def _worst_and_first(returns: np.ndarray, count: int) -> list[int]:
    return list(dict.fromkeys([int(returns.argmin()), *range(len(returns))]))[:count]
