"""A checked description of one run or of a study."""

import dataclasses
import functools
import hashlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mtrl.basics.arguments import one_or_more
from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_RUNS
from mtrl.basics.options import declared
from mtrl.experiments.controls import Entrant, entrants
from mtrl.experiments.learning_choice import (
    check_generation,
    default_share,
    for_learning,
    left_to_defaults,
)
from mtrl.experiments.solver_choice import chosen_solvers, default_solver
from mtrl.experiments.suited_settings import Scope
from mtrl.experiments.variants import LEARN, Variant, variants_of
from mtrl.experiments.warm_start import starts_from
from mtrl.learning.plan import LearningPlan
from mtrl.tasks.control import ControlTask
from mtrl.tasks.gym.robot_files import robots_of
from mtrl.tasks.problem import Problem
from mtrl.tasks.task import Task
from mtrl.training.options import RunOptions
from mtrl.training.plan import Plan
from mtrl.training.stepping_stones import check_stones
from mtrl_solvers.registry import CONTROL_SUFFIX
from mtrl_solvers.solver import Solver
from mtrl_solvers.validation import whole_number

SolverChoice = str | type[Solver]


@dataclass(frozen=True, eq=False)
class Experiment(RunOptions):
    problems: tuple[Problem, ...]
    variants: tuple[Variant, ...]
    starts: tuple[np.ndarray | None, ...]
    is_study: bool
    given_settings: Mapping[str, Any]
    """As the user gave them, for solvers that are added later."""
    of_transfer: Mapping[str, Sequence[str]]
    """By solver, the settings that its control does not use."""

    @property
    def solvers(self) -> list[type[Solver]]:
        return list(dict.fromkeys(each.solver for each in self.variants))

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """Every setting of each variant, by its name."""
        return {str(each.name): each.table for each in self.variants}

    @property
    def entrants(self) -> list[Entrant]:
        return entrants(vars(self) | {"settings": self.settings}, self.of_transfer)

    @property
    def tasks(self) -> list[Task]:
        problems = {id(problem): problem for each in self.variants for problem in each.problems}
        return [task for problem in problems.values() for task in problem.tasks]

    def share_of(self, variant: Variant) -> float | None:
        """Of the budget, for gradient steps."""
        return self.learn if variant.learn is None else variant.learn

    def limits(self, problem: Problem) -> tuple[int | None, int | None]:
        """A run's evaluations and steps."""
        if self.budget or self.steps:
            return self.budget, self.steps
        return (None, problem.steps) if problem.steps else (problem.budget, None)

    def plans(self) -> Iterator[tuple[int, Plan]]:
        """The plan of each problem and entrant for the first seed, with the problem's index."""
        variants, listed = {str(each.name): each for each in self.variants}, self.entrants
        for index, (problem, starts) in enumerate(zip(self.problems, self.starts, strict=True)):
            budget, steps = self.limits(problem)
            options = {name: getattr(self, name) for name in declared(RunOptions)}
            options |= {"budget": budget, "steps": steps, "seeds": 1, "with_controls": False}
            for entrant in listed:
                variant, name = (
                    variants[entrant.variant],
                    entrant.label.removesuffix(CONTROL_SUFFIX),
                )
                own = options | {"transfer": name == entrant.label, "learn": self.share_of(variant)}
                kind, played = LearningPlan if own["learn"] else Plan, variant.problems[index]
                yield index, kind(played, variant.solver, variant.settings, starts, name, **own)

    def check(self) -> None:
        """Refuse what would stop a run from starting."""
        runs = len(self.problems) * len(self.entrants) * self.seeds
        whole_number("the number of runs", runs, 1, MAX_RUNS)
        if not self.is_study and runs > 1:
            raise InputError(
                "training takes one problem, one solver and one value of each setting; list tasks "
                "with commas, or run a study"
            )
        for _, plan in self.plans():
            plan.solver.checked_settings(plan.space, plan.settings)
            check_generation(plan)

    def table(self) -> dict[str, Any]:
        """As an experiment file has it."""
        limits = set(map(self.limits, self.problems))
        budget, steps = limits.pop() if len(limits) == 1 else (None, None)
        table: dict[str, Any] = {"solvers": [each.findable_name for each in self.variants]}
        for name, option in declared(RunOptions).items():
            value = {"budget": budget, "steps": steps}.get(name, getattr(self, name))
            if option.always_stored or value != option.default:
                table[name] = value
        problems = [problem_table(problem) for problem in self.problems]
        if self.is_study and not (self.learn or self.init_from):  # a variant may learn
            problems = [
                {key: value for key, value in own.items() if key not in left_to_defaults(problem)}
                for own, problem in zip(problems, self.problems, strict=True)
            ]
        return table | {"problems": problems, "settings": self.settings}


def problem_table(problem: Problem) -> dict[str, Any]:
    """The recipe, or for a problem that only Python can build, enough to recognise it."""
    table = dict(problem.recipe or _fingerprint_table(problem))
    return table | {"defaults": problem.defaults} if problem.defaults else table


def _fingerprint_table(problem: Problem) -> dict[str, Any]:
    described = repr([task.fingerprint() for task in problem.tasks]).encode()
    table = {
        "python": problem.name,
        "tasks": [task.name for task in problem.tasks],
        "bounds_and_options": hashlib.sha256(described).hexdigest()[:16],
    }
    return table | {"robot_digest": digest} if (digest := robots_of(problem)) else table


def make_experiment(
    problems: Problem | Iterable[Problem],
    solvers: SolverChoice | Iterable[SolverChoice] | None = None,
    *,
    is_study: bool,
    settings: Mapping[str, Any] | None = None,
    starts: Sequence[np.ndarray | None] | None = None,
    **given: Any,
) -> Experiment:
    """Raises InputError for anything that would stop a run from starting."""
    listed, options = _problems(problems), RunOptions(**given)
    unnamed, earlier = solvers is None, options.init_from and Path(options.init_from)
    if solvers is None:
        solvers = default_solver(listed, settings)
    choices = chosen_solvers(solvers, {problem.objectives for problem in listed})
    if options.keep_going and options.stepping_stones:
        raise InputError(
            "stepping stones start from tasks that have stopped, so these cannot keep going; lay "
            "the stones first, and then keep going in a new run with --init-from"
        )
    if options.with_controls and not options.transfer:
        raise InputError("controls are runs without transfer; give only one of the two options")
    for problem in listed:
        if options.stepping_stones:
            check_stones(problem)
        if options.steps and not any(isinstance(task, ControlTask) for task in problem.tasks):
            raise InputError(f"{problem.name} takes no environment steps; give a budget instead")
        if is_study and problem.objectives == 2:
            _check_comparable(problem)
    if starts is None:
        begun = [starts_from(earlier, each) if earlier else (None, each) for each in listed]
        starts, listed = [start for start, _ in begun], tuple(problem for _, problem in begun)
    settings = {} if settings is None else settings
    if not isinstance(settings, Mapping):
        raise InputError(f"settings must be a mapping from names to values, not {settings!r}")
    if unnamed and options.learn is None and LEARN not in settings:
        options = dataclasses.replace(options, learn=default_share(listed, options, bool(settings)))
    if options.learn:
        listed = tuple(for_learning(each, options) for each in listed)
    warm = any(start is not None for start in starts)
    learners = functools.cache(lambda: [_at_its_budget(each, options) for each in listed])

    def scope_of(learn: float | None) -> Scope:
        own = learners() if learn and not options.learn else listed
        share = options.learn if learn is None else learn
        return Scope(own, options.budget, options.steps, warm, share or 0.0)

    variants = variants_of(choices, settings, scope_of)
    of_transfer = {solver.name: solver.settings.of_transfer() for solver, _ in choices}
    experiment = Experiment(
        listed, variants, tuple(starts), is_study, settings, of_transfer, **vars(options)
    )
    experiment.check()
    transfers = options.transfer and any(solver.multitask for solver in experiment.solvers)
    if options.stepping_stones and not transfers:
        warnings.warn("no stepping stones are laid, since nothing transfers", stacklevel=3)
    return experiment


def _at_its_budget(problem: Problem, options: RunOptions) -> Problem:
    """For a variant that learns beside others that do not."""
    learner = for_learning(problem, options)
    learner.steps = problem.steps
    return learner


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
