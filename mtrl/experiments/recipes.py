"""Problems from the `[[problems]]` tables of an experiment file."""

import difflib
from collections.abc import Mapping
from typing import Any

from mtrl.basics.errors import InputError
from mtrl.basics.literals import restored
from mtrl.tasks.problem import Problem
from mtrl_solvers.validation import unknown_name

KINDS = ("poles", "env", "suite", "python")


def kind_of(table: Mapping[str, Any], place: str = "a problem") -> str:
    kinds = [kind for kind in KINDS if kind in table]
    if len(kinds) == 1:
        return kinds[0]
    for key in table if not kinds else ():
        if difflib.get_close_matches(key, KINDS[:3], cutoff=0.7):
            raise InputError(f"{place}: {unknown_name('key', key, KINDS[:3])}")
    raise InputError(f"{place} needs exactly one of the keys poles, env and suite")


def from_version_1(table: Mapping[str, Any]) -> dict[str, Any]:
    """A problem's table as format version 1 wrote it, with its meaning kept."""
    return {"defaults": 1, **table} if "env" in table else dict(table)


def build_problems(table: Mapping[str, Any]) -> list[Problem]:
    options = restored(dict(table))
    kind = kind_of(table)
    what = options.pop(kind)
    if kind == "poles":
        from mtrl.tasks.families.double_pole import double_pole
        from mtrl.tasks.poles.task import check_keywords

        check_keywords(physics := options.pop("physics", {}))
        return [double_pole(what, **physics | options)]
    if kind == "env":
        from mtrl.tasks.families.gym_family import build_family

        return [build_family(what, **options)]
    if kind == "suite":
        from mtrl.tasks.suites.building import suite, table_of

        numbers = options.pop("number", range(1, len(table_of(what).problems) + 1))
        return [
            suite(what, n, **options) for n in ([numbers] if isinstance(numbers, int) else numbers)
        ]
    raise InputError(
        f"the problem {what!r} holds Python objects that no file can; in Python, build it again "
        "and call mtrl.resume(directory, problem)"
    )
