"""A run between two of its requests for evaluations."""

import time
from collections.abc import Callable

from mtrl.tasks.task import Scores, Trial
from mtrl.training.judges import Work
from mtrl.training.run import Run


class Turn:
    """A run that is under way, and the evaluations that it waits for."""

    def __init__(self, run: Run, work: Work) -> None:
        self.run, self._work = run, work
        self.trials: list[Trial] = []
        self.error: Exception | None = None
        self.answer(lambda _: None)

    def answer(self, score: Callable[[list[Trial]], list[Scores] | None]) -> None:
        """Afterwards `trials` is empty if the run has ended, paused or failed."""
        began = time.perf_counter()
        try:
            self.trials = self._work.send(score(self.trials))  # type: ignore[arg-type]
        except StopIteration:
            self.trials = []
        except Exception as error:
            self.trials, self.error = [], error
        self.run.seconds += time.perf_counter() - began
