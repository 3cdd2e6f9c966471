"""What held-out episodes say of a policy."""

import math
import warnings
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.tasks.gym.failures import causes
from mtrl.tasks.task import Request, Scores, Task
from mtrl.training.behaviour import behaviour
from mtrl.training.policy_steps import agreement_in_episode
from mtrl.training.success import MARGIN, Success, returns_in
from mtrl.training.worst_part import worst_part
from mtrl_envs.compiler.reports import by_kind

_CLOSE_ENOUGH = 0.02  # of the return
_STEPS_COMPARED = 1_000
_ONE_IN = 20  # episodes lies in the tail


def _agree(ours: np.ndarray, theirs: np.ndarray, spread: float) -> bool:
    """Of the same episodes. Chaos may make single ones differ, but not their mean."""
    chance = MARGIN * spread / math.sqrt(len(theirs)) + _CLOSE_ENOUGH * abs(theirs.mean())
    return bool(abs(ours.mean() - theirs.mean()) <= chance + 1e-6)


def passes_spot_check(rule: Success, compiled: Scores, first: Scores) -> bool:
    """Whether the first episodes in the environment say what all the compiled ones do."""
    ours, theirs = returns_in(compiled), returns_in(first)
    same_verdict = rule.solves(ours, compiled.successes) == rule.solves(theirs, first.successes)
    if same_verdict and _agree(ours[: len(theirs)], theirs, ours.std()):
        return True
    warnings.warn(
        f"on {rule.task.name!r}, {len(theirs)} held-out episodes returned {theirs.mean():.4g} and "
        f"{len(ours)} compiled ones {ours.mean():.4g}, which leaves the result in doubt; all "
        f"{len(ours)} are played in the environment",
        stacklevel=2,
    )
    return False


def passes_step_check(task: Task, genes: np.ndarray, seed: int) -> bool:
    """Whether a compiled body moves as MuJoCo's does, in an episode of this policy."""
    own = cast(ControlTask, task)
    found = agreement_in_episode(own, own.decode(genes), seed, _STEPS_COMPARED)
    if fault := found and found.fault:
        warnings.warn(
            f"on {task.name!r}, under the trained policy, {fault}. It may have learnt from wrong "
            "physics, so all held-out episodes are played in MuJoCo; try --no-compiled",
            stacklevel=2,
        )
    return not fault


def cause_of_gap(task: ControlTask, play: Callable[[ControlTask], Scores], true: Scores) -> str:
    """Why `play` does not give `true`, the environment's scores, on the compiled task."""
    if caveat := task.simulation.cut_short:
        return caveat[0].upper() + caveat[1:]
    if task.has_body:
        return "The compiled physics is not MuJoCo's here"
    exact, theirs = returns_in(play(task.in_float64())), returns_in(true)
    finite = np.isfinite(theirs)
    alike = not finite.any() or _agree(exact[finite], theirs[finite], 0)
    if alike and np.array_equal(np.isfinite(exact), finite):
        return "Compiled equations compute in float32, which overflows or loses digits here"
    return "The environment does not follow the equations that were traced from it"


def warn_if_apart(request: Request, compiled: Scores, true: Scores) -> None:
    """`request` is that for the compiled episodes."""
    task, ours, theirs = cast(ControlTask, request.task), returns_in(compiled), returns_in(true)
    if np.isfinite(theirs).all() and not _agree(ours, theirs, theirs.std()):
        cause = cause_of_gap(task, lambda own: own.score(request.genes, request.seeds, True), true)
        warnings.warn(
            f"on {task.name!r}, the compiled equations return {ours.mean():.4g} where the "
            f"environment returns {theirs.mean():.4g}, which is what is reported. {cause}; try "
            "--no-compiled",
            stacklevel=2,
        )


def warn_of_failures(task: ControlTask, failed: int, episodes: int, where: str) -> None:
    if failed:
        cause = causes(task.simulation.traits.mujoco)
        warnings.warn(
            f"{where}, {failed:,} of {episodes:,} episodes {cause}. "
            "They count as failures, and leave no mean return",
            RuntimeWarning,
            stacklevel=3,
        )


def tail_quantile(returns: np.ndarray, maximize: bool = True) -> float:
    """The value that the worst 5% of episodes do not get past. NaN if so many have failed."""
    sign = 1 if maximize else -1
    merits = np.where(np.isfinite(returns), sign * returns, -np.inf)
    value = float(np.sort(merits)[math.ceil(len(merits) / _ONE_IN) - 1])
    return sign * value if math.isfinite(value) else math.nan


def held_out_outcome(rule: Success, scores: Scores, seeds: np.ndarray, when: int) -> dict[str, Any]:
    """Fields of a `TaskResult`. `when` is the count of evaluations at which it was found.

    `seeds` are those of the evaluations.
    """
    task, returns = rule.task, returns_in(scores)
    returns = np.where(np.isfinite(returns), returns, np.nan)
    outcome: dict[str, Any] = {"best": float(returns.mean()), "best_spread": float(returns.std())}
    outcome["held_out_episodes"] = len(returns)
    hits = rule.of_episodes(returns, scores.successes)
    if isinstance(task, ControlTask):
        outcome |= worst_part(task, task.episode_seeds(seeds), returns, hits)
        outcome |= behaviour(task, scores._replace(changes=None)) | by_kind(scores.reported())
    if hits is None:
        return outcome
    solved = rule.solves(returns, scores.successes)
    return outcome | {
        "held_out_success": float(hits.mean()),
        "solved": solved,
        "evaluations_to_solve": when if solved else None,
    }
