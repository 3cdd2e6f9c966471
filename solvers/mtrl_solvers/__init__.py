"""Multitask evolutionary solvers. They know the unit cube, task numbers and costs, and no more."""

from mtrl_solvers.checker import check_solver
from mtrl_solvers.registry import create, names, register
from mtrl_solvers.settings import Settings, setting
from mtrl_solvers.solver import Batch, SearchSpace, Solver

__all__ = [
    "Batch",
    "SearchSpace",
    "Settings",
    "Solver",
    "check_solver",
    "create",
    "names",
    "register",
    "setting",
]
