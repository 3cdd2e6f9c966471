"""The settings with which each solver runs: those given to all, a variant's own, and grids."""

import dataclasses
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtrl.basics.arguments import one_or_more
from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_VARIANTS
from mtrl.basics.literals import restored
from mtrl.experiments import lists
from mtrl.experiments.solver_choice import Choice, findable_name
from mtrl.experiments.suited_settings import Scope, suited_settings
from mtrl.experiments.variant_names import Name, value_text
from mtrl.tasks.problem import Problem
from mtrl_solvers.settings import setting
from mtrl_solvers.solver import Solver
from mtrl_solvers.validation import finite_number, unknown_name, whole_number

LEARN = "learn"
_OF_ANY_SOLVER = {LEARN: setting(0.0, "the variant's own share for gradient steps", 0, 1)}


@dataclass(frozen=True, eq=False)
class Variant:
    """A solver with all of its settings."""

    name: Name
    solver: type[Solver]
    settings: dict[str, Any]
    learn: float | None
    """None: as the experiment does."""
    problems: Sequence[Problem]
    """The experiment's, with a learner's network if it needs one."""

    @property
    def findable_name(self) -> str:
        return findable_name(self.solver) + self.name.brackets

    @property
    def table(self) -> dict[str, Any]:
        return self.settings | ({} if self.learn is None else {LEARN: self.learn})

    @property
    def identity(self) -> str:
        """The same however its name is spelt."""
        own = [(key, self.table[key]) for key in sorted(self.name.changes)]
        return repr([self.solver.name, own])


def variants_of(
    choices: Sequence[Choice], given: Mapping[str, Any], scope_of: Callable[[float | None], Scope]
) -> tuple[Variant, ...]:
    """A plain key goes to every solver that has it; `solver.key`, or a table, to one solver.

    A list of values gives a variant for each. What a variant's name says comes before all these.
    """
    _check_keys(choices, given)
    variants: dict[str, Variant] = {}
    for solver, name in choices:
        fields = _fields(solver)
        own = {key: _read(key, text, fields) for key, text in name.changes.items()}
        changes = dict(_given_to(name, fields, given)) | own
        axes = {
            key: values
            for key, value in changes.items()
            if key not in own and (values := _several(key, value, fields.get(key)))
        }
        count = max(len(variants) + 1, math.prod(map(len, axes.values())))
        whole_number("the number of solvers and variants", count, 1, MAX_VARIANTS)
        for corner in itertools.product(*axes.values()):
            point = dict(zip(axes, corner, strict=True))
            variant = _variant(solver, name, changes | point, scope_of)
            texts = name.changes | {key: value_text(variant.table[key]) for key in axes}
            variant = dataclasses.replace(variant, name=name.with_changes(texts))
            variants.setdefault(variant.identity, variant)
    whole_number("the number of solvers and variants", len(variants), 1, MAX_VARIANTS)
    return tuple(variants.values())


def _fields(solver: type[Solver]) -> dict[str, Any]:
    return _OF_ANY_SOLVER | {each.name: each for each in dataclasses.fields(solver.settings)}


def _check_keys(choices: Sequence[Choice], given: Mapping[str, Any]) -> None:
    names = dict.fromkeys(text for _, name in choices for text in (name.solver, str(name)))
    keys = {key: None for solver, _ in choices for key in _fields(solver)}
    for key, value in given.items():
        if (owner := _owner(key, value)) is None and key not in keys:
            raise unknown_name("setting", key, keys)
        if owner is not None and owner not in names:
            raise unknown_name("solver of this experiment", owner, names)


def _owner(key: Any, value: Any) -> str | None:
    return str(key) if isinstance(value, Mapping) else str(key).rpartition(".")[0] or None


def _given_to(
    name: Name, fields: Mapping[str, Any], given: Mapping[str, Any]
) -> Iterator[tuple[str, Any]]:
    """A variant that has a table of its own does without its solver's."""
    for key, value in given.items():
        owner = _owner(key, value)
        if isinstance(value, Mapping):
            if owner == (str(name) if str(name) in given else name.solver):
                yield from value.items()
        elif owner in (name.solver, str(name)):
            yield key.rpartition(".")[2], value
        elif owner is None and key in fields:
            yield key, value


def _read(key: str, text: str, fields: Mapping[str, Any]) -> Any:
    if key not in fields:
        raise unknown_name("setting", key, fields)
    is_text = isinstance(fields[key].default, str) and text[0] not in "'\""
    return text if is_text else restored(lists.scalar(text))


def _several(key: str, value: Any, field: Any) -> list[Any] | None:
    """The values of a grid's axis. None for one value.

    Only numbers, switches and choices form grids, since any other setting may itself take a list.
    """
    choices = field and field.metadata.get("choices")
    if not (field and isinstance(field.default, str if choices else bool | int | float)):
        return None
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        listed = one_or_more(f"values of {key}", value, MAX_VARIANTS)
        return [each.item() if isinstance(each, np.generic) else each for each in listed]
    if not (isinstance(value, str) and re.search(r"[,;\s\[]", value.strip())):
        return None
    if choices:
        words = (word.strip() for word in re.split("[,;]", value.strip("[] ")))
        return None if value in choices else _several(key, list(filter(None, words)), field)
    if re.search(r"\d,0\d+(?![\d.])", value):
        raise InputError(f"{key}: {value!r} looks like one number; write it without a comma")
    if isinstance(field.default, float) and value != "0,1":  # the two ends of a chance
        lists.check_decimal_commas(value, key)
    return _several(key, [lists.scalar(word) for word in lists.words(value.strip("() "))], field)


def _variant(
    solver: type[Solver],
    name: Name,
    changes: dict[str, Any],
    scope_of: Callable[[float | None], Scope],
) -> Variant:
    learn = None
    if LEARN in changes and not hasattr(solver.settings, LEARN):
        share = changes.pop(LEARN)
        learn = finite_number(LEARN, lists.scalar(share) if isinstance(share, str) else share, 0, 1)
    scope = scope_of(learn)
    for key, value in changes.items():
        if isinstance(value, str) and isinstance(getattr(solver.settings, key, None), tuple):
            changes[key] = tuple(restored(lists.values(value.strip().strip("()"), key)))
    settings = solver.settings.changed(suited_settings(solver.name, scope, changes) | changes)
    return Variant(name, solver, dataclasses.asdict(settings), learn, scope.problems)
