"""Training, studies and resuming, from Python."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, cast

from mtrl import jobs
from mtrl.basics.arguments import path
from mtrl.experiments.experiment import STUDY_SEEDS, SolverChoice, make_experiment
from mtrl.results import Result, StudyResult
from mtrl.tasks.problem import Problem

Place = str | os.PathLike[str]


def train(
    problem: Problem,
    solver: SolverChoice | None = None,
    *,
    budget: int | None = None,
    seed: int = 0,
    out: Place | None = None,
    settings: Mapping[str, Any] | None = None,
    transfer: bool = True,
    stepping_stones: bool = False,
    init_from: Place | None = None,
    workers: int | None = None,
    ray: str | None = None,
    progress: bool = False,
    steps: int | float | str | None = None,
    time_limit: float | str | None = None,
    callback: Callable[[Any], Any] | None = None,
    evaluation_limit: float | str | None = None,
    keep_going: bool = False,
) -> Result:
    """Solve the tasks of a problem together.

    Args:
        solver: a name that `mtrl list` shows, or a subclass of `mtrl_solvers.Solver`. The default
            is mt-es for Gymnasium environments, emato-mkt for two objectives, and else mt-cma.
        budget: evaluations over all tasks. With neither this nor `steps`, the problem's own.
        out: an empty or new directory for the run's files. Without it nothing is written.
        settings: changes to the solver's settings.
        transfer: False runs the solver as its own single-task control.
        stepping_stones: place helper tasks between those of a family.
        init_from: an earlier run's directory, whose policies are the starting points.
        workers: threads or processes for the evaluations. Results do not depend on it.
        ray: a Ray cluster's address, or "local", to evaluate on.
        progress: show progress on the terminal.
        steps: environment steps over all tasks, such as 2_000_000 or "2M".
        time_limit: seconds, or text such as "10m", after which the run ends with its results.
        callback: called with the `Result` so far after each generation. If it returns true, the
            run ends as at a time limit. Either can be resumed.
        evaluation_limit: seconds after which one evaluation has failed, and its worker is replaced.
        keep_going: a solved task goes on improving until the budget ends.
    """
    arguments = dict(locals())
    return cast(Result, _start(arguments.pop("problem"), arguments.pop("solver"), False, arguments))


def study(
    problems: Problem | Iterable[Problem],
    solvers: SolverChoice | Iterable[SolverChoice] | None = None,
    *,
    seeds: int = STUDY_SEEDS,
    with_controls: bool = False,
    budget: int | None = None,
    seed: int = 0,
    out: Place | None = None,
    settings: Mapping[str, Any] | None = None,
    transfer: bool = True,
    stepping_stones: bool = False,
    init_from: Place | None = None,
    workers: int | None = None,
    ray: str | None = None,
    progress: bool = False,
    steps: int | float | str | None = None,
    time_limit: float | str | None = None,
    callback: Callable[[Any], Any] | None = None,
    evaluation_limit: float | str | None = None,
    keep_going: bool = False,
) -> StudyResult:
    """Run solvers x problems x seeds on all cores, and write a report.

    If some runs fail, the others finish and are saved, and then RunError names the failures.

    Args:
        seeds: how many, counting from `seed`.
        with_controls: also run each solver with transfer off.
        settings: each goes to every solver that has it; "solver.setting" goes to one.
        callback: called every few seconds with the `StudyResult` of the runs that have finished.

    The other arguments are those of `train`.
    """
    arguments = dict(locals())
    return cast(
        StudyResult, _start(arguments.pop("problems"), arguments.pop("solvers"), True, arguments)
    )


def resume(
    directory: Place,
    problem: Problem | Iterable[Problem] | None = None,
    *,
    budget: int | None = None,
    workers: int | None = None,
    ray: str | None = None,
    progress: bool = False,
    steps: int | float | str | None = None,
    time_limit: float | str | None = None,
    callback: Callable[[Any], Any] | None = None,
) -> Result | StudyResult:
    """Continue a run or a study. It ends as it would have if it had never stopped.

    Args:
        problem: needed only if it holds Python objects, such as a `FunctionTask`'s function.
        budget, steps: a larger budget, which replaces the old one. The run goes on from where the
            old one ended, so it may differ from a run that had this budget from the start.
    """
    execution = jobs.Execution.taken_from(dict(locals()))
    return jobs.resume(path("directory", directory), problem, execution, budget=budget, steps=steps)


def _start(problems: Any, solvers: Any, is_study: bool, arguments: dict[str, Any]) -> Any:
    execution, out = jobs.Execution.taken_from(arguments), arguments.pop("out")
    experiment = make_experiment(problems, solvers, is_study=is_study, **arguments)
    return jobs.start(experiment, None if out is None else path("out", out), execution)
