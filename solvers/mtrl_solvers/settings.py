"""Solver settings: frozen dataclasses whose fields describe and check themselves."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from mtrl_solvers.validation import InputError, finite_number, unknown_name, whole_number

MAX_POPULATION = 10_000


def setting(
    default: Any,
    meaning: str,
    least: float = 0,
    most: float = 1e6,
    choices: tuple[str, ...] = (),
    *,
    of_transfer: bool = False,
) -> Any:
    """A field of a `Settings` class. Its values must have the type of `default`.

    One that is `of_transfer` changes nothing while transfer is off, so variants share a control.
    """
    limits = {"meaning": meaning, "least": least, "most": most, "choices": choices}
    return field(default=default, metadata=limits | {"of_transfer": of_transfer})


def population_setting(default: int) -> Any:
    return setting(default, "individuals for each task", 2, MAX_POPULATION)


@dataclass(frozen=True)
class Settings:
    """What every solver has. Subclass it as a frozen dataclass to add more."""

    population: int = population_setting(50)

    def __post_init__(self) -> None:
        for each in fields(self):
            value = _checked(each.name, getattr(self, each.name), each.default, each.metadata)
            object.__setattr__(self, each.name, value)

    @classmethod
    def of_transfer(cls) -> list[str]:
        return [each.name for each in fields(cls) if each.metadata.get("of_transfer")]

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A copy with other values. They may be text, as typed on a command line."""
        known = {each.name: each.default for each in fields(self)}
        for name in changes:
            if name not in known:
                raise unknown_name("setting", name, known)
        return replace(self, **{name: _read(changes[name], known[name]) for name in changes})


def _read(value: Any, default: Any) -> Any:
    if not isinstance(value, str) or isinstance(default, str):
        return value
    if isinstance(default, bool):
        return {"true": True, "false": False}.get(value.strip().lower(), value)
    try:
        return type(default)(value)
    except (TypeError, ValueError):
        return value


def _checked(name: str, value: Any, default: Any, limits: Mapping[str, Any]) -> Any:
    bounds = {key: limits[key] for key in ("least", "most") if key in limits}
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r}")
    elif isinstance(default, int):
        return whole_number(name, value, **{key: int(bound) for key, bound in bounds.items()})
    elif isinstance(default, float):
        return finite_number(name, value, **bounds)
    elif limits.get("choices") and value not in limits["choices"]:
        raise unknown_name(f"value of {name}", value, limits["choices"])
    return value
