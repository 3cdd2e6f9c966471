"""Which solvers an experiment runs."""

import itertools
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mtrl.basics.arguments import one_or_more
from mtrl.basics.errors import InputError
from mtrl.basics.importing import importable_name
from mtrl.basics.limits import MAX_RUNS
from mtrl.experiments.variant_names import Name, names_in
from mtrl.tasks.problem import Problem
from mtrl_solvers import registry
from mtrl_solvers.solver import Solver


class Choice(NamedTuple):
    solver: type[Solver]
    name: Name


def default_solver(problems: Sequence[Problem], settings: Any) -> str:
    if any(problem.objectives == 2 for problem in problems):
        return registry.DEFAULT_FOR_TWO_OBJECTIVES
    if not all(task.prefers_es for problem in problems for task in problem.tasks):
        return registry.DEFAULT
    if (chosen := default_for_environments(settings)) != registry.DEFAULT_FOR_ENVIRONMENTS:
        warnings.warn(
            f"{chosen} runs in place of {registry.DEFAULT_FOR_ENVIRONMENTS}, the default for "
            f"environments, which lacks a setting among {', '.join(map(str, settings))}; name "
            "the solver that you mean",
            stacklevel=5,
        )
    return chosen


def default_for_environments(settings: Any) -> str:
    """A setting that only the general default has still chooses that."""
    usual, general = (
        {name, *vars(registry.find(name).settings)}
        for name in (registry.DEFAULT_FOR_ENVIRONMENTS, registry.DEFAULT)
    )
    named = (
        {str(key).partition(".")[0] for key in settings} if isinstance(settings, Mapping) else set()
    )
    return registry.DEFAULT if named & (general - usual) else registry.DEFAULT_FOR_ENVIRONMENTS


def listed_solvers(solvers: Any) -> list[Any]:
    """Classes, and the names that any text lists."""
    given = one_or_more("solvers", solvers, MAX_RUNS)
    listed = [
        one for each in given for one in (names_in(each) if isinstance(each, str) else [each])
    ]
    return one_or_more("solvers", listed, MAX_RUNS)


def chosen_solvers(solvers: Any, objectives: set[int]) -> list[Choice]:
    """Each class has a name of its own, under which `resume` finds it."""
    listed = listed_solvers(solvers)
    classes = [registry.find(each) for each in listed if not isinstance(each, str)]
    unregistered = {each.name: each for each in reversed(classes)}
    found: list[tuple[type[Solver], str]] = []
    for choice in listed:
        wanted, brackets = Name.read(choice) if isinstance(choice, str) else (choice, "")
        if wanted == "all":
            able = (each for each in registry.BUILT_IN if objectives <= set(each.objectives))
            found += [(each, brackets) for each in able]
            continue
        solver = registry.find(unregistered.get(wanted, wanted) if brackets else wanted)
        found.append((solver, brackets))
        if not objectives <= set(solver.objectives):
            others = ", ".join(each.name for each in registry.BUILT_IN if 2 in each.objectives)
            hint = f"; choose one of {others}" if 2 in objectives else ""
            raise InputError(
                f"{solver.name} cannot take tasks with {max(objectives)} objectives{hint}"
            )
    run_as: dict[type[Solver], type[Solver]] = {}
    for solver in dict.fromkeys(solver for solver, _ in found):
        taken, own = {each.name for each in run_as.values()}, solver
        if solver not in registry.BUILT_IN:
            if solver.name in taken:
                own = _renamed(solver, taken | {each.name for each, _ in found})
            registry.remember(own)
        run_as[solver] = own
    return [Choice(run_as[each], Name(run_as[each].name, brackets)) for each, brackets in found]


def _renamed(solver: type[Solver], taken: set[str]) -> type[Solver]:
    numbered = (f"{solver.name[:34]}-{number}" for number in itertools.count(2))
    name = next(each for each in numbered if each not in taken)
    warnings.warn(
        f"two solvers have the same name, {solver.name!r}, so the class {solver.__name__} runs as "
        f"{name!r}; give it its own name",
        stacklevel=6,
    )
    return type(solver.__name__, (solver,), {"name": name, "_renamed_from": solver})


def findable_name(solver: type[Solver]) -> str:
    """What `registry.find` takes in another process."""
    own: type[Solver] = vars(solver).get("_renamed_from") or solver
    module = sys.modules.get(own.__module__)
    if solver in registry.BUILT_IN or not module or vars(module).get(own.__qualname__) is not own:
        return solver.name
    if len(registry.named_in(module, own.name)) > 1:
        return f"{own.__module__}:{own.__qualname__}"
    return f"{own.__module__}:{own.name}" if importable_name(own) else solver.name
