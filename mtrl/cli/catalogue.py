"""The command that lists what there is to choose from."""

import dataclasses
from typing import Annotated

import typer


def show(
    what: Annotated[
        str | None,
        typer.Argument(metavar="[WHAT]", help="solvers, suites, environments or a solver's name."),
    ] = None,
) -> None:
    """List solvers with their settings, suites and environments."""
    from mtrl_solvers import registry
    from mtrl_solvers.validation import unknown_name

    if what not in (known := (None, "solvers", "suites", "environments", *registry.names())):
        raise unknown_name("thing to list", what, filter(None, known))
    for name in registry.names():
        if what in (None, "solvers", name):
            _solver(name)
    if what in (None, "suites"):
        _suites()
    if what in (None, "environments"):
        _environments()


def _solver(name: str) -> None:
    from mtrl import display
    from mtrl_solvers import registry

    solver, rows = registry.find(name), []
    for field in dataclasses.fields(solver.settings):
        value = getattr(solver.settings, field.name)
        choices = (
            f" ({', '.join(field.metadata['choices'])})" if field.metadata.get("choices") else ""
        )
        shown = f"{value:.4g}" if isinstance(value, float) else str(value).lower()
        rows.append([field.name, shown, field.metadata.get("meaning", "") + choices])
    notes = " (the default)" * (name == registry.DEFAULT) + " (one or two objectives)" * (
        2 in solver.objectives
    )
    about = f"{name}{notes}: {(solver.__doc__ or '').splitlines()[0]}"
    display.show(about, display.table(["setting", "default", "meaning"], rows, names=3), "")


def _suites() -> None:
    from mtrl import display
    from mtrl.suites.tables import SUITES

    rows = [
        [
            name,
            len(suite.problems),
            len(suite.problems[0]),
            1 + bool(suite.problems[0][0].front),
            f"{suite.budget:,}",
        ]
        for name, suite in SUITES.items()
    ]
    display.show(display.table(["suite", "problems", "tasks", "objectives", "budget"], rows), "")


def _environments() -> None:
    import gymnasium

    from mtrl import display
    from mtrl_envs import DoubleCartPoleEnv

    rows = [
        [
            f"mtrl_envs:{name}",
            spec.kwargs.get("short_pole_length", DoubleCartPoleEnv.short_pole_length),
        ]
        for name, spec in gymnasium.registry.items()
        if str(spec.entry_point).startswith("mtrl_envs:")
    ]
    display.show(display.table(["environment", "short pole (m)"], rows))
    display.show("--env also takes any Gymnasium ID with Box or Discrete actions.")
