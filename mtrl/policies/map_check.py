"""Spot checks in the environment, of a map that was played on compiled equations."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mtrl.controllers.saved import SavedPolicy
from mtrl.policies.trained import player
from mtrl.reports.points import Point
from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Scores
from mtrl.tasks.values import variant_name
from mtrl.training.held_out import cause_of_gap
from mtrl.training.policy_steps import agreement_in_episode
from mtrl.training.success import MARGIN, returns_in, successes_in

_FEWEST_EPISODES, _MOST_EPISODES, _STEPS = 5, 20, 5_000  # at one point
_LONGEST = 2_000  # steps of an episode, on equations that are trusted with results
_FAILING_POINTS = 2
_POINTS_COMPARED, _STEPS_COMPARED = 25, 200
_CLOSE_ENOUGH = 0.02


def first_doubt(
    axes: Mapping[str, Sequence[Any]],
    points: Sequence[tuple[ControlTask, Point]],
    policies: Sequence[SavedPolicy],
    seeds: np.ndarray,
) -> str:
    """How the two differ, if they do: at a corner, the middle, or a point that is suspect.

    `points` are the tasks, each with the row of its recommended policy.
    """
    ends = itertools.product(*((values[0], values[-1]) for values in axes.values()))
    places = [*ends, tuple(values[len(values) // 2] for values in axes.values())]
    compiled = [(task, point) for task, point in points if task.compiled]
    chosen = [each for each in compiled if tuple(each[1].values.values()) in places]
    failing = [each for each in compiled if math.isnan(each[1].mean_return)][:_FAILING_POINTS]
    # If not all points are compiled, the outermost of those that are stand for its edges.
    chosen += [*compiled[:1], *compiled[-1:], *failing, *_suspects(compiled, policies, seeds[0])]
    for task, point in {id(each[0]): each for each in chosen}.values():
        if difference := _difference(task, policies[point.policy or 0], seeds):
            return f"at {variant_name(point.values)}, {difference}"
    return ""


def _suspects(
    points: Sequence[tuple[ControlTask, Point]], policies: Sequence[SavedPolicy], seed: int
) -> list[tuple[ControlTask, Point]]:
    """Those at which most of a compiled body's steps differ from MuJoCo's."""
    counts = {}
    for place in np.random.default_rng(0).permutation(len(points))[:_POINTS_COMPARED]:
        task, point = points[place]
        if task.has_body and (own := player(task, policies[point.policy or 0])):
            found = agreement_in_episode(own.task, own.weights, int(seed), _STEPS_COMPARED)
            counts[place] = found.differing.sum() if found else 0
    worst = sorted(counts, key=counts.__getitem__, reverse=True)[:_FAILING_POINTS]
    return [points[place] for place in worst if counts[place]]


def _difference(task: ControlTask, policy: SavedPolicy, seeds: np.ndarray) -> str:
    found = player(task, policy)
    assert found is not None
    own, weights = found.task, found.weights[None]
    if own.for_testing().compiled:
        own = own.but(cut=min(own.horizon, _LONGEST))
    compiled = own.play(weights, seeds[None])
    paid = _STEPS * len(seeds) // int(np.asarray(compiled.steps).sum())
    # Episodes that gave NaN come first, since float32 may be to blame.
    order = np.argsort(np.isfinite(returns_in(compiled)), kind="stable")
    order = order[: min(max(paid, _FEWEST_EPISODES), _MOST_EPISODES)]
    try:
        true = own.in_environment().play(weights, seeds[None, order])
    except Exception as error:
        return f"the environment fails with {error!r} where the compiled equations do not"
    finally:
        own.release()
    if gap := _gap(own, compiled, order, true):
        again = functools.partial(ControlTask.play, weights=weights, seeds=seeds[None, order])
        return f"{gap}. {cause_of_gap(own, again, true)}"
    return ""


def _gap(own: ControlTask, compiled: Scores, order: np.ndarray, true: Scores) -> str:
    """`true` has the episodes at the places `order` of `compiled`."""
    ours, theirs = returns_in(compiled)[order], returns_in(true)
    if ((finite := np.isfinite(theirs)) != np.isfinite(ours)).any():
        return (
            f"{np.isnan(ours).sum()} of {len(ours)} compiled episodes give NaN, and "
            f"{(~finite).sum()} in the environment"
        )
    if finite.any() and not _alike(ours[finite], theirs[finite]):
        return (
            f"the compiled equations return {ours[finite].mean():.4g} where the environment "
            f"returns {theirs[finite].mean():.4g}"
        )
    hits, true_hits = (successes_in(own, each, own.reports_success) for each in (compiled, true))
    if (
        hits is not None
        and true_hits is not None
        and not _alike(hits[order] * 1.0, true_hits * 1.0)
    ):
        return (
            f"{hits[order].sum()} of {len(order)} compiled episodes succeed, and "
            f"{true_hits.sum()} in the environment"
        )
    return ""


def _alike(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Of the same episodes. Chaos may make single ones differ, but not their mean."""
    apart = ours - theirs
    chance = MARGIN * apart.std() / math.sqrt(max(1, len(apart) - 1))
    return bool(abs(apart.mean()) <= chance + _CLOSE_ENOUGH * abs(theirs).mean())
