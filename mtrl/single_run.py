"""One run, in this process, with its observers: progress, TensorBoard and the checkpoint."""

import dataclasses
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mtrl.basics.errors import RunError, describe
from mtrl.boards.run_board import RunBoard
from mtrl.experiments.experiment import Experiment
from mtrl.learning.plan import new_run
from mtrl.results import Result
from mtrl.storage import run_files
from mtrl.storage.directory import how_to_resume
from mtrl.storage.provenance import Place, Provenance
from mtrl.training import interruption
from mtrl.training.ending import Ending
from mtrl.training.run import Run
from mtrl.training.scoring import serve
from mtrl.training.selection.selector import Work
from mtrl.training.turn import Turn
from mtrl.workers.cores import one_blas_thread
from mtrl.workers.pools import Pool

REFRESH_SECONDS = 0.25
CHECKPOINT_SECONDS = 3.0
_CHECKPOINT_SHARE = 0.05  # of the time, at most: a large state is saved less often


def open_run(experiment: Experiment, directory: Path | None) -> Run | Result:
    """Where its files left it, or its result if it has finished. Nothing is written."""
    ((_, plan),) = experiment.plans()
    if directory is not None and (result := run_files.finished_result(directory, plan)):
        return result
    run = new_run(plan)
    if directory is not None and (saved := run_files.load_state(directory, plan)):
        run.restore(saved)
    return run


def run_alone(
    run: Run | Result,
    experiment: Experiment,
    directory: Path | None,
    pool: Pool,
    threads: int,
    show: Callable[[Result], None],
    ending: Ending,
) -> Result:
    board = None if directory is None else RunBoard(directory, experiment)
    if isinstance(run, Result):
        assert directory and board
        board.update(run)
        run_files.write_results_csv(directory, [run])
        return run
    plan = run.plan
    made_with = Provenance(directory).of(Place(0, plan.label, plan.seed)) if directory else {}
    state: dict[str, np.ndarray] | None = None
    save_due = 0.0

    def keep(result: Result, final: bool, at_once: bool) -> None:
        nonlocal save_due
        if directory is None or board is None:
            return
        if at_once or time.monotonic() >= save_due:
            began = time.monotonic()
            run_files.save_progress(directory, plan, made_with, state or run.state(), result, final)
            save_due = began + max(
                CHECKPOINT_SECONDS, (time.monotonic() - began) / _CHECKPOINT_SHARE
            )
        board.update(result)

    def advance(work: Work) -> None:
        (error,) = serve([Turn(run, work)], threads, pool)
        if error is not None:
            resumable = f"; the run so far stays in {directory}" if directory else ""
            raise RunError(describe(error) + resumable) from error

    with interruption.deferred(directory, how_to_resume(directory, experiment)), one_blas_thread():
        refresh = 0.0
        while True:
            advance(run.proceed(interruption.pause_at(min(refresh, ending.deadline))))
            result, stopping = run.result(), interruption.requested()
            show(result)
            if ending.callback is not None:
                keep(result, final=False, at_once=False)  # the callback may raise
                ending.tell(lambda: dataclasses.replace(run.result(), directory=directory))
            if ending.due and not (run.finished or stopping):
                state = run.state()  # a resumed run must not know of this measurement
                advance(run.conclude())
                result = dataclasses.replace(run.result(), stopped_early=True)
            final = run.finished or result.stopped_early
            keep(result, final, at_once=final or stopping)
            if final:
                break
            if stopping:
                raise KeyboardInterrupt
            refresh = 0.0 if ending.callback else time.monotonic() + REFRESH_SECONDS
        if directory is not None:
            run_files.write_results_csv(directory, [result])
    return dataclasses.replace(result, directory=directory)
