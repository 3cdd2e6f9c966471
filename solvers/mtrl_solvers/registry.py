"""Solvers by name."""

import importlib
import re
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any, TypeVar

from mtrl_solvers.baselines.cma_es import CmaEs
from mtrl_solvers.baselines.mfde import Mfde
from mtrl_solvers.baselines.mfea import Mfea
from mtrl_solvers.baselines.mfea_ii import MfeaIi
from mtrl_solvers.baselines.mfpso import Mfpso
from mtrl_solvers.baselines.mtes_kg import MtesKg
from mtrl_solvers.ours.mt_cma import MtCma
from mtrl_solvers.ours.mt_es import MtEs
from mtrl_solvers.papers.dnl_mfpso import DnlMfpso
from mtrl_solvers.papers.emato_mkt import EmatoMkt
from mtrl_solvers.papers.mfea_dgd import MfeaDgd
from mtrl_solvers.papers.mmtde import Mmtde
from mtrl_solvers.papers.samtpso import SamtpsoS1, SamtpsoS2
from mtrl_solvers.solver import SearchSpace, Solver
from mtrl_solvers.validation import InputError, unknown_name

DEFAULT, DEFAULT_FOR_TWO_OBJECTIVES = MtCma.name, EmatoMkt.name
DEFAULT_FOR_ENVIRONMENTS = MtEs.name
CONTROL_SUFFIX = "-no-transfer"
"""Ends the name of a solver that ran with transfer off."""
BUILT_IN = (
    *(MtCma, MtEs, DnlMfpso, SamtpsoS1, SamtpsoS2, MfeaDgd, Mmtde, EmatoMkt),
    *(Mfea, Mfpso, Mfde, CmaEs, MfeaIi, MtesKg),
)

_solvers: dict[str, type[Solver]] = {solver.name: solver for solver in BUILT_IN}
_SolverType = TypeVar("_SolverType", bound=type[Solver])


def names() -> list[str]:
    return list(_solvers)


def register(solver: _SolverType) -> _SolverType:
    """A class decorator that makes a solver available under its `name`."""
    earlier = _solvers.get(_checked(solver).name, solver)
    remember(solver)
    if _full_name(earlier) != _full_name(solver):  # a class that is defined again is no other
        warnings.warn(
            f"{_full_name(solver)} has the same name as {_full_name(earlier)}, and now takes its "
            f"place as {solver.name!r}; give it its own name",
            stacklevel=2,
        )
    return solver


def remember(solver: type[Solver]) -> None:
    if any(solver.name == each.name for each in BUILT_IN):
        raise InputError(f"{solver.name!r} is the name of a built-in solver; choose another")
    _solvers[solver.name] = solver


def _full_name(solver: type[Solver]) -> str:
    return f"{solver.__module__}:{solver.__qualname__}"


def find(solver: str | type[Solver]) -> type[Solver]:
    """The class of a solver. In `module:name`, the name may also be that of the class."""
    if not isinstance(solver, str):
        return _checked(solver)
    module, _, name = solver.rpartition(":")
    if module:
        try:
            imported = importlib.import_module(module)
        except (ImportError, TypeError) as error:
            raise InputError(f"cannot import the module of {solver!r}: {error}") from None
        # Another module may have registered the same name since.
        if (own := named_in(imported, name)) and _solvers.get(name) not in own:
            return _checked(own[0])
        if name not in _solvers and _is_solver(kind := getattr(imported, name, None)):
            return _checked(kind)
    if name not in _solvers:
        raise unknown_name("solver", name, _solvers)
    return _solvers[name]


def named_in(module: ModuleType, name: str) -> list[type[Solver]]:
    solvers = dict.fromkeys(filter(_is_solver, vars(module).values()))
    return [each for each in solvers if getattr(each, "name", None) == name]


def _is_solver(thing: Any) -> bool:
    return isinstance(thing, type) and issubclass(thing, Solver)


def create(
    solver: str | type[Solver],
    space: SearchSpace,
    settings: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    transfer: bool = True,
) -> Solver:
    """A solver that is ready for `ask` and `tell`."""
    return find(solver)(space, settings, seed=seed, transfer=transfer)


def _checked(solver: Any) -> type[Solver]:
    if not _is_solver(solver):
        raise InputError(f"a solver is a name or a subclass of Solver, not {solver!r}")
    name = getattr(solver, "name", None)
    # The name becomes part of paths and tags.
    if not (isinstance(name, str) and re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,39}", name)):
        raise InputError(f"{solver.__name__}.name must be 1 to 40 of a-z, 0-9, '-' and '_'")
    if name == "all" or name.endswith(CONTROL_SUFFIX):
        raise InputError(f"the solver name {name!r} is reserved; choose another")
    return solver
