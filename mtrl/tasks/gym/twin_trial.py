"""Finding the model that an environment equals, by holding the two against each other."""

import contextlib
import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import wrappers

from mtrl.basics.errors import InputError
from mtrl.basics.ranges import ranges_in, values_at
from mtrl.tasks.gym.episodes import SUCCESS_KEYS, number
from mtrl.tasks.gym.making import Env, Environment, layers
from mtrl.tasks.gym.twin import Twin
from mtrl_envs.classic import MODELS
from mtrl_envs.compiler.program import Actions, InexactError, ModelError, Program, numbers_of, trace
from mtrl_envs.environments import ModelEnv
from mtrl_envs.model import Model

THOROUGH, BRIEF = 300, 30
"""Steps of a trial."""
_HARMLESS = (wrappers.TimeLimit, wrappers.OrderEnforcing, wrappers.PassiveEnvChecker)
_LEAST_CHANGE = 16  # in the gaps between float32 numbers


class Unfit(Exception):
    """Why an environment's model cannot stand in for it."""


def _name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def has_model(env: Env) -> bool:
    core = env.unwrapped
    return isinstance(core, ModelEnv) or any(_name(each) in MODELS for each in type(core).__mro__)


def check_equations(env: Env) -> None:
    """Tracing names the line of a mistake, which a failed step would not."""
    if isinstance(env.unwrapped, ModelEnv):
        with contextlib.suppress(Unfit):
            _program(env.unwrapped.model, None)


def find_twin(environment: Environment, steps: int, like: Twin | None = None) -> Twin:
    """For an environment that `has_model`. The program of `like` is used again if it can be."""
    values, ranges = environment.values, ranges_in(environment.values)
    with environment.but(values=values_at(values, 0.5)).opened() as env:
        model = _model_of(environment, env)
        twin = Twin(model, _program(model, like))
        _compare(twin, env, {}, steps)
    for name in ranges.keys() & twin.program.pinned.keys():
        raise Unfit(f"{twin.program.pinned[name]} needs one value of {name}, and not a range")
    for share in (0.0, 0.37, 1.0) if ranges else ():
        with environment.but(values=values_at(values, share)).opened() as env:
            core = env.unwrapped
            if isinstance(core, ModelEnv) and _program(core.model, twin) != twin.program:
                raise Unfit(
                    "its action_space, or a number that it derives beforehand, changes along a "
                    "range; a @property would be worked out for each episode"
                )
            _compare(twin, env, values_at(ranges, share), steps // 3)
    return twin


def _model_of(environment: Environment, env: Env) -> Model:
    (*outer, core), values = layers(env), environment.values
    for layer in outer:
        if type(layer) not in _HARMLESS:
            raise Unfit(f"it has the wrapper {type(layer).__name__}")
        if getattr(layer, "_max_episode_steps", np.inf) < (environment.horizon or 0):
            raise Unfit("it has a shorter time limit of its own")
    if vars(core).keys() & {"step", "reset"}:
        raise Unfit("its methods have been replaced")
    if isinstance(core, ModelEnv) and (type(core).step, type(core).reset) == (
        ModelEnv.step,
        ModelEnv.reset,
    ):
        return copy.copy(core.model)
    if (kind := MODELS.get(_name(type(core)))) is None:
        raise Unfit(f"{type(core).__name__} is a subclass")
    # What Gymnasium has derived from the middle of a range would not hold for the rest of it.
    derived = {k for k, default in kind.defaults().items() if default is None and ranges_in(values)}
    names = kind.defaults().keys() - (derived - values.keys())
    try:
        return kind(**{k: getattr(core, k if hasattr(core, k) else f"_{k}") for k in names})
    except (AttributeError, ValueError) as error:
        raise Unfit(f"its parameters are not the known ones ({error})") from None


def _program(model: Model, like: Twin | None) -> Program:
    clip = type(model) not in MODELS.values()  # those do it themselves, where Gymnasium's do

    def built_in(each: Model, pinned: Mapping[str, str]) -> object:
        others = sorted(each.parameters().keys() - (numbers_of(each).keys() - pinned.keys()))
        bounds = [getattr(each.action_space, end, np.zeros(0)).tolist() for end in ("low", "high")]
        return (
            type(each),
            Actions.of(each.action_space),
            clip and bounds,
            {k: getattr(each, k) for k in others},
        )

    if like is not None and vars(model).keys() <= model.defaults().keys():
        pinned = like.program.pinned
        if repr(built_in(model, pinned)) == repr(built_in(like.model, pinned)):
            return like.program
    try:
        return trace(model, clip)
    except InexactError as error:
        raise Unfit(str(error)) from None
    except ModelError as error:
        raise InputError(f"{error} (--no-compiled does without compiling)") from None


def _compare(twin: Twin, env: Env, drawn: Mapping[str, float], steps: int) -> None:
    """Gymnasium's own are put in random states, since random actions reach few of them."""
    core: Any = env.unwrapped
    program, numbers, rng = twin.program, twin.numbers | dict(drawn), np.random.default_rng(0)
    actions, reach = copy.deepcopy(env.action_space), getattr(twin.model, "_reach", None)
    actions.seed(0)
    seeds, starts, states, chosen, outcomes, ended = [], [], [], [], [], True
    try:
        with warnings.catch_warnings(action="ignore"):
            for step in range(steps):
                if ended or step % 50 == 0:
                    seeds.append(step)
                    starts.append(np.ravel(env.reset(seed=step)[0]))
                if reach is not None:
                    core.state = rng.uniform(*reach)
                states.append(np.array(core.state, dtype=float))
                chosen.append(np.ravel(action := actions.sample()))
                seen, reward, ended, truncated, info = core.step(action)
                said = [info[key] for key in SUCCESS_KEYS if key in info]
                outcomes.append([*np.ravel(seen), number(reward), ended, *said, truncated])
        before, everywhere = (
            np.transpose(states),
            {k: np.full(len(seeds), v) for k, v in drawn.items()},
        )
        leaves = {"parameter": numbers, "state": before, "action": np.transpose(chosen) * 1.0}
        after = program.values(program.after, steps, **leaves)
        seen = program.values(program.observation, steps, parameter=numbers, state=after)
        ours = np.vstack([seen, program.values(program.outcome, steps, **leaves), np.zeros(steps)])
        begun = twin.starts(np.array(seeds), everywhere).T
        first = program.values(program.observation, len(seeds), parameter=numbers, state=begun)
        same = _close(ours.T, outcomes) and _close(first.T, starts)
    except Exception as error:
        raise Unfit(f"a trial beside its equations failed with {error!r}") from error
    if not same:
        raise Unfit("it differed from its equations in a trial")
    if reach is None:
        _check_precision(before, after, program.at_rest)


def _close(ours: np.ndarray, theirs: Any) -> bool:
    same_shape = ours.shape == np.shape(theirs)
    return same_shape and np.allclose(ours, np.array(theirs, float), 1e-5, 1e-7, equal_nan=True)


def _check_precision(before: np.ndarray, after: np.ndarray, at_rest: float) -> None:
    change, size = abs(after - before).max(axis=1), abs(after).max(axis=1)
    gap = np.maximum(size * np.finfo(np.float32).eps, at_rest)
    for place in np.flatnonzero((change > 1e-12 * size) & (change < _LEAST_CHANGE * gap)):
        raise Unfit(
            f"float32 would lose the changes of {change[place]:.2g} in state[{place}], which is "
            f"{size[place]:.3g}; measure it from another zero or in another unit"
        )
