"""A checked description of one run or of a study."""

import dataclasses
import hashlib
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtrl.basics.arguments import one_or_more, path, truth
from mtrl.basics.errors import InputError
from mtrl.basics.importing import importable_name
from mtrl.basics.limits import MAX_BUDGET, MAX_RUNS
from mtrl.experiments.warm_start import starts_from
from mtrl.tasks.problem import Problem
from mtrl.training.plan import Plan
from mtrl.training.stones import check_stones
from mtrl_solvers import registry
from mtrl_solvers.solver import Solver
from mtrl_solvers.validation import unknown_name, whole_number

SolverChoice = str | type[Solver]
STUDY_SEEDS = 30


@dataclass(frozen=True, eq=False)
class Experiment:
    problems: tuple[Problem, ...]
    solvers: tuple[type[Solver], ...]
    settings: dict[str, dict[str, Any]]
    """Every setting of each solver, by its name."""
    budget: int | None
    """None: each problem's own."""
    seed: int
    seeds: int
    transfer: bool
    with_controls: bool
    stepping_stones: bool
    init_from: str | None
    starts: tuple[np.ndarray | None, ...]
    is_study: bool

    def variants(self) -> Iterator[tuple[int, Plan]]:
        """The plan of each problem and solver for the first seed, with the problem's index."""
        for index, (problem, starts) in enumerate(zip(self.problems, self.starts, strict=True)):
            for solver in self.solvers:
                for transfer in (True, False) if self.with_controls else (self.transfer,):
                    budget, settings = self.budget or problem.budget, self.settings[solver.name]
                    stones = self.stepping_stones
                    yield (
                        index,
                        Plan(
                            problem, solver, budget, self.seed, settings, transfer, stones, starts
                        ),
                    )

    def table(self) -> dict[str, Any]:
        """As an experiment file has it."""
        budgets = {self.budget or problem.budget for problem in self.problems}
        table = {
            "solvers": [_findable_name(solver) for solver in self.solvers],
            "budget": budgets.pop() if len(budgets) == 1 else None,
            "seed": self.seed,
            "seeds": self.seeds,
            "transfer": self.transfer,
            "with_controls": self.with_controls,
            "stepping_stones": self.stepping_stones,
            "init_from": self.init_from,
            "problems": [problem_table(problem) for problem in self.problems],
            "settings": self.settings,
        }
        return {key: value for key, value in table.items() if value is not None}


def problem_table(problem: Problem) -> dict[str, Any]:
    """The recipe, or for a problem that only Python can build, enough to recognise it."""
    if problem.recipe:
        return dict(problem.recipe)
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
    seed: int = 0,
    seeds: int = 1,
    transfer: bool = True,
    with_controls: bool = False,
    stepping_stones: bool = False,
    init_from: str | os.PathLike[str] | None = None,
    starts: Sequence[np.ndarray | None] | None = None,
) -> Experiment:
    """Raises InputError for anything that would stop a run from starting."""
    listed = _problems(problems)
    kinds = _solvers(solvers, {problem.objectives for problem in listed})
    transfer, with_controls = truth("transfer", transfer), truth("with_controls", with_controls)
    stepping_stones = truth("stepping_stones", stepping_stones)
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
        if is_study and problem.objectives == 2:
            _check_comparable(problem)
    if starts is None:
        starts = [None if earlier is None else starts_from(earlier, problem) for problem in listed]
    experiment = Experiment(
        listed,
        kinds,
        _settings(kinds, settings or {}),
        None if budget is None else whole_number("budget", budget, 1, MAX_BUDGET),
        whole_number("seed", seed, 0, 2**53),
        seeds,
        transfer,
        with_controls,
        stepping_stones,
        None if init_from is None else str(init_from),
        tuple(starts),
        is_study,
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


def _solvers(solvers: Any, objectives: set[int]) -> tuple[type[Solver], ...]:
    if solvers is None:
        solvers = registry.DEFAULT_FOR_TWO_OBJECTIVES if 2 in objectives else registry.DEFAULT
    found: list[type[Solver]] = []
    for choice in one_or_more("solvers", solvers, MAX_RUNS):
        if choice == "all":
            found += [each for each in registry.BUILT_IN if objectives <= set(each.objectives)]
            continue
        found.append(solver := registry.find(choice))
        if solver not in registry.BUILT_IN:
            registry.register(solver)  # so that `resume` finds it by name
        if not objectives <= set(solver.objectives):
            able = ", ".join(each.name for each in registry.BUILT_IN if 2 in each.objectives)
            hint = f"; choose one of {able}" if 2 in objectives else ""
            raise InputError(
                f"{solver.name} cannot take tasks with {max(objectives)} objectives{hint}"
            )
    return tuple({solver.name: solver for solver in found}.values())


def _settings(solvers: Sequence[type[Solver]], given: Mapping[str, Any]) -> dict[str, Any]:
    """A plain key goes to every solver that has it; `solver.key`, or a table, to one solver."""
    known = {solver.name: dataclasses.asdict(solver.settings) for solver in solvers}
    changes: dict[str, dict[str, Any]] = {name: {} for name in known}
    if not isinstance(given, Mapping):
        raise InputError(f"settings must be a mapping from names to values, not {given!r}")
    for key, value in given.items():
        name, dot, setting = str(key).partition(".")
        if dot or isinstance(value, Mapping):
            if name not in known:
                raise unknown_name("solver of this experiment", name, known)
            changes[name] |= {setting: value} if dot else value
            continue
        owners = [name for name in known if key in known[name]]
        if not owners:
            raise unknown_name("setting", key, {k: None for each in known.values() for k in each})
        for name in owners:
            changes[name][key] = value
    return {s.name: dataclasses.asdict(s.settings.changed(changes[s.name])) for s in solvers}


def _findable_name(solver: type[Solver]) -> str:
    if solver in registry.BUILT_IN or importable_name(solver) is None:
        return solver.name
    return f"{solver.__module__}:{solver.name}"
