"""What a worker does: a few seconds of some runs. It needs no files, and writes none."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtrl.basics.errors import describe
from mtrl.learning.plan import new_run
from mtrl.results import Result
from mtrl.training.interruption import pause_at
from mtrl.training.plan import Plan
from mtrl.training.scoring import proceed
from mtrl.workers.cores import one_blas_thread

State = dict[str, np.ndarray]


class Progress(NamedTuple):
    state: State
    result: Result
    finished: bool


def work(
    plans: Sequence[Plan], states: Sequence[State | None], seconds: float, threads: int = 1
) -> list[Progress | str]:
    """For each run, how far it got, or why it failed."""
    try:
        with one_blas_thread():
            runs = [new_run(plan) for plan in plans]
            for run, state in zip(runs, states, strict=True):
                if state is not None:
                    run.restore(state)
            errors = proceed(runs, pause_at(time.monotonic() + seconds), threads)
            return [
                Progress(run.state(), run.result(), run.finished)
                if error is None
                else describe(error)
                for run, error in zip(runs, errors, strict=True)
            ]
    except Exception as error:
        return [describe(error)] * len(plans)
