"""Making the evaluations that runs ask for."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from mtrl.basics.errors import RunError
from mtrl.tasks.problem import Problem
from mtrl.tasks.task import Scores, Trial
from mtrl.training.run import Run
from mtrl.training.turn import Turn
from mtrl.workers.cores import one_blas_thread
from mtrl.workers.pools import Pool


def proceed(
    runs: Sequence[Run], pause: Callable[[], bool], threads: int = 1, pool: Pool | None = None
) -> list[Exception | None]:
    """Advance runs, which share a lane network if several, to their end or a pause.

    Returns what each failed with.
    """
    turns = [Turn(run, pause) for run in runs]
    if pool is None and lane_network(runs[0].plan.problem):
        from mtrl.training.lane_sharing import run_in_lanes

        run_in_lanes(turns, threads)
    for turn in turns:
        while turn.trials:
            turn.answer(_score_here if pool is None else lambda trials: _score_in(pool, trials))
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
    with one_blas_thread():
        return _score_here(trials)


def _score_in(pool: Pool, trials: list[Trial]) -> list[Scores]:
    """Deal the rows out evenly, keeping each trial in as few pieces as that allows."""
    starts = [0, *itertools.accumulate(len(trial.genes) for trial in trials)]
    cuts = np.linspace(0, starts[-1], min(pool.size, starts[-1]) + 1).round().astype(int)
    if not all(trial.task.divisible for trial in trials):
        cuts = np.array(starts)
    shares = []
    for first, last in itertools.pairwise(cuts.tolist()):
        pieces = {}
        for index, trial in enumerate(trials):
            rows = slice(max(first - starts[index], 0), max(last - starts[index], 0))
            if len(trial.genes[rows]):
                pieces[index] = trial._replace(genes=trial.genes[rows], seeds=trial.seeds[rows])
        shares.append((list(pieces), pool.submit(_score_elsewhere, list(pieces.values()))))
    parts: list[list[Scores]] = [[] for _ in trials]
    for indices, future in shares:
        for index, scores in zip(indices, future.result(), strict=True):
            parts[index].append(scores)
    return [Scores.joined(pieces) for pieces in parts]
