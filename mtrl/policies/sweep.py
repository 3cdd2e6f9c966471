"""A run's policies at values that they were not trained on."""

import dataclasses
import itertools
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mtrl.basics.arguments import path
from mtrl.basics.errors import InputError, RunError
from mtrl.basics.files import check_new_file, write_atomically
from mtrl.basics.limits import MAX_MAP_POINTS, MAX_TEST_EPISODES
from mtrl.basics.ranges import span
from mtrl.controllers.saved import SavedPolicy, read_policies
from mtrl.experiments.warm_start import by_nearness
from mtrl.policies.baseline import Baseline
from mtrl.policies.conditions import Conditions
from mtrl.policies.map_check import first_doubt
from mtrl.policies.trained import control_tasks, first_to_take, listed_values, player
from mtrl.reports.points import Point
from mtrl.reports.statistics import mean_interval, wilson_interval
from mtrl.storage.csv_text import csv_text
from mtrl.storage.directory import slug, unused_path
from mtrl.tasks.control import ControlTask
from mtrl.tasks.problem import Problem
from mtrl.tasks.task import DEAR_STEP, Scores
from mtrl.tasks.values import variant_name
from mtrl.training.behaviour import behaviour
from mtrl.training.held_out import warn_of_failures
from mtrl.training.seeds import evaluation_seeds
from mtrl.training.success import returns_in, successes_in
from mtrl_solvers.validation import whole_number

_MOST_TRIED = 12
_POINTS = {(False, 1): 25, (False, 2): 13, (True, 1): 9, (True, 2): 5}
"""Along a range, by whether the environment is slow and by the number of parameters."""
_EPISODES = {False: 100, True: 10}


@dataclass(frozen=True, eq=False)
class Sweep:
    points: tuple[Point, ...]
    """The rows of the table: each policy at each combination of the values."""
    table: Path
    picture: Path
    method: str
    """What was played, in words."""


def sweep(
    directory: str | os.PathLike[str],
    vary: Mapping[str, Any],
    problem: Problem | None = None,
    *,
    episodes: int | None = None,
    points: int | None = None,
    seed: int = 0,
    start_angle: float | None = None,
    out: str | os.PathLike[str] | None = None,
    compiled: bool = True,
    progress: Callable[[int, int], Any] | None = None,
    keywords: Mapping[str, Any] | None = None,
    threshold: float | None = None,
    success_at_end: bool = False,
    baseline: Any = None,
) -> Sweep:
    """Play a run's policies along one or two parameters, and write a table and a map.

    Args:
        vary: for each parameter, values, or a `Range` along which to go.
        problem: the run's own, if it was made from a factory. Other values are its first task's.
        episodes: for each policy at each point: 100, or 10 where the environment is slow or a
            baseline plays.
        points: along a range. The default is 5 to 25.
        seed, start_angle, keywords, threshold, success_at_end, baseline: as for `evaluate`.
        out: a directory for map.csv and map.png. The default is a new one in the run's.
        compiled: whether an environment's compiled equations may play in its place.
        progress: called with the points done, and all of them.
    """
    if not (isinstance(vary, Mapping) and 1 <= len(vary) <= 2):
        raise InputError("a map takes one or two parameters, each with its values")
    arguments = dict(locals())
    listed_values(vary, 2)  # a wrong range is refused before environments are made
    conditions = Conditions(keywords, threshold, success_at_end)
    for name in vary.keys() & (keywords or {}).keys():
        raise InputError(f"{name} is both mapped and a keyword; give it once")
    rival = None if baseline is None else Baseline.of(baseline)
    policies = read_policies(folder := path("directory", directory))
    stem = slug("map-" + "-".join(map(str, vary)))
    target = unused_path(folder, stem) if out is None else path("out", out)
    for file in (files := (target / "map.csv", target / "map.png")):
        check_new_file(file)
    with control_tasks(folder, problem) as tasks:
        base = conditions.changed(first_to_take(tasks, vary)).with_random_starts(start_angle)
        base = base if compiled else base.in_environment()
        slow = base.step_cost >= DEAR_STEP or rival is not None
        count = _POINTS[slow, len(vary)] if points is None else points
        axes = listed_values(vary, whole_number("points", count, 2, MAX_MAP_POINTS), base)
        size = whole_number(
            "the points of a map", math.prod(map(len, axes.values())), 1, MAX_MAP_POINTS
        )
        episodes = _EPISODES[slow] if episodes is None else episodes
        whole_number("episodes", episodes, 1, MAX_TEST_EPISODES)
        seeds = evaluation_seeds("test", whole_number("seed", seed), episodes)
        policies = _with_spans(policies, tasks, axes)
        grid = [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]
        members = [conditions.judging(base.with_values(each)).summing_changes() for each in grid]
        for task in members:
            task.check()
        rows: list[Point] = []
        failures: list[int] = []
        for done, (values, task) in enumerate(zip(grid, members, strict=True), start=1):
            rows += _play(task, values, policies, seeds, failures)
            if rival is not None:
                figures = _figures(task, rival.play(task, seeds[None]), failures)
                rows.append(Point(values, None, rival.name, False, False, **figures))
            if progress is not None:
                progress(done, size)
        recommended = zip(members, (row for row in rows if row.recommended), strict=True)
        doubt = first_doubt(axes, list(recommended), policies, seeds)
    if doubt:
        warnings.warn(f"{doubt}, so the whole map is played in the environment", stacklevel=2)
        return sweep(**arguments | {"compiled": False})
    warn_of_failures(base, sum(failures), episodes * len(failures), "in the map")
    method = _method(conditions.judging(base), members, axes, episodes)
    columns = [field.name for field in dataclasses.fields(Point)][1:]
    lines = ([*row.values.values(), *(getattr(row, name) for name in columns)] for row in rows)
    others = {name: value for name, value in base.values.items() if name not in axes}
    marked = [p if _within(p.spans, others) else dataclasses.replace(p, spans={}) for p in policies]
    from mtrl.reports.maps import draw_map  # Matplotlib takes a while to import

    picture = draw_map(rows, axes, marked, method)
    write_atomically(files[0], csv_text([*axes, *columns], lines))
    write_atomically(files[1], picture)
    return Sweep(tuple(rows), *files, method)


def _with_spans(
    policies: Sequence[SavedPolicy], tasks: Sequence[ControlTask], names: Iterable[str]
) -> list[SavedPolicy]:
    """Where each was trained, also along parameters that were left at their defaults."""
    known = []
    for policy in policies:
        spans = dict(policy.spans)
        for own in [task for task in tasks if task.name == policy.task][:1]:
            spans |= {k: ends for k in names if k not in spans and (ends := span(own.value_of(k)))}
        known.append(dataclasses.replace(policy, spans=spans))
    return known


def _within(spans: Mapping[str, Any], values: Mapping[str, Any]) -> bool:
    pairs = [(spans[name], span(value)) for name, value in values.items() if name in spans]
    return all(here and own[0] <= here[0] and here[1] <= own[1] for own, here in pairs)


def _play(
    task: ControlTask,
    values: dict[str, Any],
    policies: list[SavedPolicy],
    seeds: np.ndarray,
    failures: list[int],
) -> list[Point]:
    """Of policies that do equally well, the one that was trained nearest is recommended."""
    fitting = ((i, player(task, policies[i])) for i in by_nearness(policies, task, 0))
    found = []
    for index, chosen in itertools.islice((each for each in fitting if each[1]), _MOST_TRIED):
        assert chosen is not None
        playing = chosen.task if task.compiled else chosen.task.for_testing()
        try:
            scores = playing.play(chosen.weights[None], seeds[None])
        except Exception as error:
            raise RunError(f"at {variant_name(values)}, an episode failed: {error!r}") from error
        spans = policies[index].spans
        trained = values.keys() <= spans.keys() and _within(spans, task.values)
        figures = _figures(chosen.task, scores, failures)
        found.append(Point(values, index, policies[index].task, False, trained, **figures))
    task.release()
    if not found:
        raise InputError(f"no policy fits the observations and actions at {variant_name(values)}")
    best = max(found, key=lambda p: (p.success or 0, np.nan_to_num(p.mean_return, nan=-np.inf)))
    best.recommended = True
    return sorted(found, key=lambda point: point.policy or 0)


def _figures(task: ControlTask, scores: Scores, failures: list[int]) -> dict[str, Any]:
    """The fields of a `Point` that its episodes decide. Those that gave NaN go into `failures`."""
    returns, hits = returns_in(scores), successes_in(task, scores, task.reports_success)
    failures.append(int((~np.isfinite(returns)).sum()))
    success: Any = (None, None, None)
    if hits is not None:
        success = float(hits.mean()), *wilson_interval(int(hits.sum()), len(hits))
    names = "mean_return", "return_low", "return_high", "success", "success_low", "success_high"
    figures = zip(names, (float(returns.mean()), *mean_interval(returns), *success), strict=True)
    return {"episodes": len(returns), **dict(figures), **behaviour(task, scores)}


def _method(
    base: ControlTask, members: Sequence[ControlTask], names: Iterable[str], episodes: int
) -> str:
    shown = (name for name in (*base.varied, *base.ranges) if name not in names)
    others = variant_name({name: base.values[name] for name in shown if name in base.values})
    compiled = ", on compiled equations" * any(task.compiled for task in members)
    starts = base.describe_starts(episodes) or "the standard start"
    if "start_angle" in names:
        starts = f"{episodes:,} random starts"
    method = f"{starts} at each point{compiled}" + f", with {others}" * bool(others)
    if base.counts_steps:  # `starts` already says what counts as success
        return method
    if base.target is not None and not (base.reports_success and base.heeds_success):
        method += f"; a return of {base.target:g} succeeds"
    return f"{base.environment.name}: {method}"
