"""From a model's parameters to the changes of its MuJoCo model."""

import contextvars
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mtrl_envs.bodies import scales
from mtrl_envs.compiler.program import UsageError, is_number
from mtrl_envs.compiler.symbols import Symbol

_adjusting = contextvars.ContextVar("adjusting", default=False)
"""If `adjust` itself asks its body something, the file answers."""


class Setting(NamedTuple):
    """Values of the names in `scales`, and then a change that a model's own parameters make."""

    scales: tuple[tuple[str, float], ...] = ()
    change: Callable[[Any, Any], None] | None = None


@dataclass(frozen=True)
class Settings:
    """From the values of the scales, and then of a model's numbers if it adjusts the body."""

    scales: tuple[str, ...]
    numbers: tuple[str, ...] = ()
    model_class: Any = field(default=None, repr=False)
    others: tuple[tuple[str, Any], ...] = ()

    def __call__(self, values: Sequence[float]) -> Setting:
        own = (*zip(self.numbers, values[len(self.scales) :], strict=True), *self.others)
        adjustment = self.model_class and _Adjustment(self.model_class, own)
        return Setting(tuple(zip(self.scales, values, strict=False)), adjustment)


def settings_of(owner: Any, defaults: Mapping[str, float]) -> tuple[Settings, list[Any]]:
    """For a body with these defaults in the model `owner`. The values may be traced."""
    values = {name: getattr(owner, name, usual) for name, usual in defaults.items()}
    # The parameter is the first body's gravity. That of another keeps its proportion.
    if (first := getattr(owner, "_usual_gravity", own := defaults["gravity"])) != own:
        values["gravity"] = own * (values["gravity"] / first) if first else own + values["gravity"]
    if not hasattr(owner, "adjust") or _adjusting.get():
        return Settings(tuple(values)), list(values.values())
    model_class: Any = type(owner)
    everything = {name: getattr(owner, name) for name in _defaults(model_class)}
    numbers = {k: v for k, v in everything.items() if type(v) in (float, Symbol) or is_number(v)}
    others = tuple((k, v) for k, v in everything.items() if k not in numbers)
    settings = Settings(tuple(values), tuple(numbers), model_class, others)
    return settings, [*values.values(), *numbers.values()]


def grounds_of(owner: Any, defaults: Mapping[str, float]) -> tuple[object, ...]:
    """All that `settings_of` reads. While these are the same objects, so is its answer."""
    model_class: Any = type(owner)
    return _adjusting.get(), *_reader(model_class, *defaults)(owner)


@functools.lru_cache(maxsize=64)
def _reader(model_class: Any, *scales: str) -> Callable[[Any], tuple[object, ...]]:
    own = _defaults(model_class) if hasattr(model_class, "adjust") else ()
    names = [name for name in dict.fromkeys([*scales, *own]) if hasattr(model_class, name)]
    return operator.attrgetter("__class__", "__class__", *names)  # with one, it gives no tuple


@functools.lru_cache(maxsize=64)
def _defaults(model_class: Any) -> dict[str, Any]:
    """Finding them takes longer than a step in MuJoCo."""
    return dict(model_class.defaults())


@dataclass(frozen=True)
class _Adjustment:
    model_class: Any
    parameters: tuple[tuple[str, Any], ...]

    def __call__(self, model: Any, data: Any) -> None:
        usual = _defaults(self.model_class)
        whole = {
            k for k, v in self.parameters if type(usual[k]) is int and is_number(v) and not v % 1
        }
        values = {k: int(v) if k in whole else v for k, v in self.parameters}
        token = _adjusting.set(True)
        try:
            self.model_class(**values).adjust(model)
        except (AttributeError, KeyError) as error:  # MuJoCo's answers to a misspelt name
            raise UsageError(f"{self.model_class.__name__}.adjust failed: {error}") from error
        finally:
            _adjusting.reset(token)
        scales.derive_again(model, data)
