"""The command that lists what there is to choose from."""

import dataclasses
import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from mtrl_solvers import Solver


def show(
    what: Annotated[
        str | None,
        typer.Argument(
            metavar="[WHAT]",
            help="solvers, suites, environments, or a solver as --solver takes it.",
        ),
    ] = None,
) -> None:
    """List solvers with their settings, suites and environments."""
    from mtrl_solvers import registry
    from mtrl_solvers.validation import unknown_name

    if what in registry.names() or (what and ":" in what):
        _solver(registry.find(what))
    elif what not in (kinds := (None, "solvers", "suites", "environments")):
        raise unknown_name("thing to list", what, [*kinds[1:], *registry.names()])
    if what is None:
        _overview_of_solvers()
    for name in registry.names() if what == "solvers" else ():
        _solver(registry.find(name))
    if what in (None, "suites"):
        _suites()
    if what in (None, "environments"):
        _environments()


def _overview_of_solvers() -> None:
    from mtrl.terminal import display
    from mtrl_solvers import registry

    for solver in map(registry.find, registry.names()):
        defaults = " ".join(f"{setting}={default}" for setting, default, _ in _settings(solver))
        indent = " " * 4
        display.show(
            _about(solver),
            textwrap.fill(defaults, 80, initial_indent=indent, subsequent_indent=indent),
        )
    display.show("", "`mtrl list NAME` says what a solver's settings mean.", "")


def _solver(solver: "type[Solver]") -> None:
    from mtrl.terminal import display

    settings = display.table(["setting", "default", "meaning"], _settings(solver), names=3)
    display.show(_about(solver), settings, "")


def _about(solver: "type[Solver]") -> str:
    from mtrl_solvers import registry

    name = solver.name
    notes = " (the default)" if name == registry.DEFAULT else ""
    notes += " (the default for --env)" if name == registry.DEFAULT_FOR_ENVIRONMENTS else ""
    notes += " (one or two objectives)" if 2 in solver.objectives else ""
    summary = (solver.__doc__ or "").partition("\n")[0]
    return f"{name}{notes}: {summary}"


def _settings(solver: "type[Solver]") -> list[tuple[str, str, str]]:
    """Each one's name, default and meaning."""
    settings, rows = solver.settings, []
    for field in dataclasses.fields(settings):
        value, meaning = getattr(settings, field.name), field.metadata.get("meaning", "")
        if choices := field.metadata.get("choices"):
            meaning += f" ({', '.join(choices)})"
        shown = f"{value:.4g}" if isinstance(value, float) else str(value).lower()
        rows.append((field.name, shown, meaning))
    return rows


def _suites() -> None:
    from mtrl.tasks.suites.tables import SUITES
    from mtrl.terminal import display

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

    from mtrl.terminal import display
    from mtrl_envs.double_pole.physics import DoubleCartPole

    rows = [
        [
            f"mtrl_envs:{name}",
            spec.kwargs.get("short_pole_length", DoubleCartPole.short_pole_length),
        ]
        for name, spec in gymnasium.registry.items()
        if str(spec.entry_point).startswith("mtrl_envs:")
    ]
    display.show(display.table(["environment", "short pole (m)"], rows))
    display.show("--env also takes any Gymnasium ID.")
