"""Making the evaluations that runs ask for."""

import functools
import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import ALL_COMPLETED

import numpy as np

from mtrl.basics.errors import RunError
from mtrl.tasks.problem import Problem
from mtrl.tasks.task import Scores, Trial
from mtrl.training.guard import score_guarded
from mtrl.training.run import Run
from mtrl.training.turn import Turn
from mtrl.workers.cores import allowing_threads, one_torch_thread
from mtrl.workers.pools import Pool


def proceed(runs: Sequence[Run], pause: Callable[[], bool]) -> list[Exception | None]:
    """Advance runs, which share a lane network if several, to their end or a pause.

    Returns what each failed with.
    """
    return serve([Turn(run, run.proceed(pause)) for run in runs], 1, None)


def serve(turns: Sequence[Turn], threads: int, pool: Pool | None) -> list[Exception | None]:
    plan = turns[0].run.plan
    score: Callable[[list[Trial]], list[Scores]] = _score_here
    if plan.evaluation_limit is not None:
        score = functools.partial(score_guarded, _score_elsewhere, plan.evaluation_limit, threads)
    elif pool is not None and pool.remote:
        score = functools.partial(_score_in, pool)
    elif lane_network(plan.problem):
        from mtrl.training.lane_sharing import run_in_lanes

        run_in_lanes(turns, threads)
    with allowing_threads(threads):
        for turn in turns:
            while turn.trials:
                turn.answer(score)
    return [turn.error for turn in turns]


def lane_network(problem: Problem) -> object | None:
    """The network of a problem that runs in vector lanes, which others with it can share."""
    networks = {getattr(task, "lane_network", None) for task in problem.tasks}
    return networks.pop() if len(networks) == 1 else None


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"


def _score_here(trials: list[Trial]) -> list[Scores]:
    scores = []
    for task, genes, seeds, checking in trials:
        try:
            scores.append(task.score(genes, seeds, checking))
        except Exception as error:
            raise RunError(f"task {task.name!r} failed with {describe(error)}") from error
    return scores


def _score_elsewhere(trials: list[Trial]) -> list[Scores]:
    with one_torch_thread(), allowing_threads(1):  # a worker's BLAS has one from its start
        return _score_here(trials)


def _cuts(trials: list[Trial], starts: list[int], workers: int) -> list[int]:
    """Where to divide the rows of all trials among the workers."""
    if not all(trial.task.divisible for trial in trials):
        return starts
    if not any(trial.task.slow for trial in trials):
        return np.linspace(0, starts[-1], min(workers, starts[-1]) + 1).round().astype(int).tolist()
    cuts = [0]  # episodes differ in length, so the shares shrink and all workers end together
    while left := starts[-1] - cuts[-1]:
        cuts.append(cuts[-1] + -(-left // (2 * workers)))
    return cuts


def _score_in(pool: Pool, trials: list[Trial]) -> list[Scores]:
    starts = [0, *itertools.accumulate(len(trial.genes) for trial in trials)]
    shares = []
    for first, last in itertools.pairwise(_cuts(trials, starts, pool.size)):
        pieces = {}
        for index, trial in enumerate(trials):
            rows = slice(max(first - starts[index], 0), max(last - starts[index], 0))
            if len(trial.genes[rows]):
                pieces[index] = trial._replace(genes=trial.genes[rows], seeds=trial.seeds[rows])
        shares.append((list(pieces), pool.submit(_score_elsewhere, list(pieces.values()))))
    pool.wait([future for _, future in shares], ALL_COMPLETED)
    parts: list[list[Scores]] = [[] for _ in trials]
    for indices, future in shares:
        for index, scores in zip(indices, future.result(), strict=True):
            parts[index].append(scores)
    return [Scores.joined(pieces) for pieces in parts]
