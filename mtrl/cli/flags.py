"""The flags that several commands share, by the heading that --help shows them under.

A flag's name here is the keyword or key that it sets. None means that it was not given.
"""

import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The directory of a run or study.")]
Flags = dict[str, tuple[Any, str, str, str | None]]
"""By name: the type, the spellings, the help, and what the help calls the value."""
_TEXTS = list[str]

TASKS: Flags = {
    "poles": (
        _TEXTS,
        "--poles",
        "Short pole lengths in metres (0.6,0.65,0.7), or ranges such as 0.2..0.85. In a study, "
        "repeat it for more problems.",
        "A,B",
    ),
    "env": (_TEXTS, "--env", "A Gymnasium ID or module:ID. Repeat it for more tasks.", "ID"),
    "vary": (
        _TEXTS,
        "--vary",
        "A task for each value, or range such as 8..12. Several give a grid.",
        "NAME=A,B,C",
    ),
    "tasks_from": (str, "--tasks-from", "A table with a row for each task.", "FILE.csv"),
    "keyword": (
        _TEXTS,
        "--keyword",
        "An environment or physics value for all tasks.",
        "NAME=VALUE",
    ),
    "horizon": (int, "--horizon", "The most steps of an episode (the environment's own).", None),
    "episodes": (
        int,
        "--episodes",
        "Random episodes in an evaluation (poles: 4 or 8, --env: 1, or more if that pays).",
        None,
    ),
    "config": (Path, "--config", "An experiment file. Flags override it.", "FILE"),
}
POLES: Flags = {
    "start_angle": (str, "--start-angle", "Train on random starts within this.", "DEGREES"),
    "velocities": (
        bool,
        "--velocities/--no-velocities",
        "Whether controllers see velocities (yes).",
        None,
    ),
}
ENVIRONMENTS: Flags = {
    "threshold": (float, "--threshold", "The mean return that solves a task.", None),
    "success_at_end": (
        bool,
        "--success-at-end/--success-at-any-step",
        "When a success that the environment reports must hold (at any step).",
        None,
    ),
    "change_cost": (
        float,
        "--change-cost",
        "What the search pays for an action's swing from one bound to the other (0).",
        None,
    ),
    "wrappers": (_TEXTS, "--wrapper", "Wrap every instance. Repeat it for more.", "MODULE:CLASS"),
    "normalise": (bool, "--normalise/--no-normalise", "Normalise observations (yes).", None),
    "running_statistics": (
        bool,
        "--running-statistics/--fixed-statistics",
        "Normalise by what training sees, or by random actions (running).",
        None,
    ),
    "alive_bonus": (
        float,
        "--alive-bonus",
        "Reward for each step alive, which the search leaves out (what is declared).",
        None,
    ),
    "short_episodes": (
        bool,
        "--short-episodes/--no-short-episodes",
        "Let the search end episodes early while that ranks alike (yes).",
        None,
    ),
    "compiled": (
        bool,
        "--compiled/--no-compiled",
        "Train on compiled equations, where there are any (yes).",
        None,
    ),
    "linear": (bool, "--linear/--no-linear", "Inputs also go straight to the outputs (yes).", None),
}
CONTROLLER: Flags = {
    "controller": (str, "--controller", "mlp, recurrent or module:Class.", "KIND"),
    "hidden": (str, "--hidden", "Hidden layer sizes, or 'none' (poles: 10, --env: 8).", "A,B"),
    "bias": (bool, "--bias/--no-bias", "Whether units have biases (poles: no, --env: yes).", None),
    "weight_limit": (float, "--weight-limit", "Weights lie within plus or minus this (6).", None),
}
SUITE: Flags = {
    "problems": (str, "--problems", "Which problems (all).", "1,3-5"),
    "tasks": (int, "--tasks", "Only the first N tasks.", "N"),
    "instances": (str, "--instances", "official (if imported) or generated.", "KIND"),
    "off_centre": (bool, "--off-centre", "Move the optima.", None),
    "tolerance": (float, "--tolerance", "The error that solves a task (1e-8).", None),
}
SEARCH: Flags = {
    "solver": (str, "--solver", "See `mtrl list` (--env: mt-es, else mt-cma).", "NAME"),
    "solvers": (
        _TEXTS,
        "--solvers --solver",
        "Names, or 'all' (--env: mt-es, else mt-cma).",
        "A,B",
    ),
    "settings": (
        _TEXTS,
        "--set",
        "A solver setting; SOLVER.KEY=VALUE for one solver only.",
        "KEY=VALUE",
    ),
    "seed": (int, "--seed", "The seed; in a study, the first (0).", None),
    "seeds": (int, "--seeds", "How many seeds (study: 30, bench: 1).", "COUNT"),
    "transfer": (
        bool,
        "--transfer/--no-transfer",
        "Whether tasks learn from each other (yes).",
        None,
    ),
    "with_controls": (
        bool,
        "--with-controls/--without-controls",
        "Also run each solver without transfer.",
        None,
    ),
    "stepping_stones": (
        bool,
        "--stepping-stones/--no-stepping-stones",
        "Place helper tasks between yours.",
        None,
    ),
    "keep_going": (
        bool,
        "--keep-going/--no-keep-going",
        "Go on improving solved tasks until the budget ends.",
        None,
    ),
    "init_from": (str, "--init-from", "Start from an earlier run's policies.", "DIR"),
}
LIMITS: Flags = {
    "steps": (str, "--steps", "Environment steps in a run, over all tasks.", "2M"),
    "budget": (
        int,
        "--budget",
        "Evaluations in a run, over all tasks. With neither flag, the problem's own.",
        None,
    ),
    "time_limit": (str, "--time", "End in good order after this long. It can be resumed.", "10m"),
    "evaluation_limit": (
        str,
        "--evaluation-limit",
        "An evaluation that takes longer has failed.",
        "30s",
    ),
}
RUNNING: Flags = {
    "workers": (int, "--workers", "Cores to use (all).", None),
    "ray": (str, "--ray", "A Ray cluster's HOST:PORT, or 'local'.", "ADDRESS"),
    "out": (Path, "--out", "A new or empty directory (one under runs/).", "DIR"),
}
GROUPS = {
    "Tasks": TASKS,
    "Suite": SUITE,
    "When to stop": LIMITS,
    "For --env": ENVIRONMENTS,
    "For --poles": POLES,
    "Controller": CONTROLLER,
    "Search": SEARCH,
    "Running": RUNNING,
}


def taking(*groups: Flags, without: Collection[str] = ()) -> Callable[[Any], Any]:
    """Gives a command these flags, which it gets in its `**keywords`."""

    def add(command: Any) -> Any:
        own = [
            p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD
        ]
        for name, (kind, spellings, meaning, value) in (item for g in groups for item in g.items()):
            if name not in without:
                option = typer.Option(
                    *spellings.split(), help=meaning, metavar=value, show_default=False
                )
                typed = Annotated[kind | None, option]  # type: ignore[valid-type]
                own.append(
                    inspect.Parameter(
                        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=typed
                    )
                )
        command.__signature__ = inspect.Signature(own)
        command.__annotations__ = {each.name: each.annotation for each in own}
        return command

    return add


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {
            p.name: record for p in self.get_params(ctx) if (record := p.get_help_record(ctx))
        }
        arguments = [p.name for p in self.params if p.param_type_name == "argument"]
        for heading, names in {"Arguments": arguments, **GROUPS, "Other": list(records)}.items():
            if rows := [records.pop(name) for name in names if name in records]:
                with formatter.section(heading):
                    formatter.write_dl(rows, col_max=24)
