"""Making the evaluations that runs ask for."""

import functools
import itertools
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ALL_COMPLETED

import numpy as np

from mtrl.basics.errors import RunError, describe
from mtrl.tasks.shared_rollout import SharedRollout
from mtrl.tasks.task import DEAR_STEP, Request, Scores
from mtrl.training.guard import score_guarded
from mtrl.training.run import Run
from mtrl.training.turn import Turn
from mtrl.workers.cores import allowing_threads, one_torch_thread
from mtrl.workers.pools import Pool
from mtrl_envs.compiler.threads import keeping_threads


def proceed(
    runs: Sequence[Run], pause: Callable[[], bool], threads: int = 1
) -> list[Exception | None]:
    """Advance runs, which can share lanes if several, to their end or a pause.

    Returns what each failed with.
    """
    return serve([Turn(run, run.proceed(pause)) for run in runs], threads, None)


def serve(turns: Sequence[Turn], threads: int, pool: Pool | None) -> list[Exception | None]:
    """Requests join the shared rollout where they can. The others are scored at once."""
    score: Callable[[list[Request]], list[Scores]] = _one_by_one
    shares = True
    if (limit := turns[0].run.plan.evaluation_limit) is not None:
        score, shares = functools.partial(score_guarded, _score_elsewhere, limit, threads), False
    elif pool is not None and pool.remote:
        score, shares = functools.partial(_score_in, pool), pool.shares_our_cores
    rollout: SharedRollout[Turn] = SharedRollout()
    with allowing_threads(threads), keeping_threads(threads):
        ready = turns
        while True:
            for turn in ready:
                while turn.requests and not (shares and turn.joins(rollout)):
                    turn.answer(score)
            if not rollout.waiting:
                return [turn.error for turn in turns]
            ready = _advance(rollout)


def _advance(rollout: SharedRollout[Turn]) -> list[Turn]:
    """Returns the turns that have had their answer."""
    began, waiting = time.perf_counter(), rollout.waiting
    try:
        answers = rollout.advance()
    except Exception as error:
        for turn in waiting:
            turn.fail(error)
        return []
    share = (time.perf_counter() - began) / len(waiting)
    for turn in waiting:
        turn.run.seconds += share
    for turn, scores in answers:
        turn.answer(lambda _, scores=scores: scores)  # type: ignore[misc]
    return [turn for turn, _ in answers]


def _one_by_one(requests: list[Request]) -> list[Scores]:
    scores = []
    for task, genes, seeds, checking in requests:
        try:
            scores.append(task.score(genes, seeds, checking))
        except Exception as error:
            raise RunError(f"task {task.name!r} failed with {describe(error)}") from error
    return scores


def _score_elsewhere(requests: list[Request]) -> list[Scores]:
    with one_torch_thread(), allowing_threads(1):  # a worker's BLAS starts with one thread
        rollout: SharedRollout[None] = SharedRollout()
        return rollout.advance()[0][1] if rollout.join(None, requests) else _one_by_one(requests)


def _cuts(requests: list[Request], starts: list[int], workers: int) -> list[int]:
    """Where to divide the rows of all requests among the workers."""
    if not all(request.task.divisible for request in requests):
        return starts
    if not any(request.task.step_cost >= DEAR_STEP for request in requests):
        return np.linspace(0, starts[-1], min(workers, starts[-1]) + 1).round().astype(int).tolist()
    cuts = [0]  # episodes differ in length, so the shares shrink and all workers end together
    while left := starts[-1] - cuts[-1]:
        cuts.append(cuts[-1] + -(-left // (2 * workers)))
    return cuts


def _score_in(pool: Pool, requests: list[Request]) -> list[Scores]:
    if pool.shares_our_cores and all(request.task.compiled for request in requests):
        return _one_by_one(requests)  # threads are quicker than processes
    starts = [0, *itertools.accumulate(len(request.genes) for request in requests)]
    shares = []
    for first, last in itertools.pairwise(_cuts(requests, starts, pool.size)):
        pieces = {}
        for index, request in enumerate(requests):
            rows = slice(max(first - starts[index], 0), max(last - starts[index], 0))
            if len(request.genes[rows]):
                pieces[index] = request._replace(
                    genes=request.genes[rows], seeds=request.seeds[rows]
                )
        shares.append((list(pieces), pool.submit(_score_elsewhere, list(pieces.values()))))
    pool.wait([future for _, future in shares], ALL_COMPLETED)
    parts: list[list[Scores]] = [[] for _ in requests]
    for indices, future in shares:
        for index, scores in zip(indices, future.result(), strict=True):
            parts[index].append(scores)
    return [Scores.joined(pieces) for pieces in parts]
