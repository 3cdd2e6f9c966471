"""Making a Gymnasium environment with some of its parameters changed."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec, load_env_creator

from mtrl.basics.errors import InputError
from mtrl_solvers.validation import finite_number, unknown_name

_READ_AT_EVERY_STEP = {
    "CartPoleEnv": {"gravity", "masscart", "masspole", "length", "force_mag", "tau"},
    "PendulumEnv": {"m", "l", "dt", "max_torque"},
    "AcrobotEnv": {"LINK_LENGTH_1", "LINK_MOI"}
    | {f"LINK_{name}_{link}" for name in ("MASS", "COM_POS") for link in (1, 2)},
    "MountainCarEnv": {"force", "gravity"},
    "Continuous_MountainCarEnv": {"power"},
}
"""Attributes of Gymnasium's own environments that are safe to set, after `_mend`."""
_MUJOCO = ("gravity", "mass_scale")


@dataclass(frozen=True, eq=False)
class Environment:
    """A recipe that can be sent to a worker, with the environment's class or factory inside."""

    source: EnvSpec | Callable[..., gymnasium.Env[Any, Any]]
    values: Mapping[str, Any]
    """Each goes to the constructor if that takes it, and is otherwise set afterwards."""
    needs: EnvSpec | None = None
    """What a factory passes to `gymnasium.make`. A worker may not have registered it."""

    @classmethod
    def from_factory(
        cls, factory: Any, values: Mapping[str, Any], trial: Mapping[str, Any]
    ) -> "Environment":
        """`trial` are values with which the factory can be called."""
        first, second = (cls(factory, trial).make() for _ in range(2))
        if first.unwrapped is second.unwrapped:
            raise InputError("a factory must make a new environment at each call, not return one")
        inner = first.unwrapped.spec
        for env in (first, second):
            env.close()
        known = inner is not None and inner.id in gymnasium.registry
        return cls(factory, values, _loaded(gymnasium.spec(inner.id)) if inner and known else None)

    @classmethod
    def registered(cls, name: str, values: Mapping[str, Any]) -> "Environment":
        try:
            module, _, env_id = name.rpartition(":")
            if module:
                __import__(module)
            return cls(_loaded(gymnasium.spec(env_id)), values)
        except (gymnasium.error.Error, ImportError, AttributeError, ValueError) as error:
            raise InputError(f"cannot find the environment {name!r}: {error}") from None

    @property
    def name(self) -> str:
        source = self.source
        return (
            source.id
            if isinstance(source, EnvSpec)
            else getattr(source, "__name__", "env").strip("<>")
        )

    @property
    def creator(self) -> Any:
        return self.source.entry_point if isinstance(self.source, EnvSpec) else self.source

    def keyword_names(self) -> list[str]:
        creator, names = self.creator, []
        for each in creator.__mro__[:-1] if isinstance(creator, type) else [creator]:
            parameters = inspect.signature(
                each.__init__ if inspect.isclass(each) else each
            ).parameters
            kinds = {name: parameter.kind.name for name, parameter in parameters.items()}
            names += [name for name in kinds if name != "self" and "VAR" not in kinds[name]]
            if "VAR_KEYWORD" not in kinds.values():
                break
        return [*dict.fromkeys([*names, *getattr(self.source, "kwargs", {})])]

    def split_values(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The constructor's keywords, and the attributes."""
        names = self.keyword_names()
        keywords = {name: value for name, value in self.values.items() if name in names}
        return keywords, {name: value for name, value in self.values.items() if name not in names}

    def make(self, render_mode: str | None = None) -> gymnasium.Env[Any, Any]:
        """Without the checking wrappers and the time limit, which only cost time here."""
        keywords, attributes = self.split_values()
        if render_mode is not None:
            keywords["render_mode"] = render_mode
        if isinstance(self.source, EnvSpec):
            lean = {"max_episode_steps": None, "order_enforce": False, "disable_env_checker": True}
            env = gymnasium.make(dataclasses.replace(self.source, **lean), **keywords)  # type: ignore[arg-type]
        else:
            if self.needs is not None:
                gymnasium.registry.setdefault(self.needs.id, self.needs)
            env = self.source(**keywords)
        if not isinstance(env, gymnasium.Env):
            raise InputError(f"{self.name} gave {env!r}, not a gymnasium.Env")
        self.set_attributes(env.unwrapped, attributes)
        return env

    def set_attributes(self, core: Any, attributes: Mapping[str, Any]) -> None:
        for name, value in attributes.items():
            if name in _MUJOCO and _is_mujoco(core):
                _set_in_mujoco(core, name, finite_number(name, value, 1e-9 * (name != "gravity")))
            elif name in _numeric_attributes(core):
                finite_number(name, value)
                setattr(core, name, value)
            else:
                known = [
                    *self.keyword_names(),
                    *_MUJOCO * _is_mujoco(core),
                    *_numeric_attributes(core),
                ]
                raise unknown_name(f"parameter of {self.name}", name, dict.fromkeys(known))
        if attributes and _is_gymnasiums(core):
            _mend(core, attributes)

    def warn_of_unknown_attributes(self, core: Any) -> None:
        safe = (
            _READ_AT_EVERY_STEP.get(type(core).__name__, set()) if _is_gymnasiums(core) else set()
        )
        for name in self.split_values()[1].keys() - safe - set(_MUJOCO * _is_mujoco(core)):
            warnings.warn(
                f"{name} is set on {self.name} after it is made, so anything that its constructor "
                "derives from it keeps the old value; a constructor keyword is safer",
                stacklevel=2,
            )


def _loaded(spec: EnvSpec) -> EnvSpec:
    """With classes in place of their names, which a worker might not be able to import."""
    entries: dict[str, Any] = {
        field: load_env_creator(entry)
        for field in ("entry_point", "vector_entry_point")
        if isinstance(entry := getattr(spec, field), str)
    }
    return dataclasses.replace(spec, **entries)


def _is_gymnasiums(core: Any) -> bool:
    return type(core).__module__.startswith("gymnasium.")


def _is_mujoco(core: Any) -> bool:
    return hasattr(getattr(core, "model", None), "body_mass")


def _numeric_attributes(core: Any) -> list[str]:
    found = {name: inspect.getattr_static(core, name) for name in dir(core) if name[0] != "_"}
    return [
        name
        for name, value in found.items()
        if isinstance(value, Real) and not isinstance(value, bool)
    ]


def _mend(core: Any, attributes: Mapping[str, Any]) -> None:
    """Work out again what the constructor derived."""
    if type(core).__name__.startswith("CartPole"):
        core.total_mass = attributes.get("total_mass", core.masspole + core.masscart)
        core.polemass_length = attributes.get("polemass_length", core.masspole * core.length)
    if type(core).__name__ == "PendulumEnv":
        core.action_space = gymnasium.spaces.Box(
            -core.max_torque, core.max_torque, (1,), np.float32
        )


def _set_in_mujoco(core: Any, name: str, value: float) -> None:
    import mujoco

    if name == "gravity":
        core.model.opt.gravity[2] = -value
    else:
        core.model.body_mass[:] *= value
        core.model.body_inertia[:] *= value
        mujoco.mj_setConst(core.model, core.data)
