"""A checked description of one run or of a study."""

import hashlib
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtrl.basics.amounts import count, seconds
from mtrl.basics.arguments import one_or_more, path, truth
from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_BUDGET, MAX_RUNS, MAX_STEPS
from mtrl.experiments.solver_choice import (
    all_settings,
    chosen_solvers,
    default_solver,
    findable_name,
)
from mtrl.experiments.suited_settings import Scope
from mtrl.experiments.warm_start import starts_from
from mtrl.tasks.control import ControlTask
from mtrl.tasks.problem import Problem
from mtrl.training.plan import Plan
from mtrl.training.stepping_stones import check_stones
from mtrl_solvers.solver import Solver
from mtrl_solvers.validation import whole_number

SolverChoice = str | type[Solver]
STUDY_SEEDS = 30


@dataclass(frozen=True, eq=False)
class Experiment:
    problems: tuple[Problem, ...]
    solvers: tuple[type[Solver], ...]
    settings: dict[str, dict[str, Any]]
    """Every setting of each solver, by its name."""
    budget: int | None
    steps: int | None
    """If neither is given, each problem has its own."""
    evaluation_limit: float | None
    seed: int
    seeds: int
    transfer: bool
    with_controls: bool
    stepping_stones: bool
    init_from: str | None
    starts: tuple[np.ndarray | None, ...]
    is_study: bool
    keep_going: bool

    def limits(self, problem: Problem) -> tuple[int | None, int | None]:
        """A run's evaluations and steps."""
        if self.budget or self.steps:
            return self.budget, self.steps
        return (None, problem.steps) if problem.steps else (problem.budget, None)

    def variants(self) -> Iterator[tuple[int, Plan]]:
        """The plan of each problem and solver for the first seed, with the problem's index."""
        for index, (problem, starts) in enumerate(zip(self.problems, self.starts, strict=True)):
            budget, steps = self.limits(problem)
            for solver in self.solvers:
                for transfer in (True, False) if self.with_controls else (self.transfer,):
                    search = self.settings[solver.name], transfer, self.stepping_stones, starts
                    limits = steps, self.evaluation_limit, self.keep_going
                    yield index, Plan(problem, solver, budget, self.seed, *search, *limits)

    def table(self) -> dict[str, Any]:
        """As an experiment file has it."""
        limits = set(map(self.limits, self.problems))
        budget, steps = limits.pop() if len(limits) == 1 else (None, None)
        table = {
            "solvers": [findable_name(solver) for solver in self.solvers],
            "budget": budget,
            "steps": steps,
            "evaluation_limit": self.evaluation_limit,
            "seed": self.seed,
            "seeds": self.seeds,
            "transfer": self.transfer,
            "with_controls": self.with_controls,
            "stepping_stones": self.stepping_stones,
            "keep_going": self.keep_going or None,
            "init_from": self.init_from,
            "problems": [problem_table(problem) for problem in self.problems],
            "settings": self.settings,
        }
        return {key: value for key, value in table.items() if value is not None}


def problem_table(problem: Problem) -> dict[str, Any]:
    """The recipe, or for a problem that only Python can build, enough to recognise it."""
    table = dict(problem.recipe or _fingerprint_table(problem))
    return table | {"defaults": problem.defaults} if problem.defaults else table


def _fingerprint_table(problem: Problem) -> dict[str, Any]:
    described = repr([task.fingerprint() for task in problem.tasks]).encode()
    return {
        "python": problem.name,
        "tasks": [task.name for task in problem.tasks],
        "bounds_and_options": hashlib.sha256(described).hexdigest()[:16],
    }


def make_experiment(
    problems: Problem | Iterable[Problem],
    solvers: SolverChoice | Iterable[SolverChoice] | None = None,
    *,
    is_study: bool,
    settings: Mapping[str, Any] | None = None,
    budget: int | None = None,
    steps: int | float | str | None = None,
    evaluation_limit: float | str | None = None,
    seed: int = 0,
    seeds: int = 1,
    transfer: bool = True,
    with_controls: bool = False,
    stepping_stones: bool = False,
    keep_going: bool = False,
    init_from: str | os.PathLike[str] | None = None,
    starts: Sequence[np.ndarray | None] | None = None,
) -> Experiment:
    """Raises InputError for anything that would stop a run from starting."""
    listed = _problems(problems)
    if solvers is None:
        solvers = default_solver(listed, settings)
    kinds = chosen_solvers(solvers, {problem.objectives for problem in listed})
    transfer, with_controls = truth("transfer", transfer), truth("with_controls", with_controls)
    stepping_stones = truth("stepping_stones", stepping_stones)
    if (keep_going := truth("keep_going", keep_going)) and stepping_stones:
        raise InputError(
            "stepping stones start from tasks that have stopped, so these cannot keep going; lay "
            "the stones first, and then keep going in a new run with --init-from"
        )
    earlier = None if init_from is None else path("init_from", init_from)
    if with_controls and not transfer:
        raise InputError("controls are runs without transfer; give only one of the two options")
    seeds = whole_number("seeds", seeds, 1, MAX_RUNS)
    runs = len(listed) * len(kinds) * seeds * (1 + with_controls)
    whole_number("the number of runs", runs, 1, MAX_RUNS)
    if not is_study and runs > 1:
        raise InputError(
            "training takes one problem and one solver; list tasks with commas, or run a study"
        )
    for problem in listed:
        if stepping_stones:
            check_stones(problem)
        if steps is not None and not any(isinstance(task, ControlTask) for task in problem.tasks):
            raise InputError(f"{problem.name} takes no environment steps; give a budget instead")
        if is_study and problem.objectives == 2:
            _check_comparable(problem)
    if starts is None:
        begun = [(None, each) if earlier is None else starts_from(earlier, each) for each in listed]
        starts, listed = [start for start, _ in begun], tuple(problem for _, problem in begun)
    budget = None if budget is None else whole_number("budget", budget, 1, MAX_BUDGET)
    steps = None if steps is None else count("steps", steps, MAX_STEPS)
    scope = Scope(listed, budget, steps, warm=any(start is not None for start in starts))
    experiment = Experiment(
        listed,
        kinds,
        all_settings(kinds, settings or {}, scope),
        budget,
        steps,
        None if evaluation_limit is None else seconds("the evaluation limit", evaluation_limit),
        whole_number("seed", seed, 0, 2**53),
        seeds,
        transfer,
        with_controls,
        stepping_stones,
        None if init_from is None else str(init_from),
        tuple(starts),
        is_study,
        keep_going,
    )
    for _, plan in experiment.variants():
        plan.solver.checked_settings(plan.space, plan.settings)
    if stepping_stones and not (transfer and any(kind.multitask for kind in kinds)):
        warnings.warn("no stepping stones are laid, since nothing transfers", stacklevel=3)
    return experiment


def _problems(problems: Any) -> tuple[Problem, ...]:
    listed = tuple(one_or_more("problems", problems, MAX_RUNS))
    names = set()
    for problem in listed:
        if not isinstance(problem, Problem):
            raise InputError(f"{problem!r} is not a problem; put tasks in mtrl.Problem([...])")
        if problem.name in names:
            raise InputError(f"two problems are called {problem.name!r}; give each its own name")
        names.add(problem.name)
    return listed


def _check_comparable(problem: Problem) -> None:
    for task in problem.tasks:
        if task.reference_front is None and task.reference_point is None:
            raise InputError(
                f"to compare runs, give {task.name!r} a reference_point or reference_front"
            )
