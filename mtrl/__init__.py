"""Multitask neuro-evolution: co-evolve neural controllers for families of related tasks."""

import importlib
import random
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mtrl.api import report, resume, study, train
    from mtrl.basics.errors import InputError, RunError
    from mtrl.basics.ranges import Range
    from mtrl.controllers.policy import load_policy
    from mtrl.policies.evaluation import evaluate
    from mtrl.policies.export import export
    from mtrl.policies.render import render
    from mtrl.policies.sweep import sweep
    from mtrl.results import Result, StudyResult, TaskResult
    from mtrl.tasks.families.double_pole import double_pole
    from mtrl.tasks.families.gym_family import gym_family
    from mtrl.tasks.functions.task import FunctionTask
    from mtrl.tasks.problem import Problem
    from mtrl.tasks.suites.building import suite
    from mtrl.vector.making import make_vec

__all__ = [
    "FunctionTask",
    "InputError",
    "Problem",
    "Range",
    "Result",
    "RunError",
    "StudyResult",
    "TaskResult",
    "double_pole",
    "evaluate",
    "export",
    "gym_family",
    "load_policy",
    "make_vec",
    "render",
    "report",
    "resume",
    "study",
    "suite",
    "sweep",
    "train",
]

# Each is imported when first used, so that the command line starts without torch or Numba.
_HOMES = {
    "FunctionTask": "tasks.functions.task",
    "InputError": "basics.errors",
    "Problem": "tasks.problem",
    "Range": "basics.ranges",
    "Result": "results",
    "RunError": "basics.errors",
    "StudyResult": "results",
    "TaskResult": "results",
    "double_pole": "tasks.families.double_pole",
    "evaluate": "policies.evaluation",
    "export": "policies.export",
    "sweep": "policies.sweep",
    "render": "policies.render",
    "gym_family": "tasks.families.gym_family",
    "load_policy": "controllers.policy",
    "make_vec": "vector.making",
    "report": "api",
    "resume": "api",
    "study": "api",
    "suite": "tasks.suites.building",
    "train": "api",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("mtrl-evo")
    if name not in _HOMES:
        raise AttributeError(f"module 'mtrl' has no attribute {name!r}")
    before = random.getstate()  # Rich draws from it when it is imported
    try:
        return getattr(importlib.import_module(f"mtrl.{_HOMES[name]}"), name)
    finally:
        random.setstate(before)


def __dir__() -> list[str]:
    return list(__all__)
