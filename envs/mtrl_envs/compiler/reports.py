"""What a model says of a step beside its reward: that reward's terms, and measures of its own."""

import copy
import functools
import inspect
import operator
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

TERMS, MEASURES = KINDS = "reward_terms", "measures"
MAX_NAMES, MAX_NAME_LENGTH = 64, 64

Report = dict[tuple[str, str], Any]
"""Values, by their kind and their name."""


class ReportError(ValueError):
    """A name or a value cannot be reported."""


@dataclass
class Totals:
    """The sums of the reports of an episode."""

    sums: Report = field(default_factory=dict)
    steps: int = 0

    def add(self, report: Report) -> None:
        sums, known = self.sums, len(self.sums)
        for key, value in report.items():
            sums[key] = sums.get(key, 0.0) + value
        self.steps += 1
        if len(sums) > known:
            for kind, values in by_kind(sums).items():
                _keys(kind, tuple(values))


def by_kind(report: Report) -> dict[str, dict[str, Any]]:
    """As an environment's `info` has it."""
    grouped: dict[str, dict[str, Any]] = {}
    for (kind, name), value in report.items():
        grouped.setdefault(kind, {})[name] = value
    return grouped


def named(kind: str, values: Mapping[Any, Any]) -> Report:
    return dict(zip(_keys(kind, tuple(values)), values.values(), strict=True))


def as_numbers(report: Report) -> Report:
    numbers = {}
    for key, value in report.items():
        try:
            numbers[key] = float(value.item() if isinstance(value, np.ndarray) else value)
        except (TypeError, ValueError):
            raise ReportError(
                f"each of the {key[0]} is one number, and {key[1]!r} is {value!r:.60}"
            ) from None
    return numbers


def total(terms: Iterable[Any]) -> Any:
    """From left to right, for numbers and for symbols alike."""
    first, *rest = list(terms) or [0.0]
    return functools.reduce(operator.add, rest, first)


def own_measures(model: Any, state: np.ndarray, action: np.ndarray, after: np.ndarray) -> Report:
    with np.errstate(all="ignore"):
        given = model.measures(state.copy(), action.copy()[()], after.copy())
    return as_numbers(named(MEASURES, given))


def has_measures(model: Any) -> bool:
    """Whether `measures` gives named numbers for a step. A model may use that name otherwise."""
    if not inspect.isroutine(getattr(type(model), MEASURES, None)):
        return False
    try:
        last = [*inspect.signature(model.measures).bind(0, 0, 0).arguments][-1]
    except TypeError:
        return False
    tried, space = copy.copy(model), copy.deepcopy(model.action_space)
    space.seed(0)
    state = np.array(tried.start(np.random.default_rng(0)), dtype=float).ravel()
    action = np.asarray(space.sample(), float if space.dtype.kind == "f" else np.int64)
    try:
        with np.errstate(all="ignore"):
            given = tried.measures(state.copy(), action[()], state)
        if not isinstance(given, Mapping):
            return False
        as_numbers({(MEASURES, name): value for name, value in given.items()})
    except Exception as error:
        if last == "after":  # so it was meant for this
            warnings.warn(
                f"{type(model).__name__}.measures is not reported: {error!r}", stacklevel=1
            )
        return False
    named(MEASURES, given)
    return bool(given)


@functools.lru_cache(maxsize=256)
def _keys(kind: str, names: tuple[Any, ...]) -> list[tuple[str, str]]:
    if len(names) > MAX_NAMES:
        raise ReportError(f"a model has at most {MAX_NAMES} {kind}, not {len(names):,}")
    for name in names:
        if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= MAX_NAME_LENGTH):
            raise ReportError(
                f"the name of one of the {kind} is 1 to {MAX_NAME_LENGTH} printable characters, "
                f"not {name!r:.80}"
            )
    return [(kind, str(name)) for name in names]
