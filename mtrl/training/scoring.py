"""Making the evaluations that runs ask for."""

import functools
import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import ALL_COMPLETED

import numpy as np

from mtrl.basics.errors import RunError
from mtrl.tasks.backends.together import Part, can_play_together, play_together
from mtrl.tasks.control import ControlTask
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
    plan = turns[0].run.plan
    score: Callable[[list[Request]], list[Scores]] = _score_here
    if plan.evaluation_limit is not None:
        score = functools.partial(score_guarded, _score_elsewhere, plan.evaluation_limit, threads)
    elif pool is not None and pool.remote:
        score = functools.partial(_score_in, pool)
    with allowing_threads(threads), keeping_threads(threads):
        if score is _score_here and plan.problem.lanes:
            from mtrl.training.lane_sharing import run_in_lanes

            run_in_lanes(turns, threads, score)
        for turn in turns:
            while turn.requests:
                turn.answer(score)
    return [turn.error for turn in turns]


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"


def _score_here(requests: list[Request]) -> list[Scores]:
    if parts := _for_one_rollout(requests):
        return play_together(parts)
    scores = []
    for task, genes, seeds, checking in requests:
        try:
            scores.append(task.score(genes, seeds, checking))
        except Exception as error:
            raise RunError(f"task {task.name!r} failed with {describe(error)}") from error
    return scores


def _for_one_rollout(requests: list[Request]) -> list[Part]:
    if len(requests) < 2 or not all(request.task.compiled for request in requests):
        return []
    parts = []
    for task, genes, seeds, checking in requests:
        assert isinstance(task, ControlTask)
        cases = task.cases(task.episode_seeds(seeds), checking)
        parts.append((task.backend, task.decode(genes), cases))
    return parts if can_play_together(parts) else []


def _score_elsewhere(requests: list[Request]) -> list[Scores]:
    with one_torch_thread(), allowing_threads(1):  # a worker's BLAS starts with one thread
        return _score_here(requests)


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
        return _score_here(requests)  # threads are quicker than processes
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
