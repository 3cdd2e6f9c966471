"""Making a Gymnasium environment with some of its parameters changed."""

import contextlib
import dataclasses
import functools
import importlib
import inspect
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium
from gymnasium.envs import registration
from gymnasium.envs.registration import EnvSpec

from mtrl.basics.errors import InputError, missing_extra
from mtrl.basics.limits import MAX_HORIZON
from mtrl.basics.literals import switch
from mtrl.basics.ranges import Range, is_number, read_range, values_at
from mtrl.tasks.gym import attributes, lasting, paths, signals
from mtrl.tasks.gym.robot_files import RobotFiles
from mtrl.tasks.values import variant_name
from mtrl_envs.compiler.program import UsageError
from mtrl_envs.environments import ModelEnv
from mtrl_envs.model import Model
from mtrl_solvers.validation import unknown_name

Env = gymnasium.Env[Any, Any]
DEFAULT_HORIZON = 1_000
_DASHED = re.compile(r"-?[\d.]+[-:\u2013]-?[\d.]+")


@dataclass(frozen=True, eq=False)
class Environment:
    """A recipe that can be sent to a worker, with the environment's class or factory inside."""

    source: EnvSpec | Callable[..., Env]
    values: Mapping[str, Any]
    """Each goes to the constructor if that takes it, and is otherwise set afterwards."""
    wrappers: tuple[Callable[[Env], Env], ...] = ()
    horizon: int | None = None
    """None: the environment's own limit."""
    module: str = ""
    """The module that registers it, and perhaps others that it is made of."""
    needs: EnvSpec | None = None
    """What a factory passes to `gymnasium.make`. A worker may not have registered it."""
    forwarded: frozenset[str] = frozenset()
    """Names that the constructor takes through `**keywords`."""
    added: frozenset[str] = frozenset()
    """Those of `signals.DEFAULTS` that a wrapper adds, since it has none."""
    folder: str | None = None
    """Where keywords' relative paths count from."""
    robots: RobotFiles = dataclasses.field(default_factory=RobotFiles)
    """It is shared with every changed copy."""

    @classmethod
    def of(cls, source: Any) -> "Environment":
        if isinstance(source, str):
            module, _, name = source.rpartition(":")
            found = cls(_loaded(_registered(module, name)), {}, module=module)
        elif isinstance(source, type) and issubclass(source, Model):
            found = cls(source.Env, {})
        elif callable(source):
            found = cls(source, {})
        else:
            raise InputError(
                f"an environment is an ID or a function that makes one, not {source!r}"
            )
        return found.but(robots=RobotFiles(getattr(found.creator, "model_class", None)))

    def for_robot_of(self, values: Mapping[str, Any]) -> "Environment":
        """Where keywords choose a model's robot, with the class that has its parameters."""
        if (general := getattr(self.creator, "model_class", None)) is None:
            return self
        keywords = {**getattr(self.source, "kwargs", {}), **paths.located(values, self.folder)}
        try:
            own = general._for(keywords)
        except UsageError as error:
            raise InputError(str(error)) from None
        if own is general:
            return self
        source = own.Env
        if isinstance(self.source, EnvSpec):
            source = dataclasses.replace(self.source, entry_point=source, vector_entry_point=None)
        return self.but(source=source, robots=RobotFiles(own))

    @property
    def training_values(self) -> Mapping[str, Any]:
        """Those that a model asks for, unless the user gives others."""
        asked = getattr(getattr(self.creator, "model_class", None), "training_values", None)
        return asked if isinstance(asked, Mapping) else {}

    def but(self, **changes: Any) -> "Environment":
        return dataclasses.replace(self, **changes)

    @property
    def name(self) -> str:
        source = self.source
        if isinstance(source, functools.partial) and source.func is gymnasium.make and source.args:
            return str(source.args[0])
        if isinstance(source, EnvSpec):
            return source.id
        return getattr(source, "__name__", "env").strip("<>")

    @property
    def creator(self) -> Any:
        return self.source.entry_point if isinstance(self.source, EnvSpec) else self.source

    @property
    def xml_file(self) -> Any:
        """The value of that keyword, also where it is registered."""
        given = {**getattr(self.source, "kwargs", {}), **paths.located(self.values, self.folder)}
        return given.get("xml_file")

    def __str__(self) -> str:
        return self.name + f" with {variant_name(self.values)}" * bool(self.values)

    def signature(self) -> tuple[dict[str, Any], bool]:
        """The constructor's keywords with their defaults, and whether it takes others too."""
        creator, defaults, takes_more = self.creator, dict[str, Any](), False
        if isinstance(creator, type) and issubclass(creator, ModelEnv):
            return creator.model_class.defaults() | getattr(self.source, "kwargs", {}), False
        for each in creator.__mro__[:-1] if isinstance(creator, type) else [creator]:
            if isinstance(creator, type) and "__init__" not in vars(each):
                continue
            called = vars(each)["__init__"] if isinstance(creator, type) else each
            parameters = inspect.signature(called).parameters.values()
            named = [p for p in parameters if p.name != "self" and "VAR" not in p.kind.name]
            defaults |= {p.name: p.default for p in named if p.name not in defaults}
            if not (takes_more := any(p.kind is p.VAR_KEYWORD for p in parameters)):
                break
        return defaults | getattr(self.source, "kwargs", {}), takes_more

    def with_meanings(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Text such as "no" or "8..12" as the bool or range that it means, by the default."""
        defaults, meant = self.signature()[0], dict(values)
        for name, value in values.items():
            default = defaults.get(name)
            if isinstance(value, str) and isinstance(default, bool):
                meant[name] = switch(name, value)
            elif isinstance(value, str) and is_number(default) and _DASHED.fullmatch(value):
                raise InputError(
                    f"{name}: {value!r} is no number; a range has two dots, as in 8..12"
                )
            elif not isinstance(default, str | bool):
                meant[name] = read_range(value, name)
            elif isinstance(value, Range):
                raise InputError(f"{name} is not a number, so it takes no range")
        return meant

    @functools.cached_property
    def split_values(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The constructor's keywords, and the attributes."""
        names = self.signature()[0].keys() | self.forwarded
        keywords = {name: value for name, value in self.values.items() if name in names}
        return keywords, {k: v for k, v in self.values.items() if k not in names | self.added}

    @property
    def signal_values(self) -> dict[str, Any]:
        return {name: value for name, value in self.values.items() if name in self.added}

    def make(self, render_mode: str | None = None) -> Env:
        """As from `gymnasium.make`, but without the checking wrappers, which only cost time."""
        keywords, later = self.split_values
        with self.robots.in_place_of(self.xml_file):
            env = self._construct(paths.located(keywords, self.folder), render_mode)
        try:
            self.set_attributes(env.unwrapped, later)
            for wrapper in self.wrappers:
                if not isinstance(wrapped := wrapper(env), gymnasium.Env):
                    raise InputError(f"a wrapper gave {wrapped!r}, not a gymnasium.Env")
                env = wrapped
            env = signals.wrapped(env, self.signal_values)
        except BaseException:
            env.close()
            raise
        return env

    def _construct(self, keywords: dict[str, Any], render_mode: str | None) -> Env:
        if self.module:
            importlib.import_module(self.module)
        if isinstance(self.source, EnvSpec):
            lean = dataclasses.replace(self.source, order_enforce=False, disable_env_checker=True)
            keywords |= {"render_mode": render_mode} if render_mode else {}
            return gymnasium.make(lean, self.horizon, **keywords)
        if self.needs is not None:
            gymnasium.registry.setdefault(self.needs.id, self.needs)
        names, takes_more = self.signature()
        env = None
        if render_mode and (takes_more or "render_mode" in names):
            with contextlib.suppress(TypeError):
                env = self.source(**keywords | {"render_mode": render_mode})
        env = self.source(**keywords) if env is None else env
        if not isinstance(env, gymnasium.Env):
            raise InputError(f"{self.name} gave {env!r}, not a gymnasium.Env")
        if render_mode and env.render_mode is None:  # most read it only when they draw
            env.unwrapped.render_mode = render_mode
        return gymnasium.wrappers.TimeLimit(env, self.horizon) if self.horizon else env

    def set_attributes(self, core: Any, values: Mapping[str, Any]) -> None:
        known = attributes.settable(core) if values else []
        for name in values:
            if name not in known:
                names = dict.fromkeys([*self.signature()[0], *known, *signals.DEFAULTS])
                hint = "; a model's are its class attributes that hold one number, bool or text"
                unknown = unknown_name(f"parameter of {self.name}", name, names)
                raise InputError(f"{unknown}{hint * isinstance(core, ModelEnv)}")
        attributes.set_attributes(core, values)
        lasting.remember(core, values)

    def opened(self) -> Env:
        """`make`, with any failure as a wrong input. Use it in a `with` statement."""
        try:
            return self.make()
        except InputError:
            raise
        except Exception as error:
            raise _cannot_make(self, error) from error

    def first_opened(self) -> tuple["Environment", Env]:
        """An instance, and this recipe with what making it has shown."""
        names, takes_more = self.signature()
        unknown = self.values.keys() - names
        added = frozenset(name for name in unknown & signals.DEFAULTS.keys() if self._lacks(name))
        recipe = self.but(added=added, forwarded=frozenset(unknown - added if takes_more else ()))
        while True:
            try:
                env = recipe.opened()
            except InputError as error:
                named = re.findall(r"unexpected keyword argument '(.+?)'", str(error))
                if not (refused := recipe.forwarded.intersection(named)):
                    raise
            else:
                if not (refused := recipe._swallowed(env.unwrapped)):
                    break
                env.close()
            recipe = recipe.but(forwarded=recipe.forwarded - refused)
        inner = env.unwrapped.spec
        if not isinstance(self.source, EnvSpec) and inner and inner.id in gymnasium.registry:
            recipe = recipe.but(needs=_loaded(gymnasium.spec(inner.id)))
        return recipe, env

    def _lacks(self, name: str) -> bool:
        """Whether one of the signals' names is no attribute, and no keyword that has an effect."""
        others = {key: value for key, value in self.values.items() if key not in signals.DEFAULTS}
        try:
            plain, env = self.but(values=others).first_opened()
        except InputError:  # it may need the name; if not, the same fault will be named again
            return False
        unusual = {name: int(signals.DEFAULTS[name]) + 1}
        given = plain.but(values=others | unusual, forwarded=plain.forwarded | {name})
        with contextlib.closing(env):
            if name in attributes.numeric_attributes(env.unwrapped):
                return False
            if not self.signature()[1]:
                return True
            try:
                with contextlib.closing(given.make()) as other:
                    return not hasattr(other.unwrapped, name) and signals.move_alike(env, other)
            except Exception as error:
                return "unexpected keyword argument" in str(error)

    def taking(self, values: Mapping[str, Any]) -> "Environment":
        """With other values. If one has a new name, making it shows how that is to be passed."""
        changed = self.but(values=values)
        if values.keys() <= self.values.keys():
            return changed
        known, env = self.but(values=values_at(values, 0.5)).first_opened()
        env.close()
        return known.but(values=values)

    def _swallowed(self, core: Any) -> frozenset[str]:
        """Forwarded names whose attribute is what it would have been without them."""
        numbers = self.forwarded.intersection(attributes.numeric_attributes(core))
        doubted = {name for name in numbers if getattr(core, name) != self.values[name]}
        if doubted:
            others = {name: value for name, value in self.values.items() if name not in doubted}
            with contextlib.suppress(InputError), self.but(values=others).opened() as plain:
                usual = plain.unwrapped
                return frozenset(n for n in doubted if getattr(usual, n, None) == getattr(core, n))
        return frozenset()

    def own_limit(self, env: Env) -> int | None:
        """The most steps of an episode that the environment comes with."""
        if isinstance(self.source, EnvSpec) and self.source.max_episode_steps:
            return self.source.max_episode_steps
        limits = time_limits(env)
        if self.horizon in limits:  # the limit that we added
            limits.remove(self.horizon)
        return min(limits, default=None)

    def threshold(self, env: Env) -> "Threshold | None":
        """The one that the environment is registered with."""
        spec = self.source if isinstance(self.source, EnvSpec) else env.unwrapped.spec
        if spec is None or spec.reward_threshold is None:
            return None
        registered = spec if spec is self.source else gymnasium.registry.get(spec.id, spec)
        steps = min([*time_limits(env), self.horizon or MAX_HORIZON])
        meant = registered.max_episode_steps or self.own_limit(env) or steps
        return Threshold(spec.reward_threshold, meant, steps)


class Threshold(NamedTuple):
    value: float
    meant_for: int
    """The most steps of the episodes for which it was registered."""
    steps: int
    """The most that they have now."""


def time_limits(env: Env) -> list[int]:
    limiting = (each for each in layers(env) if isinstance(each, gymnasium.wrappers.TimeLimit))
    return [each._max_episode_steps for each in limiting]


def layers(env: Env) -> list[Env]:
    """The wrappers from the outside in, and then the environment itself."""
    return [env, *layers(env.env)] if isinstance(env, gymnasium.Wrapper) else [env]


def _cannot_make(environment: Environment, error: Exception) -> InputError:
    return _lacking(environment.name, error) or InputError(f"cannot make {environment}: {error}")


def _lacking(name: str, error: Exception) -> InputError | None:
    missing = isinstance(error, gymnasium.error.DependencyNotInstalled)
    extras = [extra for extra in ("box2d", "mujoco") if missing and extra in str(error).lower()]
    return missing_extra(name, extras[0]) if extras else None


def _registered(module: str, name: str) -> EnvSpec:
    try:
        if module:
            importlib.import_module(module)
        space, bare, version = registration.parse_env_id(name)
        if version is None and name not in gymnasium.registry:
            name = registration.get_env_id(
                space, bare, registration.find_highest_version(space, bare)
            )
        spec = gymnasium.spec(name)
    except (gymnasium.error.Error, ImportError, TypeError, ValueError) as error:
        hint = "; name the module without .py" * module.endswith(".py")
        if isinstance(getattr(sys.modules.get(module), name, None), type):
            hint = f"; {name} is a class, so register it and give its ID"
        raise InputError(f"cannot find the environment {name!r}: {error}{hint}") from None
    if spec.entry_point is None:
        raise InputError(
            f"{name} is only a vector environment; name a single one, and vary what sets its task"
        )
    return spec


def _loaded(spec: EnvSpec) -> EnvSpec:
    """With classes in place of their names, which a worker might not be able to import."""
    try:
        entries: dict[str, Any] = {
            field: registration.load_env_creator(entry)
            for field in ("entry_point", "vector_entry_point")
            if isinstance(entry := getattr(spec, field), str)
        }
    except (gymnasium.error.Error, ImportError, AttributeError, ValueError) as error:
        unknown = InputError(f"cannot find the environment {spec.id!r}: {error}")
        raise _lacking(spec.id, error) or unknown from None
    return dataclasses.replace(spec, **entries)
