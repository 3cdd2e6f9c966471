"""Training, studies and resuming, from Python."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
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
) -> Result:
    """Solve the tasks of a problem together.

    Args:
        solver: a name that `mtrl list` shows, or a subclass of `mtrl_solvers.Solver`. The default
            is mt-cma, or emato-mkt for two objectives.
        budget: evaluations over all tasks. The default is the problem's.
        out: an empty or new directory for the run's files. Without it nothing is written.
        settings: changes to the solver's settings.
        transfer: False runs the solver as its own single-task control.
        stepping_stones: place helper tasks between those of a family.
        init_from: an earlier run's directory, whose policies are the starting points.
        workers: threads or processes for the evaluations. Results do not depend on it.
        ray: a Ray cluster's address, or "local", to evaluate on.
        progress: show progress on the terminal.
    """
    experiment = make_experiment(
        problem,
        solver,
        is_study=False,
        budget=budget,
        seed=seed,
        settings=settings,
        transfer=transfer,
        stepping_stones=stepping_stones,
        init_from=init_from,
    )
    return cast(Result, jobs.start(experiment, _path(out), workers, ray, progress))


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
) -> StudyResult:
    """Run solvers x problems x seeds on all cores, and write a report.

    If some runs fail, the others finish and are saved, and then RunError names the failures.

    Args:
        seeds: how many, counting from `seed`.
        with_controls: also run each solver with transfer off.
        settings: each goes to every solver that has it; "solver.setting" goes to one.

    The other arguments are those of `train`.
    """
    experiment = make_experiment(
        problems,
        solvers,
        is_study=True,
        seeds=seeds,
        with_controls=with_controls,
        budget=budget,
        seed=seed,
        settings=settings,
        transfer=transfer,
        stepping_stones=stepping_stones,
        init_from=init_from,
    )
    return cast(StudyResult, jobs.start(experiment, _path(out), workers, ray, progress))


def resume(
    directory: Place,
    problem: Problem | Iterable[Problem] | None = None,
    *,
    budget: int | None = None,
    workers: int | None = None,
    ray: str | None = None,
    progress: bool = False,
) -> Result | StudyResult:
    """Continue a run or a study. It ends as it would have if it had never stopped.

    Args:
        problem: needed only if it holds Python objects, such as a `FunctionTask`'s function.
        budget: a larger budget. The run goes on from where the old one ended, so it may differ
            from a run that had this budget from the start.
    """
    return jobs.resume(path("directory", directory), problem, budget, workers, ray, progress)


def _path(out: Place | None) -> Path | None:
    return None if out is None else path("out", out)
