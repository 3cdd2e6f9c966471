"""Hands a study's runs to workers in short slices, and saves whatever comes back."""

import dataclasses
import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future
from pathlib import Path
from typing import Any

from mtrl.basics.errors import RunError, describe
from mtrl.boards.study_board import StudyBoard
from mtrl.experiments.experiment import Experiment
from mtrl.results import Result, Standing, StudyResult
from mtrl.storage import run_files
from mtrl.storage.directory import how_to_resume, run_directory
from mtrl.storage.provenance import Place, Provenance
from mtrl.studies.entry import Entry
from mtrl.studies.slices import work
from mtrl.training import interruption
from mtrl.training.ending import Ending
from mtrl.training.plan import Plan
from mtrl.workers.pools import Pool

SLICE_SECONDS = 5.0
_RUNS_IN_LANES = 48
_ATTEMPTS = 3
_SUMMARY_SECONDS = 5.0
_SUMMARY_SHARE = 0.03  # of the time, at most, goes to results.csv and TensorBoard


class Study:
    def __init__(
        self, experiment: Experiment, directory: Path | None, pool: Pool, ending: Ending
    ) -> None:
        self.directory, self.pool, self.ending = directory, pool, ending
        self._how_to_resume = how_to_resume(directory, experiment)
        self.board = None if directory is None else StudyBoard(directory, experiment)
        provenance = None if directory is None else Provenance(directory)
        seeds = range(experiment.seed, experiment.seed + experiment.seeds)
        self.entries = [
            _entry(provenance, index, dataclasses.replace(first, seed=seed))
            for index, first in experiment.plans()
            for seed in seeds
        ]
        # Early seeds of every solver go first, so that a study can be read while it runs.
        waiting = [entry for entry in self.entries if not entry.finished]
        self.queue = deque(sorted(waiting, key=lambda entry: entry.plan.seed))
        self.running: dict[Future[Any], list[Entry]] = {}
        self._lanes = {id(p): p.lanes for each in experiment.variants for p in each.problems}
        self._summary_due = 0.0

    def run(self, show: Callable[[Standing], None]) -> StudyResult:
        with interruption.deferred(self.directory, self._how_to_resume):
            try:
                self._serve(show)
            finally:
                for entry in self.entries:
                    entry.save()
            show(self._standing())
            self._summarise()
            if self.queue and interruption.requested():
                raise KeyboardInterrupt
        return StudyResult(self._finished(), self.directory)

    def _serve(self, show: Callable[[Standing], None]) -> None:
        show(self._standing())
        self._submit()
        show_due = 0.0
        while self.running:
            done = self.pool.wait(self.running, FIRST_COMPLETED, 0.5)
            arrived = [entry for future in done for entry in self._collect(future)]
            if arrived:
                self.ending.tell(lambda: StudyResult(self._finished(), self.directory))
            if self.pool.remote:  # the workers go on while the files are written
                self._submit()
            for entry in arrived:
                if entry.finished or time.monotonic() >= entry.save_due:
                    entry.save()
            if arrived and time.monotonic() >= self._summary_due:
                self._summarise()
            if time.monotonic() >= show_due:
                show(self._standing())
                show_due = time.monotonic() + 0.25
            self._submit()

    def _finished(self) -> tuple[Result, ...]:
        return tuple(e.result for e in self.entries if e.finished and e.result is not None)

    def _submit(self) -> None:
        while self.queue and not (interruption.requested() or self.ending.due):
            # After a worker has died its runs go alone, so that only the one that crashes fails.
            alone = self.queue[0].attempts or any(job[0].attempts for job in self.running.values())
            if (free := (1 if alone else self.pool.places) - len(self.running)) <= 0:
                return
            if job := [entry for entry in self._next_job(free) if entry.load()]:
                plans, states = [entry.plan for entry in job], [entry.state for entry in job]
                self.running[
                    self.pool.submit(
                        work,
                        plans,
                        states,
                        min(SLICE_SECONDS, self.ending.deadline - time.monotonic()),
                        self._threads(),
                    )
                ] = job

    def _threads(self) -> int:
        """Where fewer runs are left than workers, their rollouts use the idle cores."""
        jobs = len(self.queue) + len(self.running) + 1
        return max(1, self.pool.size // jobs) if self.pool.shares_our_cores else 1

    def _next_job(self, free_workers: int) -> list[Entry]:
        """One run, or as many as can share vector lanes while leaving the others some work."""
        most = min(_RUNS_IN_LANES, math.ceil(len(self.queue) / free_workers))
        job = [self.queue.popleft()]
        lanes = None if job[0].attempts else self._lanes[id(job[0].plan.problem)]
        while lanes and len(job) < most and self._lanes[id(self.queue[0].plan.problem)] == lanes:
            job.append(self.queue.popleft())
        return job

    def _collect(self, future: Future[Any]) -> list[Entry]:
        job = self.running.pop(future)
        try:
            outcomes = future.result()
        except Exception as error:  # the worker died, or the job could not be sent to it
            for entry in job:
                entry.attempts += 1
            if job[0].attempts < _ATTEMPTS:
                self.queue.extendleft(job)
                return []
            outcomes = [f"a worker could not run it ({describe(error).splitlines()[0]})"] * len(job)
        for entry, outcome in zip(job, outcomes, strict=True):
            entry.note(outcome)
        going = [entry for entry in job if entry.failure is None]
        self.queue.extendleft(entry for entry in reversed(going) if not entry.finished)
        return going

    def _summarise(self) -> None:
        began = time.monotonic()
        if self.directory is not None and self.board is not None:
            run_files.write_results_csv(self.directory, self._finished())
            self.board.update(list(self._unbroken()))
        self._summary_due = began + max(
            _SUMMARY_SECONDS, (time.monotonic() - began) / _SUMMARY_SHARE
        )

    def _unbroken(self) -> Iterator[tuple[Result, bool]]:
        """Each solver's results on each problem, up to the first seed that has none yet."""
        going = (entry for entry in self.entries if entry.failure is None)
        for _, seeds in itertools.groupby(going, lambda e: (e.plan.problem.name, e.plan.label)):
            for entry in seeds:
                if entry.result is None:
                    break
                yield entry.result, entry.finished

    def _standing(self) -> Standing:
        finished = sum(entry.finished for entry in self.entries)
        failed = sum(entry.failure is not None for entry in self.entries)
        under_way = [e.result for e in self.entries if e.result and not (e.finished or e.failure)]
        done = finished + failed + sum(result.share_spent for result in under_way)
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


def _entry(provenance: Provenance | None, index: int, plan: Plan) -> Entry:
    if provenance is None:
        return Entry(plan, None)
    folder = provenance.directory / run_directory(index, plan.problem.name, plan.label, plan.seed)
    made_with = provenance.of(Place(index, plan.label, plan.seed))
    result = run_files.finished_result(folder, plan)
    return Entry(plan, folder, made_with, result, finished=result is not None)
