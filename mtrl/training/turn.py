"""A run between two of its requests for evaluations."""

import time
from collections.abc import Callable

from mtrl.tasks.shared_rollout import SharedRollout
from mtrl.tasks.task import Request, Scores
from mtrl.training.run import Run
from mtrl.training.selection.selector import Work


class Turn:
    """A run that is under way, and the evaluations that it waits for."""

    def __init__(self, run: Run, work: Work) -> None:
        self.run, self._work = run, work
        self.requests: list[Request] = []
        self.error: Exception | None = None
        self.answer(lambda _: None)

    def answer(self, score: Callable[[list[Request]], list[Scores] | None]) -> None:
        """Afterwards `requests` is empty if the run has ended, paused or failed."""
        began = time.perf_counter()
        try:
            self.requests = self._work.send(score(self.requests))  # type: ignore[arg-type]
        except StopIteration:
            self.requests = []
        except Exception as error:
            self.fail(error)
        self.run.seconds += time.perf_counter() - began

    def joins(self, rollout: "SharedRollout[Turn]") -> bool:
        """Whether the rollout has taken its requests."""
        began = time.perf_counter()
        taken = rollout.join(self, self.requests)
        self.run.seconds += time.perf_counter() - began
        return taken

    def fail(self, error: Exception) -> None:
        self.requests, self.error = [], error
