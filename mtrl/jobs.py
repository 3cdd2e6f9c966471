"""Starting and resuming experiments, for Python and the command line alike."""

import functools
import shlex
import shutil
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mtrl.basics.text import printable
from mtrl.experiments.experiment import Experiment
from mtrl.experiments.growth import Growth
from mtrl.experiments.learning_choice import announcement
from mtrl.experiments.memory import check_memory
from mtrl.results import Result, StudyResult
from mtrl.storage import directory as directories
from mtrl.storage import record
from mtrl.storage.collection import read_series
from mtrl.storage.provenance import Provenance
from mtrl.storage.run_files import CHECKPOINT, RESULT
from mtrl.storage.series import Series
from mtrl.tasks.control import ControlTask
from mtrl.tasks.gym.failures import causes
from mtrl.tasks.problem import Problem
from mtrl.tasks.task import DEAR_STEP, Task
from mtrl.terminal import display, live
from mtrl.terminal.run import show_result
from mtrl.training.ending import Ending
from mtrl.training.run import Run
from mtrl.workers.pools import Pool, ProcessPool, worker_count
from mtrl.workers.ray_pool import RayPool

_SECONDS_WORTH_WORKERS = 2.0  # workers take about a second to start


@dataclass(frozen=True)
class Execution:
    """How a job is carried out. None of it changes the path of a search."""

    workers: int | None = None
    ray: str | None = None
    progress: bool = False
    ending: Ending = field(default_factory=Ending)

    def __post_init__(self) -> None:
        worker_count(self.workers)

    @classmethod
    def taken_from(cls, arguments: dict[str, Any]) -> "Execution":
        """It removes its own from the arguments."""
        ending = Ending(arguments.pop("time_limit", None), arguments.pop("callback", None))
        return cls(
            arguments.pop("workers", None),
            arguments.pop("ray", None),
            arguments.pop("progress", True),
            ending,
        )


Job = Callable[[Experiment, Path | None, Pool, Execution], Result | StudyResult]


def start(experiment: Experiment, directory: Path | None, execution: Execution) -> Any:
    if directory is not None:
        directories.check_unused(directory)
    if not (experiment.is_study and execution.ray):  # a cluster's nodes may have more
        check_memory(experiment)
    with ExitStack() as stack:
        pool = stack.enter_context(_pool(experiment, execution))
        job = _prepared(experiment, None)
        if directory is not None:
            stack.enter_context(directories.locked(directory))
            directories.check_unused(directory)  # another process may have been quicker
            record.save_experiment(directory, experiment)
        return _run(job, experiment, directory, pool, execution)


def resume(
    directory: Path,
    problems: Problem | Iterable[Problem] | None,
    execution: Execution,
    growth: Growth | None,
    **limits: Any,
) -> Result | StudyResult:
    record.read_record(directory)  # no lock file is left in a stranger's folder
    with directories.locked(directory):
        Provenance(directory).check(RESULT, CHECKPOINT)
        experiment = record.load_experiment(directory, problems, growth, **limits)
        if growth and not execution.ray:
            check_memory(experiment)
        with _pool(experiment, execution) as pool:
            job = _prepared(experiment, directory)
            record.update_experiment(directory, experiment)
            return _run(job, experiment, directory, pool, execution)


def report(
    sources: Sequence[Path], out: Path | None, figures: str | None, progress: bool = False
) -> Path:
    """Returns the path of its page."""
    from mtrl.storage.sources import read_sources, report_folder

    folder, series = report_folder(sources, out), read_sources(sources)
    from mtrl.reports.report import write_report
    from mtrl.terminal.study import show_report

    written = write_report(folder, series, figures)
    if progress:
        show_report(written)
    return folder / directories.REPORT_PAGE.name


def _prepared(experiment: Experiment, directory: Path | None) -> Job:
    """What may still be refused is refused here, before anything is written."""
    if experiment.is_study:
        return _study
    from mtrl.single_run import open_run

    return functools.partial(_alone, open_run(experiment, directory))


def _workers(experiment: Experiment, execution: Execution) -> int:
    alone = any(task.one_process for problem in experiment.problems for task in problem.tasks)
    return 1 if alone else worker_count(execution.workers)


def _seconds_in_mujoco(task: Task) -> float:
    """Roughly what the held-out episodes of a compiled body take."""
    if not (isinstance(task, ControlTask) and task.compiled and task.has_body):
        return 0
    return (task.spot_check or task.held_out) * task.horizon * task.for_testing().step_cost


@contextmanager
def _pool(experiment: Experiment, execution: Execution) -> Iterator[Pool]:
    """A single run spreads its evaluations only where that pays, or where it is asked to."""
    from mtrl.training.guard import close_workers

    tasks = experiment.tasks
    wanted = execution.workers is not None or any(task.step_cost >= DEAR_STEP for task in tasks)
    spread = experiment.is_study or (wanted and not all(task.compiled for task in tasks))
    spread |= sum(map(_seconds_in_mujoco, tasks)) >= _SECONDS_WORTH_WORKERS
    count, pool = _workers(experiment, execution), Pool()
    if execution.ray is not None and not any(task.one_process for task in tasks):
        pool = RayPool(execution.ray, execution.workers)
    elif spread and count > 1:
        pool = ProcessPool(count)
    try:
        for task in tasks:  # what `Problem.evaluate` has left open would stand in a worker's way
            task.release()
        with pool:
            yield pool
    finally:
        close_workers()
        for task in tasks:
            task.release()


def _run(
    job: Job, experiment: Experiment, directory: Path | None, pool: Pool, execution: Execution
) -> Result | StudyResult:
    if progress := execution.progress:
        for share in dict.fromkeys(filter(None, map(experiment.share_of, experiment.variants))):
            own = [each for each in experiment.variants if experiment.share_of(each) == share]
            solvers = list(dict.fromkeys(each.solver.name for each in own))
            print(announcement(share, own[0].problems, solvers), file=sys.stderr)
        for note in dict.fromkeys(note for each in experiment.problems for note in each.notes):
            print(printable(note), file=sys.stderr)
    if progress and directory is not None:
        print(f"Writing to {directory}. Watch it with: {_tensorboard(directory)}", file=sys.stderr)
    return job(experiment, directory, pool, execution)


def _alone(
    run: Run | Result,
    experiment: Experiment,
    directory: Path | None,
    pool: Pool,
    execution: Execution,
) -> Result:
    from mtrl.single_run import run_alone

    workers, progress = _workers(experiment, execution), execution.progress
    with live.watching_run(progress, execution.ending.deadline) as show:
        result = run_alone(run, experiment, directory, pool, workers, show, execution.ending)
    _warn_of_invalid(experiment, [result])
    _warn_of_divergence([result])
    if progress:
        show_result(result)
    if directory is not None and (progress or result.fronts):  # it can take longer than the run
        from mtrl.reports.report import write_report

        write_report(directory / directories.REPORT_PAGE.parent, [Series.alone(result)])
    _say_where(directory, progress)
    if progress and directory is not None and not all(row.solved for row in result.tasks):
        limits = zip(("budget", "steps"), result.limits, strict=True)
        more = {name: 2 * limit for name, limit in limits if limit and not result.stopped_early}
        display.show(f"To go on:    {directories.how_to_resume(directory, experiment, **more)}")
    return result


def _study(
    experiment: Experiment, directory: Path | None, pool: Pool, execution: Execution
) -> StudyResult:
    from mtrl.studies.runner import Study

    study, progress = Study(experiment, directory, pool, execution.ending), execution.progress
    with live.watching_study(progress) as show:
        results = study.run(show)
    _warn_of_invalid(experiment, results.runs)
    _warn_of_divergence(results.runs)
    if results.runs and study.queue and not progress:
        warnings.warn(
            f"{len(study.queue):,} runs have not finished. Lucky runs finish first, so the others "
            "may look too good",
            stacklevel=6,
        )
    if results.runs and directory is not None:
        from mtrl.reports.report import write_report
        from mtrl.terminal.study import show_report

        report = write_report(directory / directories.REPORT_PAGE.parent, read_series(directory))
        if progress:
            show_report(report)
    _say_where(directory, progress)
    if progress and directory is not None and study.queue:
        how = directories.how_to_resume(directory, experiment)
        display.show(f"To go on:    {how} ({len(study.queue):,} runs have not finished)")
    study.raise_for_failures()
    return results


def _warn_of_invalid(experiment: Experiment, results: Iterable[Result]) -> None:
    if count := sum(result.invalid_evaluations for result in results):
        tasks = (task for problem in experiment.problems for task in problem.tasks)
        cause = causes(
            any(isinstance(t, ControlTask) and t.simulation.traits.mujoco for t in tasks)
        )
        message = f"{count:,} evaluations {cause} or ran out of time, and were ranked last"
        warnings.warn(message, RuntimeWarning, stacklevel=2)


def _warn_of_divergence(results: Iterable[Result]) -> None:
    if count := sum(1 in result.history.get("learning/has_diverged", ()) for result in results):
        warnings.warn(
            f"a learner diverged in {count:,} run(s): its weights were no longer finite, so it "
            "stopped early, and the best policy until then was kept. Look for huge rewards",
            RuntimeWarning,
            stacklevel=2,
        )


def _say_where(directory: Path | None, progress: bool) -> None:
    if progress and directory is not None:
        report = directory / directories.REPORT_PAGE
        lines = [f"Directory:   {directory}", f"TensorBoard: {_tensorboard(directory)}"]
        display.show("", *lines, *[f"Report:      {report}"] * report.exists())


def _tensorboard(directory: Path) -> str:
    """With its path, if the environment that has it is not the active one."""
    beside_python = Path(sys.executable).with_name("tensorboard")
    program = "tensorboard"
    if shutil.which(program) is None and beside_python.exists():
        here = beside_python.is_relative_to(Path.cwd())
        program = str(beside_python.relative_to(Path.cwd()) if here else beside_python)
    return shlex.join([program, "--logdir", str(directory)])
