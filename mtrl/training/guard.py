"""Evaluations with a time limit. Each has a process to itself, which is replaced if it is late."""

import atexit
import contextlib
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from mtrl.tasks.task import Request, Scores, Task
from mtrl.workers.pools import ProcessPool

_START_SECONDS = 120.0
"""Allowed for starting a worker and making its environment, beyond the limit itself."""

_workers: list[ProcessPool] = []


@atexit.register
def close_workers() -> None:
    while _workers:
        _workers.pop().close()


def score_guarded(
    score: Callable[[list[Request]], list[Scores]],
    limit: float,
    workers: int,
    requests: list[Request],
) -> list[Scores]:
    """One that takes more than `limit` seconds, or ends its worker, has failed."""
    _workers.extend(ProcessPool(1) for _ in range(workers - len(_workers)))
    rows = [
        request._replace(genes=request.genes[row : row + 1], seeds=request.seeds[row : row + 1])
        for request in requests
        for row in range(len(request.genes))
    ]
    if any(request.task.one_instance for request in requests):
        rows = [row._replace(task=row.task.on_kept_instance()) for row in rows]
        close_workers()  # a new worker has new instances
        _workers.append(ProcessPool(1))
        workers = 1
    scores = [row.task.failed() for row in rows]
    queue, free = deque(enumerate(rows)), _workers[:workers]
    busy: dict[Future[Any], tuple[ProcessPool, int, float, bool]] = {}
    while queue or busy:
        while queue and free:
            (index, row), worker = queue.popleft(), free.pop()
            deadline = time.monotonic() + limit + _START_SECONDS
            busy[worker.warm_up(_prepare, row.task)] = worker, index, deadline, False
        soonest = min(deadline for _, _, deadline, _ in busy.values())
        wait(busy, min(max(0, soonest - time.monotonic()), 60), FIRST_COMPLETED)
        for future, (worker, index, deadline, scoring) in list(busy.items()):
            if not future.done() and time.monotonic() < deadline:
                continue
            del busy[future]
            if not future.done():
                worker.close()
            elif scoring:
                with contextlib.suppress(BrokenExecutor):
                    (scores[index],) = future.result()
            else:
                future.result()
                busy[worker.submit(score, [rows[index]])] = (
                    worker,
                    index,
                    time.monotonic() + limit,
                    True,
                )
                continue
            free.append(worker)
    waiting = iter(scores)
    return [Scores.joined([next(waiting) for _ in request.genes]) for request in requests]


def _prepare(task: Task) -> None:
    task.prepare()
