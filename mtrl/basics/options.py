"""An option is a field of a dataclass. Its flag, key, keyword and check all follow from that.

`mtrl --help` reads the declarations, so nothing that they import may import NumPy.
"""

import os
from dataclasses import dataclass, field, fields
from enum import StrEnum
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, get_args

Count = Annotated[int, "also written as 2M"]
Seconds = Annotated[float, "also written as 10m"]
PathText = Annotated[str, "also given as a Path"]

# For a field that is None only until a default is filled in: its users need not test for that.
if TYPE_CHECKING:
    MaybeNone: TypeAlias = Any
else:
    MaybeNone = None


class Group(StrEnum):
    """The headings of --help, in order. ENVIRONMENTS and POLES keep an option to such problems."""

    TASKS = "Tasks"
    SUITE = "Suite"
    LIMITS = "When to stop"
    ENVIRONMENTS = "For --env"
    POLES = "For --poles"
    CONTROLLER = "Controller"
    SEARCH = "Search"
    RUNNING = "Running"

    def option(self, meaning: str, default: Any = None, **details: Any) -> Any:
        """A field that users may set. `details` are further fields of `Option`."""
        return field(default=default, metadata={"group": self, "meaning": meaning, **details})


@dataclass(frozen=True)
class Option:
    annotation: Any
    default: Any
    group: Group
    meaning: str
    within: tuple[float, float] | None = None
    """The least and the most. A number without them is left to be checked where it acts."""
    choices: tuple[str, ...] = ()
    flag: str | None = None
    """If it is not --the-name, or --the-name/--no-the-name."""
    metavar: str | None = None
    always_stored: bool = False
    """Whether it is stored even if nobody chose it. Not for a new option: earlier runs lack it."""
    for_suites: bool = True
    """False for an option of a run that means nothing on benchmark functions."""

    @property
    def kind(self) -> Any:
        """Its type without None, or Any if it has several."""
        kinds = [each for each in get_args(self.annotation | None) if each is not type(None)]
        return kinds[0] if len(kinds) == 1 else Any

    @property
    def help(self) -> str:
        """With the default in parentheses, unless it has its own."""
        if self.default is None or self.meaning.endswith(")."):
            return self.meaning
        shown = ("no", "yes")[self.default] if self.kind is bool else self.default
        return f"{self.meaning.removesuffix('.')} ({shown})."

    def checked(self, name: str, value: Any) -> Any:
        from mtrl.basics import amounts, arguments, limits
        from mtrl_solvers import validation

        kind = self.kind
        if value is None and self.default is None:
            return None
        if kind is bool:
            return arguments.truth(name, value)
        if kind == Count:
            return amounts.count(name, value, limits.MAX_STEPS)
        if kind == Seconds:
            return amounts.seconds(name, value)
        if kind == PathText:
            arguments.path(name, value)
            return os.fspath(value)
        if self.within:
            number: Any = validation.whole_number if kind is int else validation.finite_number
            return number(name, value, *self.within)
        if self.choices and not (isinstance(value, str) and value in self.choices):
            raise validation.unknown_name(f"kind of {name}", value, self.choices)
        return value


@cache
def declared(*classes: type) -> dict[str, Option]:
    """The options of these dataclasses, by name."""
    return {
        each.name: Option(each.type, each.default, **each.metadata)
        for cls in classes
        for each in fields(cls)
        if each.metadata
    }


class Options:
    """The base of a frozen dataclass whose options are checked when it is made."""

    def __post_init__(self) -> None:
        cls: type = type(self)
        for name, each in declared(cls).items():
            object.__setattr__(self, name, each.checked(name, getattr(self, name)))
