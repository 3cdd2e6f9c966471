"""The flags that several commands share: one for each option, and those declared here.

A flag's name is the keyword or key that it sets. None means that it was not given.
"""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mtrl.basics.options import Group, declared
from mtrl.tasks.options import ControlOptions, FamilyOptions
from mtrl.tasks.suites.options import SuiteOptions
from mtrl.training.options import RunOptions

Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The directory of a run or study.")]


@dataclass
class _OnlyFlags:
    """What files and Python say in another way, or not at all."""

    poles: list[str] = Group.TASKS.option(
        "Short pole lengths in metres (0.6,0.65,0.7), or ranges such as 0.2..0.85. In a study, "
        "repeat it for more problems.",
        metavar="A,B",
    )
    env: list[str] = Group.TASKS.option(
        "A Gymnasium ID or module:ID. Repeat it for more tasks.", metavar="ID"
    )
    vary: list[str] = Group.TASKS.option(
        "A task for each value, or range such as 8..12. Several give a grid.", metavar="NAME=A,B,C"
    )
    tasks_from: str = Group.TASKS.option("A table with a row for each task.", metavar="FILE.csv")
    keyword: list[str] = Group.TASKS.option(
        "An environment or physics value for all tasks.", metavar="NAME=VALUE"
    )
    config: Path = Group.TASKS.option("An experiment file. Flags override it.", metavar="FILE")
    start_angle: str = Group.POLES.option("Train on random starts within this.", metavar="DEGREES")
    velocities: bool = Group.POLES.option("Whether controllers see velocities (yes).")
    wrappers: list[str] = Group.ENVIRONMENTS.option(
        "Wrap every instance. Repeat it for more.", flag="--wrapper", metavar="MODULE:CLASS"
    )
    problems: str = Group.SUITE.option("Which problems (all).", metavar="1,3-5")
    solver: str = Group.SEARCH.option(
        "See `mtrl list` (--env: mt-es, else mt-cma).", metavar="NAME"
    )
    solvers: list[str] = Group.SEARCH.option(
        "Names, variants such as 'mfea(rmp=0.9)', or 'all' (--env: mt-es, else mt-cma).",
        flag="--solvers --solver",
        metavar="A,B",
    )
    settings: list[str] = Group.SEARCH.option(
        "A solver setting; SOLVER.KEY=VALUE for one solver only. In a study, KEY=A,B,C gives a "
        "variant for each value, and several give a grid.",
        flag="--set",
        metavar="KEY=VALUE",
    )
    time_limit: str = Group.LIMITS.option(
        "End in good order after this long. It can be resumed.", flag="--time", metavar="10m"
    )
    workers: int = Group.RUNNING.option("Cores to use (all).")
    ray: str = Group.RUNNING.option("A Ray cluster's HOST:PORT, or 'local'.", metavar="ADDRESS")
    out: Path = Group.RUNNING.option("A new or empty directory (one under runs/).", metavar="DIR")


_FLAGS = declared(_OnlyFlags, ControlOptions, FamilyOptions, SuiteOptions, RunOptions)


def under(*groups: Group) -> list[str]:
    return [name for name, option in _FLAGS.items() if option.group in groups]


def taking(*names: str, without: Collection[str] = ()) -> Callable[[Any], Any]:
    """Gives a command these flags, which it gets in its `**keywords`."""

    def add(command: Any) -> Any:
        own = [
            p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD
        ]
        own += [_parameter(name) for name in names if name not in without]
        command.__signature__ = inspect.Signature(own)
        command.__annotations__ = {each.name: each.annotation for each in own}
        return command

    return add


def _parameter(name: str) -> inspect.Parameter:
    option, word = _FLAGS[name], name.replace("_", "-")
    kind = option.kind if option.kind in (bool, int, float, Path, list[str]) else str
    spellings = option.flag or (f"--{word}/--no-{word}" if kind is bool else f"--{word}")
    flag = typer.Option(
        *spellings.split(), help=option.help, metavar=option.metavar, show_default=False
    )
    typed = Annotated[kind | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=typed)


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {
            p.name: record for p in self.get_params(ctx) if (record := p.get_help_record(ctx))
        }
        arguments = [p.name for p in self.params if p.param_type_name == "argument"]
        groups = {group.value: under(group) for group in Group}
        for heading, names in {"Arguments": arguments, **groups, "Other": list(records)}.items():
            if rows := [records.pop(name) for name in names if name in records]:
                with formatter.section(heading):
                    formatter.write_dl(rows, col_max=24)
