"""One run, in this process, with its observers: progress, TensorBoard and the checkpoint."""

import dataclasses
import time
from collections.abc import Callable
from pathlib import Path

from mtrl.basics.errors import RunError
from mtrl.boards.run_board import RunBoard
from mtrl.experiments.experiment import Experiment
from mtrl.results import Result
from mtrl.storage import run_files
from mtrl.training import interruption
from mtrl.training.run import Run
from mtrl.training.scoring import describe, proceed
from mtrl.workers.cores import one_blas_thread
from mtrl.workers.pools import Pool

REFRESH_SECONDS = 0.25
CHECKPOINT_SECONDS = 3.0
_CHECKPOINT_SHARE = 0.05  # of the time, at most: a large state is saved less often


def run_alone(
    experiment: Experiment,
    directory: Path | None,
    pool: Pool,
    threads: int,
    show: Callable[[Result], None],
) -> Result:
    ((_, plan),) = experiment.variants()
    if directory is not None and (result := run_files.finished_result(directory, plan)):
        RunBoard(directory, experiment).update(result)
        run_files.write_results_csv(directory, [result])
        return result
    run = Run(plan)
    if directory is not None and (state := run_files.load_state(directory, plan)):
        run.restore(state)
    board = None if directory is None else RunBoard(directory, experiment)

    with interruption.deferred(directory), one_blas_thread():
        refresh = save = 0.0
        while True:
            (error,) = proceed(
                [run], interruption.pause_at(refresh), threads, pool if pool.remote else None
            )
            if error is not None:
                resumable = f"; the run so far stays in {directory}" if directory else ""
                raise RunError(describe(error) + resumable) from error
            result, stopping = run.result(), interruption.requested()
            show(result)
            if directory is not None and board is not None:
                if run.finished or stopping or time.monotonic() >= save:
                    began = time.monotonic()
                    run_files.save_progress(directory, plan, run.state(), result, run.finished)
                    took = time.monotonic() - began
                    save = began + max(CHECKPOINT_SECONDS, took / _CHECKPOINT_SHARE)
                board.update(result)
            if run.finished:
                break
            if stopping:
                raise KeyboardInterrupt
            refresh = time.monotonic() + REFRESH_SECONDS
        if directory is not None:
            run_files.write_results_csv(directory, [result])
    return dataclasses.replace(result, directory=directory)
