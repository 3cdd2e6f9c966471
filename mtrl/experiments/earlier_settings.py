"""Solver settings that are newer than some stored runs."""

from collections.abc import Mapping
from typing import Any

from mtrl_solvers import registry

_BEFORE_THEY_EXISTED: dict[str, dict[str, Any]] = {
    "mt-cma": {"slow_idle": False},
    "mt-es": {"probation": False, "fresh_starts": False},
    "mfde": {"borrow": "difference", "survival": "one-to-one", "repair": "reflect"},
    "mfea": {"two_objective_rules": "plain"},
    "mmtde": {"scale_from": "all"},
    "emato-mkt": {"strategies": "all", "fixed_amp": 0.3, "skip_nearest": 0},
}
"""The values with which a solver does what it did without them. Every new setting belongs here."""


def as_begun(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Stored settings by solver, with those that did not exist yet as the run had them in effect.

    A run stores all of its solver's settings, so a table that lacks older ones is left as it is.
    """
    settings = dict(stored)
    for solver, added in _BEFORE_THEY_EXISTED.items():
        table = stored.get(solver)
        if isinstance(table, dict) and {*table, *added} >= set(
            vars(registry.find(solver).settings)
        ):
            settings[solver] = added | table
    return settings
