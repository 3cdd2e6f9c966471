"""Hands a study's runs to workers in short slices, and saves whatever comes back."""

import dataclasses
import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mtrl.boards.study_board import StudyBoard
from mtrl.errors import InputError, RunError
from mtrl.experiments.experiment import Experiment
from mtrl.results import Result, StudyResult
from mtrl.storage import run_files
from mtrl.storage.directory import slug
from mtrl.studies.slices import Progress, State, work
from mtrl.training import interruption
from mtrl.training.plan import Plan
from mtrl.training.scoring import describe, shares_lanes
from mtrl.training.session import warn_of_invalid
from mtrl.workers.pools import Pool

SLICE_SECONDS = 5.0
_RUNS_IN_LANES = 32
_ATTEMPTS = 3
_SUMMARY_SECONDS = 5.0
_SUMMARY_SHARE = 0.02  # of the time, at most, goes to results.csv and TensorBoard


class Standing(NamedTuple):
    finished: int
    failed: int
    runs: int
    share: float
    """Of the work, with a run that is under way counted by the budget that it has spent."""


@dataclass(eq=False)
class Entry:
    """One run of the study."""

    plan: Plan
    directory: Path | None
    state: State | None = None
    result: Result | None = None
    finished: bool = False
    failure: str | None = None
    attempts: int = 0


def run_directory(problem_index: int, problem: str, solver: str, seed: int) -> Path:
    return Path("runs", f"{problem_index + 1}-{slug(problem)}", solver, f"seed-{seed}")


class Study:
    def __init__(self, experiment: Experiment, directory: Path | None, pool: Pool) -> None:
        self.directory, self.pool = directory, pool
        self.board = None if directory is None else StudyBoard(directory, experiment)
        self.entries: list[Entry] = []
        groups = []
        for index, first in experiment.variants():
            seeds = range(experiment.seed, experiment.seed + experiment.seeds)
            group = [self._entry(index, dataclasses.replace(first, seed=seed)) for seed in seeds]
            self.entries += group
            groups.append([entry for entry in group if not entry.finished])
        self.queue = deque(self._jobs(groups))
        self.running: dict[Future[Any], list[Entry]] = {}
        self._summary_due = 0.0

    def _entry(self, index: int, plan: Plan) -> Entry:
        if self.directory is None:
            return Entry(plan, None)
        directory = self.directory / run_directory(index, plan.problem.name, plan.label, plan.seed)
        result = run_files.finished_result(directory, plan)
        return Entry(plan, directory, result=result, finished=result is not None)

    def _jobs(self, groups: list[list[Entry]]) -> list[list[Entry]]:
        """Seeds that can share vector lanes go together. Early seeds of every solver go first."""
        jobs = []
        for group in filter(None, groups):
            pieces = len(group)
            if shares_lanes(group[0].plan.problem):
                to_keep_all_busy = math.ceil(self.pool.size / len(groups))
                pieces = min(pieces, max(math.ceil(pieces / _RUNS_IN_LANES), to_keep_all_busy))
            jobs += [group[piece::pieces] for piece in range(pieces)]
        return sorted(jobs, key=lambda job: job[0].plan.seed)

    def run(self, show: Callable[[Standing], None]) -> StudyResult:
        with interruption.deferred(self.directory):
            show(self._standing())
            self._submit()
            show_due = 0.0
            while self.running:
                done, _ = wait(self.running, timeout=0.5, return_when=FIRST_COMPLETED)
                arrived = [each for future in done for each in self._collect(future)]
                if self.pool.remote:  # the workers go on while the files are written
                    self._submit()
                for entry, progress in arrived:
                    if entry.directory is not None:
                        run_files.save_progress(entry.directory, entry.plan, *progress)
                if arrived and time.monotonic() >= self._summary_due:
                    self._summarise()
                if time.monotonic() >= show_due:
                    show(self._standing())
                    show_due = time.monotonic() + 0.25
                self._submit()
            show(self._standing())
            self._summarise()
            if self.queue:
                raise KeyboardInterrupt
        finished = tuple(e.result for e in self.entries if e.finished and e.result is not None)
        warn_of_invalid(sum(result.invalid_evaluations for result in finished))
        return StudyResult(finished, self.directory)

    def _submit(self) -> None:
        while self.queue and not interruption.requested():
            # A job that a dying worker took down runs alone, so that only the guilty one fails.
            alone = any(job[0].attempts for job in (self.queue[0], *self.running.values()))
            if len(self.running) >= (1 if alone else self.pool.size):
                return
            if job := [entry for entry in self.queue.popleft() if self._load(entry)]:
                plans, states = [entry.plan for entry in job], [entry.state for entry in job]
                self.running[self.pool.submit(work, plans, states, SLICE_SECONDS)] = job

    def _load(self, entry: Entry) -> bool:
        try:
            if entry.state is None and entry.directory is not None:
                entry.state = run_files.load_state(entry.directory, entry.plan)
        except InputError as error:
            entry.failure = str(error)
        return entry.failure is None

    def _collect(self, future: Future[Any]) -> list[tuple[Entry, Progress]]:
        job, arrived = self.running.pop(future), []
        try:
            outcomes = future.result()
        except Exception as error:  # the worker died, or the job could not be sent to it
            job[0].attempts += 1
            if job[0].attempts < _ATTEMPTS:
                self.queue.appendleft(job)
                return []
            outcomes = [f"a worker could not run it ({describe(error).splitlines()[0]})"] * len(job)
        for entry, outcome in zip(job, outcomes, strict=True):
            entry.attempts, entry.state = 0, None
            if isinstance(outcome, str):
                entry.failure = outcome
                continue
            entry.result = dataclasses.replace(outcome.result, directory=entry.directory)
            entry.finished, entry.state = (
                outcome.finished,
                None if outcome.finished else outcome.state,
            )
            arrived.append((entry, outcome))
        if unfinished := [entry for entry in job if entry.state is not None]:
            self.queue.appendleft(unfinished)
        return arrived

    def _summarise(self) -> None:
        began = time.monotonic()
        if self.directory is not None and self.board is not None:
            done = (e.result for e in self.entries if e.finished and e.result is not None)
            run_files.write_results_csv(self.directory, done)
            self.board.update([(e.result, e.finished) for e in self.entries if e.result])
        self._summary_due = began + max(
            _SUMMARY_SECONDS, (time.monotonic() - began) / _SUMMARY_SHARE
        )

    def _standing(self) -> Standing:
        finished = sum(entry.finished for entry in self.entries)
        failed = sum(entry.failure is not None for entry in self.entries)
        under_way = [e.result for e in self.entries if e.result and e.state is not None]
        done = finished + failed + sum(result.evaluations / result.budget for result in under_way)
        return Standing(finished, failed, len(self.entries), done / len(self.entries))

    def raise_for_failures(self) -> None:
        if failed := [entry for entry in self.entries if entry.failure is not None]:
            lines = [
                f"{e.plan.problem.name}, {e.plan.label}, seed {e.plan.seed}: {e.failure}"
                for e in failed[:10]
            ]
            kept = f"; the others are in {self.directory}" if self.directory else ""
            raise RunError(
                "\n  ".join([f"{len(failed)} of {len(self.entries)} runs failed{kept}", *lines])
            )
