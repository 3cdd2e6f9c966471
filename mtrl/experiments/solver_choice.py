"""Which solvers an experiment runs, and with which settings."""

import dataclasses
import itertools
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from mtrl.basics.arguments import one_or_more
from mtrl.basics.errors import InputError
from mtrl.basics.importing import importable_name
from mtrl.basics.limits import MAX_RUNS
from mtrl.experiments.suited_settings import Scope, suited_settings
from mtrl.tasks.problem import Problem
from mtrl_solvers import registry
from mtrl_solvers.solver import Solver
from mtrl_solvers.validation import unknown_name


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


def chosen_solvers(solvers: Any, objectives: set[int]) -> tuple[type[Solver], ...]:
    """Each has a name of its own, under which `resume` finds it."""
    found: list[type[Solver]] = []
    for choice in one_or_more("solvers", solvers, MAX_RUNS):
        if choice == "all":
            found += [each for each in registry.BUILT_IN if objectives <= set(each.objectives)]
            continue
        found.append(solver := registry.find(choice))
        if not objectives <= set(solver.objectives):
            able = ", ".join(each.name for each in registry.BUILT_IN if 2 in each.objectives)
            hint = f"; choose one of {able}" if 2 in objectives else ""
            raise InputError(
                f"{solver.name} cannot take tasks with {max(objectives)} objectives{hint}"
            )
    named: dict[str, type[Solver]] = {}
    for solver in dict.fromkeys(found):
        if solver not in registry.BUILT_IN:
            if solver.name in named:
                solver = _renamed(solver, {*named, *(each.name for each in found)})
            registry.remember(solver)
        named[solver.name] = solver
    return tuple(named.values())


def _renamed(solver: type[Solver], taken: set[str]) -> type[Solver]:
    numbered = (f"{solver.name[:34]}-{number}" for number in itertools.count(2))
    name = next(each for each in numbered if each not in taken)
    warnings.warn(
        f"two solvers have the same name, {solver.name!r}, so the class {solver.__name__} runs as "
        f"{name!r}; give it its own name",
        stacklevel=6,
    )
    return type(solver.__name__, (solver,), {"name": name, "_renamed_from": solver})


def all_settings(
    solvers: Sequence[type[Solver]], given: Mapping[str, Any], scope: Scope
) -> dict[str, Any]:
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
    chosen = {name: suited_settings(name, scope, own) | own for name, own in changes.items()}
    return {s.name: dataclasses.asdict(s.settings.changed(chosen[s.name])) for s in solvers}


def findable_name(solver: type[Solver]) -> str:
    """What `registry.find` takes in another process."""
    own: type[Solver] = vars(solver).get("_renamed_from") or solver
    module = sys.modules.get(own.__module__)
    if solver in registry.BUILT_IN or not module or vars(module).get(own.__qualname__) is not own:
        return solver.name
    if len(registry.named_in(module, own.name)) > 1:
        return f"{own.__module__}:{own.__qualname__}"
    return f"{own.__module__}:{own.name}" if importable_name(own) else solver.name
