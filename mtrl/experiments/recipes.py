"""Problems from the `[[problems]]` tables of an experiment file."""

import difflib
import warnings
from collections.abc import Mapping
from typing import Any

from mtrl.basics.errors import InputError
from mtrl.basics.literals import restored
from mtrl.experiments.earlier_formats import family_defaults
from mtrl.tasks.control import ControlTask
from mtrl.tasks.gym.robot_files import robots_of, same_robots
from mtrl.tasks.problem import Problem
from mtrl_solvers.validation import unknown_name

KINDS = ("poles", "env", "suite", "python")


def kind_of(table: Mapping[str, Any], place: str = "a problem") -> str:
    kinds = [kind for kind in KINDS if kind in table]
    if len(kinds) == 1:
        return kinds[0]
    for key in table if not kinds else ():
        if difflib.get_close_matches(key, KINDS[:3], cutoff=0.7):
            raise InputError(f"{place}: {unknown_name('key', key, KINDS[:3])}")
    raise InputError(f"{place} needs exactly one of the keys poles, env and suite")


def build_problems(table: Mapping[str, Any]) -> list[Problem]:
    options = restored(dict(table))
    kind = kind_of(table)
    what = options.pop(kind)
    if kind == "poles":
        from mtrl.tasks.families.double_pole import double_pole
        from mtrl.tasks.families.pole_preset import check_keywords

        check_keywords(physics := options.pop("physics", {}))
        return [double_pole(what, **physics | options)]
    if kind == "env":
        options.pop("robot_digest", None)
        problem = _family(options.pop("defaults", None), options | {"env": what})
        warn_of_another_robot(table, problem)
        return [problem]
    if kind == "suite":
        from mtrl.tasks.suites.building import suite, table_of

        numbers = options.pop("number", range(1, len(table_of(what).problems) + 1))
        return [
            suite(what, n, **options) for n in ([numbers] if isinstance(numbers, int) else numbers)
        ]
    raise InputError(
        f"the problem {what!r} holds Python objects that no file can; in Python, build it again "
        "and call mtrl.resume(directory, problem)"
    )


def robot_has_changed(table: Mapping[str, Any], problem: Problem) -> bool:
    stored = table.get("robot_digest")
    return stored is not None and not same_robots(stored, robots_of(problem) or "")


def warn_of_another_robot(table: Mapping[str, Any], problem: Problem) -> None:
    if robot_has_changed(table, problem):
        warnings.warn(
            f"the robot's file of {problem.name} has changed since the run began", stacklevel=3
        )


def _family(version: int | None, arguments: Mapping[str, Any]) -> Problem:
    from mtrl.tasks.families.gym_family import build_family

    earlier = family_defaults(version, arguments) if version else None
    problem = build_family(earlier=earlier, **arguments)
    problem.defaults = version
    return problem


def with_defaults_of(version: int, problem: Problem) -> Problem:
    """What the calls of `gym_family` that made its tasks gave in an earlier format version."""
    families: dict[int, Problem] = {}
    tasks = list(problem.tasks)
    for index, task in enumerate(tasks):
        if isinstance(task, ControlTask) and task.origin:
            arguments, place = task.origin
            if id(arguments) not in families:
                with warnings.catch_warnings(action="ignore"):  # the user has seen them
                    families[id(arguments)] = _family(version, arguments)
            tasks[index] = families[id(arguments)].tasks[place]
    if families and (problem.recipe or problem.steps):  # it is one call's whole problem
        return families.popitem()[1]
    earlier = Problem(tasks, name=problem.name, budget=problem.budget) if families else problem
    earlier = earlier.with_tasks(tasks)  # the caller's stays as it is
    earlier.defaults = version
    return earlier
