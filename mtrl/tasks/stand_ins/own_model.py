"""An environment that is made of a `Model` has that as its stand-in."""

import contextlib
import copy
import dis
from collections.abc import Mapping
from types import CodeType
from typing import cast

import numpy as np
from gymnasium.spaces import Box

from mtrl.basics.errors import InputError
from mtrl.tasks.gym.making import Env, Environment
from mtrl.tasks.stand_ins.body_comparison import Watched
from mtrl.tasks.stand_ins.finder import Finder, program_of
from mtrl.tasks.stand_ins.stand_in import StandIn, Unfit
from mtrl_envs.compiler.program import ModelError, check_negations
from mtrl_envs.environments import ModelEnv


class OwnModel(Finder):
    def knows(self, env: Env) -> bool:
        return isinstance(env.unwrapped, ModelEnv)

    def build(self, environment: Environment, env: Env, like: StandIn | None) -> StandIn:
        core = cast(ModelEnv, env.unwrapped)
        if (type(core).step, type(core).reset) != (ModelEnv.step, ModelEnv.reset):
            raise Unfit(f"{type(core).__name__} is a subclass")
        if not isinstance(core.observation_space, Box):
            raise Unfit("its observation_space is not a Box")
        model = copy.copy(core.model)
        return StandIn(model, program_of(model, None if model._bodies else like, clip=True))

    def check(self, stand_in: StandIn, env: Env, drawn: Mapping[str, float], steps: int) -> None:
        model = cast(ModelEnv, env.unwrapped).model
        like = None if model._bodies else stand_in  # `adjust` may change a body's shape
        if drawn and program_of(model, like, clip=True) != stand_in.program:
            if model._bodies:
                raise Unfit("its body's shape or its action_space changes along a range")
            raise Unfit(
                "its action_space, the size of its state, or a number that it derives beforehand, "
                "changes along a range; a @property would be worked out for each episode"
            )
        super().check(stand_in, env, drawn, steps)

    def watch(self, stand_in: StandIn, env: Env, drawn: Mapping[str, float]) -> Watched:
        core = cast(ModelEnv, env.unwrapped)
        bodies = [getattr(core.model, name) for name in core.model._bodies]

        def look() -> tuple[np.ndarray, bool]:
            return core.state, any(body._has_contacts() for body in bodies)

        return Watched(core, core.model, look)


def check_equations(env: Env, compiled: bool) -> None:
    """Tracing names the line of a mistake, which a failed step would not."""
    if not isinstance(env.unwrapped, ModelEnv):
        return
    try:
        if _uses_tilde(type(env.unwrapped.model)):  # others need not see symbols at all
            check_negations(env.unwrapped.model, numbers_too=True)
    except ModelError as error:
        raise InputError(str(error.__cause__)) from None
    if compiled:
        with contextlib.suppress(Unfit):
            program_of(env.unwrapped.model, None, clip=True)


def _uses_tilde(kind: type) -> bool:
    members = [getattr(m, "fget", m) for each in kind.__mro__ for m in vars(each).values()]
    codes = [each.__code__ for each in members if hasattr(each, "__code__")]
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    return any(dis.opmap["UNARY_INVERT"] in code.co_code[::2] for code in codes)
