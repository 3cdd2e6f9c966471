"""A model whose robot is a keyword."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self, cast

import numpy as np

from mtrl_envs.bodies import digests, loading
from mtrl_envs.bodies.body import Body
from mtrl_envs.compiler.program import UsageError
from mtrl_envs.legged.legs import Legs
from mtrl_envs.model import Model

_CHOOSING = ("xml_file", "keyframe", "trunk", "feet", "contacts")


class Legged(Model):
    """A task for any legged robot. Each robot gets a subclass, with its `body` and its `legs`.

    Keywords:
        xml_file: MJCF with a floor, or URDF.
        keyframe: the pose in which it stands. The default is "home", or else the first.
        trunk: the body with the free joint, if the file has several robots.
        feet: names of geoms, bodies or sites. The default is whatever is lowest in that pose.
        contacts: "all", or "ground" to leave out the robot's contacts with itself.
    """

    xml_file: Any = None
    keyframe: Any = None
    trunk: Any = None
    feet: Any = None
    contacts = "all"
    body: Body
    legs: Legs
    _general: ClassVar[Any] = None
    """In a robot's own class, the one that it was made from."""

    @classmethod
    def suited_to(cls, legs: Legs) -> Mapping[str, Any]:
        """Class attributes that depend on the robot. They replace only what is missing or None."""
        return {}

    def __new__(cls, **parameters: Any) -> Self:
        model = object.__new__(cls._for(parameters))
        if not isinstance(model, cls):  # Python would not
            model.__init__(**parameters)  # type: ignore[misc]
        return model

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**{name: _frozen(value) for name, value in parameters.items()})

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _CHOOSING:
            raise UsageError(f"{name} chooses the robot, so make a new environment to change it")
        super().__setattr__(name, _frozen(value))

    def draw(self, state: Any) -> Any:
        return self.body.draw(state)

    @classmethod
    def _for(cls, keywords: Mapping[str, Any]) -> type[Self]:
        chosen = {name: _frozen(keywords.get(name, getattr(cls, name))) for name in _CHOOSING}
        if cls._general and all(value == getattr(cls, name) for name, value in chosen.items()):
            return cls
        if not isinstance(file := chosen["xml_file"], str | Path):
            raise UsageError(
                f"{cls.__name__} needs the keyword xml_file, the path of a robot's file"
            )
        if chosen["contacts"] not in ("all", "ground"):
            raise UsageError(f"contacts is all or ground, not {chosen['contacts']!r}")
        general: Any = cls._general or cls
        path = loading.find(file, None)
        return cast(type[Self], _subclass(general, path, digests.of_text(path), *chosen.items()))


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list | np.ndarray) else value


@functools.lru_cache(maxsize=16)
def _subclass(general: type[Legged], path: Path, _digest: str, *keywords: tuple[str, Any]) -> Any:
    chosen = dict(keywords)
    feet = chosen["feet"].split(",") if isinstance(chosen["feet"], str) else chosen["feet"]
    contacts = chosen["contacts"] == "all" or chosen["contacts"]
    legs = Legs(path, chosen["keyframe"], chosen["trunk"], feet, contacts)
    suited = {k: v for k, v in general.suited_to(legs).items() if getattr(general, k, None) is None}
    own = {"_general": general, "body": legs.body, "legs": legs, "__module__": general.__module__}
    return type(general.__name__, (general,), suited | chosen | own)
