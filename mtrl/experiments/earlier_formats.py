"""What earlier format versions stored, in today's terms. It is applied once, on loading.

A change of a default, a new setting of a solver or a renamed part of a checkpoint adds a line here.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtrl.basics.files import FORMAT_VERSION
from mtrl.tasks.control import ControlTask
from mtrl.training.plan import Plan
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
    2: {
        "compiled_robots": False,
        "budget_by_cost": False,
        "charge_crashes": False,
        "scales_small": False,
        "narrow_weights": False,
    },
    3: {"narrow_weights": True},  # even where the default limit was given
}
"""The `ControlOptions` and `FamilyOptions` of Gymnasium problems, up to and with each version."""

_BEFORE_THEY_EXISTED: dict[str, dict[str, Any]] = {
    "mt-cma": {"slow_idle": False},
    "mt-es": {
        "probation": False,
        "fresh_starts": False,
        "starts": 1,
        "shape_rate": 0.0,
        "generations": 0,
        "turns_behind": 1,
    },
    "mfde": {"borrow": "difference", "survival": "one-to-one", "repair": "reflect"},
    "mfea": {"two_objective_rules": "plain"},
    "mmtde": {"scale_from": "all"},
    "emato-mkt": {"strategies": "all", "fixed_amp": 0.3, "skip_nearest": 0},
}
"""The values with which a solver does what it did without them. Every new setting belongs here."""

_RENAMED_KEYS: dict[int, dict[str, str]] = {
    2: {
        r"^judges\[": "selectors[",
        r"^walks\[": "crossings[",
        r"\.checking_steps$": ".racing_effort",
    },
}
"""In checkpoints, after each version: a pattern, and what stands in its place."""
_RENAMED_IN_SOLVERS: dict[int, dict[str, dict[str, str]]] = {
    2: {
        "mt-cma": {r"^solver\.probation$": "solver.grace"},
        "mt-es": {r"^solver\.stalls\.trial_left$": "solver.stalls.restart_left"},
    },
}
_ADDED_KEYS: dict[int, tuple[str, ...]] = {
    1: (r"solver\.paces\[",),
    2: (
        r"selectors\[\d+\]\.champion\.charges$",
        r"solver\.places\[.*\.shape\.factor$",
        r"selectors\[\d+\]\.champion\.change_costs",
    ),
    3: (r"transfer_log\.",),
}
"""Patterns of keys that came after each version. They start as they do in a new run."""
_DROPPED_KEYS: dict[int, dict[str, str]] = {
    2: {"mt-es": r"solver\.places\[.*\.(floor|forgone)$"},
}
"""Patterns of a solver's keys that went after each version, with the rules that used them."""
_COACHED = (
    "running_statistics",
    "alive_bonus",
    "forgiven_falls",
    "short_episodes",
    "episode_count",
)
_COACHED_OVER_RANGES = ("range_episodes", "success_first", "growing_episodes")


def family_defaults(version: int, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that differ from today's, for a call of `gym_family` that was `given` these."""
    defaults: dict[str, Any] = {}
    for last in sorted(_FAMILY_DEFAULTS, reverse=True):
        defaults |= _FAMILY_DEFAULTS[last] if version <= last else {}
    if version <= 2 and given.keys() & {"linear", "running_statistics", "short_episodes"}:
        defaults["pole_preset"] = False  # even their default values made it an ordinary environment
    if version <= 3 and given.get("compiled") not in (None, True):
        defaults["pole_preset"] = False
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
    for name, table in stored.items():
        solver = name.partition("(")[0]  # of a variant
        if (added := _BEFORE_THEY_EXISTED.get(solver)) and isinstance(table, dict):
            lacking = vars(registry.find(solver).settings).keys() - table.keys()
            if lacking <= added.keys():
                settings[name] = table | {key: added[key] for key in added if key in lacking}
    return settings


def table_as_begun(table: Mapping[str, Any], version: int) -> dict[str, Any]:
    """A stored experiment's."""
    problems = [problem_as_begun(each, version) for each in table["problems"]]
    return {**table, "problems": problems, "settings": settings_as_begun(table["settings"])}


State = Mapping[str, np.ndarray]


def checkpoint_as_today(stored: State, version: int, plan: Plan, new: State) -> State:
    """`new` is the state of a run of this plan that has only begun."""
    state = dict(stored)
    for after in range(version, FORMAT_VERSION):
        own = _RENAMED_IN_SOLVERS.get(after, {}).get(plan.solver.name, {})
        for pattern, name in (_RENAMED_KEYS.get(after, {}) | own).items():
            state = {re.sub(pattern, name, key): array for key, array in state.items()}
        if dropped := _DROPPED_KEYS.get(after, {}).get(plan.solver.name):
            state = {key: array for key, array in state.items() if not re.match(dropped, key)}
    if version <= 2:
        state = _with_races(_with_separate_aids(state, plan, new), new)
    added = [each for after, keys in _ADDED_KEYS.items() if after >= version for each in keys]
    return {key: new[key] for key in new if any(re.match(each, key) for each in added)} | state


def _with_separate_aids(stored: State, plan: Plan, new: State) -> dict[str, np.ndarray]:
    """All aids were one "coach" for each group of tasks, and another for each task with ranges."""
    tasks, coaches = plan.problem.tasks, {}
    groups: list[object] = []
    ranged = 0
    for place in range(plan.space.tasks):
        task = tasks[place if place < len(tasks) else 0]
        if isinstance(task, ControlTask) and task.aids.group:
            group = task.aids.group if plan.transfer else place
            groups += [group] * (group not in groups)
            coaches[place, False] = f"coaches[{groups.index(group)}]"
        if isinstance(task, ControlTask) and task.ranges:
            coaches[place, True], ranged = f"range_coaches[{ranged}]", ranged + 1
    state = {key: array for key, array in stored.items() if not re.match("(range_)?coaches", key)}
    for key, array in new.items():
        if match := re.fullmatch(r"aids\.(\w+)@(\d+)\.(\w+)", key):
            coach = coaches.get((int(match[2]), match[1] in _COACHED_OVER_RANGES))
            known = match[1] in _COACHED + _COACHED_OVER_RANGES
            state[key] = stored.get(f"{coach}.{match[3]}", array) if known else array
            if match[3] == "mastery":  # it was NaN before the first generation
                state[key] = np.nan_to_num(state[key])
    return state


def _with_races(stored: State, new: State) -> dict[str, np.ndarray]:
    """Noisy tasks without aids chose a policy in another way. It becomes their champion."""
    state = dict(stored)
    for selector in [key.removesuffix("chosen_at") for key in stored if key.endswith(".chosen_at")]:
        for name in ("chosen_at", "held_out", "promising", "reviewed_at", "validation"):
            state.pop(selector + name, None)
        state = {key: new[key] for key in new if key.startswith(selector)} | state
        state[f"{selector}champion.genes"] = stored[f"{selector}genes"]
    return state
