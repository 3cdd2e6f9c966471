"""What earlier format versions stored, in today's terms. It is applied once, on loading.

A change of a default, a new setting of a solver or a renamed part of a checkpoint adds a line here.
"""

from collections.abc import Mapping
from typing import Any

from mtrl.basics.files import FORMAT_VERSION
from mtrl_solvers import registry

_FAMILY_DEFAULTS: dict[int, dict[str, Any]] = {
    1: {
        "episodes": 4,
        "linear": False,
        "running_statistics": False,
        "short_episodes": False,
        "alive_bonus": 0.0,
        "adaptive": False,
        "budget_in_steps": False,
        "statistics_at_own_horizon": True,
    },
    2: {},
}
"""The `ControlOptions` and `FamilyOptions` of Gymnasium problems, up to and with each version."""

_BEFORE_THEY_EXISTED: dict[str, dict[str, Any]] = {
    "mt-cma": {"slow_idle": False},
    "mt-es": {"probation": False, "fresh_starts": False},
    "mfde": {"borrow": "difference", "survival": "one-to-one", "repair": "reflect"},
    "mfea": {"two_objective_rules": "plain"},
    "mmtde": {"scale_from": "all"},
    "emato-mkt": {"strategies": "all", "fixed_amp": 0.3, "skip_nearest": 0},
}
"""The values with which a solver does what it did without them. Every new setting belongs here."""


def family_defaults(version: int, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that differ from today's, for a call of `gym_family` that was `given` these."""
    defaults: dict[str, Any] = {}
    for last in sorted(_FAMILY_DEFAULTS, reverse=True):
        defaults |= _FAMILY_DEFAULTS[last] if version <= last else {}
    if version <= 2 and given.keys() & {"linear", "running_statistics", "short_episodes"}:
        defaults["pole_preset"] = False  # even their default values made it an ordinary environment
    return defaults


def problem_as_begun(table: Mapping[str, Any], version: int) -> dict[str, Any]:
    """A stored problem's table, with the key that keeps its meaning if defaults have changed."""
    dated = version < FORMAT_VERSION and table.keys() & {"env", "python"}
    return {"defaults": version, **table} if dated else dict(table)


def settings_as_begun(stored: Mapping[str, Any]) -> dict[str, Any]:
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
