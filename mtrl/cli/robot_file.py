"""The command that checks a robot's file."""

import enum
from pathlib import Path
from typing import Annotated

import typer


class Contacts(enum.StrEnum):
    ALL = "all"
    GROUND = "ground"
    NONE = "none"


def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="MJCF or URDF.")],
    keyframe: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The pose to start from. Default: home, or the first."),
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(metavar="N", help="MuJoCo's time steps in one step. Default: 20 ms of them."),
    ] = None,
    contacts: Annotated[
        Contacts, typer.Option(help="With ground, a robot's contacts with itself are left out.")
    ] = Contacts.ALL,
    free_base: Annotated[
        bool, typer.Option("--free-base", help="Let the first link of a URDF file move freely.")
    ] = False,
    floor: Annotated[bool, typer.Option("--floor", help="Add a plane at a height of 0.")] = False,
) -> None:
    """Say whether a robot's file compiles, or what stands in the way."""
    from mtrl.tasks.stand_ins.file_check import check_file
    from mtrl.terminal.robot_file import show_finding

    which = {Contacts.ALL: True, Contacts.NONE: False}.get(contacts, contacts.value)
    found = check_file(
        file, keyframe, steps, contacts=which, free_base=free_base or None, floor=floor
    )
    show_finding(str(file), found)
    raise typer.Exit(int(bool(found.obstacles)))
