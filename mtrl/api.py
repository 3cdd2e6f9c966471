"""Training, studies, resuming and reports, from Python."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, cast

from mtrl import jobs
from mtrl.basics.arguments import one_or_more, path
from mtrl.basics.keywords import refuse_unknown, takes
from mtrl.basics.limits import MAX_RUNS
from mtrl.experiments.experiment import SolverChoice, make_experiment
from mtrl.experiments.growth import Growth
from mtrl.results import Result, StudyResult
from mtrl.tasks.problem import Problem
from mtrl.training.options import OF_A_STUDY, STUDY_SEEDS, RunOptions

Place = str | os.PathLike[str]


@takes(RunOptions, without=OF_A_STUDY)
def train(
    problem: Problem,
    solver: SolverChoice | None = None,
    *,
    out: Place | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    ray: str | None = None,
    progress: bool = False,
    time_limit: float | str | None = None,
    callback: Callable[[Any], Any] | None = None,
    **options: Any,
) -> Result:
    """Solve the tasks of a problem together.

    Args:
        solver: a name that `mtrl list` shows, or a subclass of `mtrl_solvers.Solver`. The default
            is mt-es for Gymnasium environments, emato-mkt for two objectives, and else mt-cma.
        out: an empty or new directory for the run's files. Without it nothing is written.
        settings: changes to the solver's settings.
        workers: threads or processes for the evaluations. Results do not depend on it.
        ray: a Ray cluster's address, or "local", to evaluate on.
        progress: show progress on the terminal.
        time_limit: seconds, or text such as "10m", after which the run ends with its results.
        callback: called with the `Result` so far after each generation. If it returns true, the
            run ends as at a time limit. Either can be resumed.
    """
    refuse_unknown(train, options)
    arguments = dict(locals())
    return cast(Result, _start(arguments.pop("problem"), arguments.pop("solver"), False, arguments))


@takes(RunOptions)
def study(
    problems: Problem | Iterable[Problem],
    solvers: SolverChoice | Iterable[SolverChoice] | None = None,
    *,
    seeds: int = STUDY_SEEDS,
    out: Place | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    ray: str | None = None,
    progress: bool = False,
    time_limit: float | str | None = None,
    callback: Callable[[Any], Any] | None = None,
    **options: Any,
) -> StudyResult:
    """Run solvers x problems x seeds on all cores, and write a report.

    If some runs fail, the others finish and are saved, and then RunError names the failures.
    Arguments that are not listed here are as in `train`.

    Args:
        solvers: any may be a variant, such as "mfea(rmp=0.9)" or "mt-es(learn=0.5)".
        seeds: how many, counting from `seed`.
        settings: each goes to every solver that has it; "solver.setting" goes to one. A list gives
            a variant for each value, and several lists give a grid.
        callback: called every few seconds with the `StudyResult` of the runs that have finished.
    """
    refuse_unknown(study, options)
    arguments = dict(locals())
    return cast(
        StudyResult, _start(arguments.pop("problems"), arguments.pop("solvers"), True, arguments)
    )


def resume(
    directory: Place,
    problem: Problem | Iterable[Problem] | None = None,
    *,
    solvers: SolverChoice | Iterable[SolverChoice] | None = None,
    seeds: int | None = None,
    with_controls: bool | None = None,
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
        solvers, seeds, with_controls: a study gains those that it lacks, and ends as if it had had
            them from the start. `seeds` is how many it is to have in all.
        budget, steps: a larger budget, which replaces the old one. The run goes on from where the
            old one ended, so it may differ from a run that had this budget from the start.
    """
    given = dict(locals())
    execution, growth = jobs.Execution.taken_from(given), Growth.taken_from(given)
    folder = path("directory", directory)
    return jobs.resume(folder, problem, execution, growth, budget=budget, steps=steps)


def report(
    *sources: Place | Iterable[Place], out: Place | None = None, figures: str | None = None
) -> Path:
    """Write one report of runs, studies and CSV files of figures from elsewhere.

    Returns the path of its HTML page.

    Args:
        out: a new or empty directory, or an earlier report's. The default for one source is its
            own `report`, and for several a new directory under runs/.
        figures: "pdf" or "svg", to save the figures in that format too.
    """
    given = [each for source in sources for each in one_or_more("sources", source, MAX_RUNS)]
    paths = [path("a source", each) for each in one_or_more("sources", given, MAX_RUNS)]
    return jobs.report(paths, None if out is None else path("out", out), figures)


def _start(problems: Any, solvers: Any, is_study: bool, arguments: dict[str, Any]) -> Any:
    execution, out = jobs.Execution.taken_from(arguments), arguments.pop("out")
    options = arguments.pop("options")
    experiment = make_experiment(problems, solvers, is_study=is_study, **arguments, **options)
    return jobs.start(experiment, None if out is None else path("out", out), execution)
