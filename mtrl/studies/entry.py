"""What a study knows of one of its runs."""

import dataclasses
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mtrl.basics.errors import InputError
from mtrl.basics.files import write_atomically
from mtrl.results import Result
from mtrl.storage import run_files
from mtrl.studies.slices import Progress, State
from mtrl.training.plan import Plan

CHECKPOINT_SECONDS = 20.0


@dataclass(eq=False)
class Entry:
    plan: Plan
    directory: Path | None
    made_with: dict[str, Any] = field(default_factory=dict)
    result: Result | None = None
    finished: bool = False
    failure: str | None = None
    attempts: int = 0
    """Times in a row that its worker died."""
    state: State | None = None
    unsaved: bool = False
    save_due: float = 0.0

    def load(self) -> bool:
        """Get ready for a slice. False if its checkpoint is damaged."""
        if self.state is None and self.directory is not None:
            self.save_due = time.monotonic() + CHECKPOINT_SECONDS
            (self.directory / run_files.FAILURE).unlink(missing_ok=True)
            try:
                self.state = run_files.load_state(self.directory, self.plan)
            except InputError as error:
                self.failure = str(error)
        return self.failure is None

    def note(self, outcome: Progress | str) -> None:
        self.attempts = 0
        if isinstance(outcome, str):
            self.failure = outcome
            if self.directory is not None:  # or a report would wait for it, and for later seeds
                write_atomically(self.directory / run_files.FAILURE, outcome + "\n")
            return
        self.state, self.finished, self.unsaved = outcome.state, outcome.finished, True
        self.result = dataclasses.replace(outcome.result, directory=self.directory)

    def save(self) -> None:
        if self.unsaved and self.directory and self.state and self.result:
            run_files.save_progress(
                self.directory, self.plan, self.made_with, self.state, self.result, self.finished
            )
        self.unsaved, self.save_due = False, time.monotonic() + CHECKPOINT_SECONDS
        if self.finished:
            self.state = None
