"""What it takes to find a stand-in for one kind of environment."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Integral

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.tasks.gym.making import Env, Environment
from mtrl.tasks.stand_ins.body_comparison import Watched, compare_with_mujoco
from mtrl.tasks.stand_ins.comparison import compare_steps
from mtrl.tasks.stand_ins.stand_in import StandIn, Unfit
from mtrl_envs.compiler.program import (
    Actions,
    InexactError,
    ModelError,
    Program,
    UsageError,
    numbers_of,
)
from mtrl_envs.model import Model
from mtrl_envs.trial import checked_trace


class Finder(ABC):
    """Its methods get an open instance, and raise `Unfit` with the reason if it will not do."""

    option = "compiled"
    """The field of `FamilyOptions` that allows it."""

    @abstractmethod
    def knows(self, env: Env) -> bool:
        """Whether the environment is of its kind, so that a user is told if none is found."""

    @abstractmethod
    def build(self, environment: Environment, env: Env, like: StandIn | None) -> StandIn:
        """`env` is at the middle of any range of `environment`. `like` is a relative's."""

    def check(self, stand_in: StandIn, env: Env, drawn: Mapping[str, float], steps: int) -> None:
        """Compare the stand-in with `env`. `drawn` has the values of the ranges in `env`."""
        if stand_in.program.calls:
            compare_with_mujoco(stand_in.program, self.watch(stand_in, env, drawn), steps)
        else:
            compare_steps(stand_in, env, drawn, steps)

    def watch(self, stand_in: StandIn, env: Env, drawn: Mapping[str, float]) -> Watched:
        """For a stand-in that has a body."""
        raise NotImplementedError


def program_of(model: Model, like: StandIn | None, clip: bool) -> Program:
    """That of `like` if it must be the same, since tracing takes a while."""

    def built_in(each: Model, pinned: Mapping[str, str]) -> object:
        others = sorted(each.parameters().keys() - (numbers_of(each).keys() - pinned.keys()))
        bounds = [getattr(each.action_space, end, np.zeros(0)).tolist() for end in ("low", "high")]
        return (
            type(each),
            np.size(copy.copy(each).start(np.random.default_rng(0))),
            Actions.of(each.action_space),
            clip and bounds,
            {k: getattr(each, k) for k in others},
        )

    if like is not None and vars(model).keys() <= model.defaults().keys():
        pinned = like.program.pinned
        alike = repr(built_in(model, pinned)) == repr(built_in(like.model, pinned))
        if alike and _whole_numbers(like.model) <= _whole_numbers(model):
            return like.program
    try:
        return checked_trace(model, clip)
    except InexactError as error:
        raise Unfit(str(error)) from None
    except UsageError as error:
        raise InputError(str(error)) from None
    except ModelError as error:
        raise InputError(f"{error} (--no-compiled does without compiling)") from None


def _whole_numbers(model: Model) -> set[str]:
    """A program may rely on their being whole."""
    return {name for name, value in model.parameters().items() if isinstance(value, Integral)}
