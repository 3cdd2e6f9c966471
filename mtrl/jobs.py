"""Starting and resuming experiments, for Python and the command line alike."""

import shlex
import shutil
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mtrl.experiments.experiment import Experiment
from mtrl.results import Result, StudyResult
from mtrl.storage import directory as directories
from mtrl.storage import record
from mtrl.tasks.problem import Problem
from mtrl.terminal import display, live
from mtrl.terminal.run import show_result
from mtrl.workers.pools import Pool, open_pool, worker_count


def start(
    experiment: Experiment,
    directory: Path | None,
    workers: int | None,
    ray: str | None,
    progress: bool,
) -> Any:
    if directory is not None:
        directories.check_unused(directory)
    with ExitStack() as stack:
        pool = stack.enter_context(_pool(experiment, workers, ray))
        if directory is not None:
            stack.enter_context(directories.locked(directory))
            directories.check_unused(directory)  # another process may have been quicker
            record.save_experiment(directory, experiment)
        return _run(experiment, directory, pool, workers, progress)


def resume(
    directory: Path,
    problems: Problem | Iterable[Problem] | None,
    budget: int | None,
    workers: int | None,
    ray: str | None,
    progress: bool,
) -> Result | StudyResult:
    record.read_record(directory)  # no lock file is left in a stranger's folder
    with directories.locked(directory):
        experiment = record.load_experiment(directory, problems, budget)
        with _pool(experiment, workers, ray) as pool:
            record.update_experiment(directory, experiment)
            return _run(experiment, directory, pool, workers, progress)


@contextmanager
def _pool(experiment: Experiment, workers: int | None, ray: str | None) -> Iterator[Pool]:
    """A single run spreads its evaluations only where that pays, or where it is asked to."""
    from mtrl.training.scoring import lane_network

    problem, count = experiment.problems[0], worker_count(workers)
    wanted = workers is not None or any(task.slow for task in problem.tasks)
    spread = experiment.is_study or ray or (wanted and count > 1 and not lane_network(problem))
    with open_pool(workers, ray) if spread else Pool() as pool:
        yield pool


def _run(
    experiment: Experiment, directory: Path | None, pool: Pool, workers: int | None, progress: bool
) -> Result | StudyResult:
    if progress and directory is not None:
        print(f"Writing to {directory}. Watch it with: {_tensorboard(directory)}", file=sys.stderr)
    if experiment.is_study:
        return _study(experiment, directory, pool, progress)
    from mtrl.single_run import run_alone

    with live.watching_run(progress) as show:
        result = run_alone(experiment, directory, pool, worker_count(workers), show)
    _warn_of_invalid([result])
    if progress:
        show_result(result)
    if result.fronts and directory is not None:
        from mtrl.reports.report import write_report

        write_report(directory, [result])
    _say_where(directory, progress)
    if progress and directory is not None and any(row.solved is False for row in result.tasks):
        more = ["mtrl", "resume", str(directory), "--budget", str(2 * result.budget)]
        display.show(f"To go on:    {shlex.join(more)}")
    return result


def _study(
    experiment: Experiment, directory: Path | None, pool: Pool, progress: bool
) -> StudyResult:
    from mtrl.studies.runner import Study

    study = Study(experiment, directory, pool)
    with live.watching_study(progress) as show:
        results = study.run(show)
    _warn_of_invalid(results.runs)
    if results.runs and directory is not None:
        from mtrl.reports.report import write_report
        from mtrl.terminal.study import show_report

        summary = write_report(directory, results.runs)
        if progress:
            show_report(summary)
    _say_where(directory, progress)
    study.raise_for_failures()
    return results


def _warn_of_invalid(results: Iterable[Result]) -> None:
    if count := sum(result.invalid_evaluations for result in results):
        message = f"{count:,} evaluations gave NaN or infinity, and were ranked last"
        warnings.warn(message, RuntimeWarning, stacklevel=2)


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
