"""An environment that is made of a `Model` has that as its stand-in."""

import contextlib
import copy
from collections.abc import Mapping
from typing import cast

from mtrl.tasks.gym.making import Env, Environment
from mtrl.tasks.stand_ins.finder import Finder, program_of
from mtrl.tasks.stand_ins.stand_in import StandIn, Unfit
from mtrl_envs.environments import ModelEnv


class OwnModel(Finder):
    def knows(self, env: Env) -> bool:
        return isinstance(env.unwrapped, ModelEnv)

    def build(self, environment: Environment, env: Env, like: StandIn | None) -> StandIn:
        core = cast(ModelEnv, env.unwrapped)
        if (type(core).step, type(core).reset) != (ModelEnv.step, ModelEnv.reset):
            raise Unfit(f"{type(core).__name__} is a subclass")
        model = copy.copy(core.model)
        return StandIn(model, program_of(model, like, clip=True))

    def check(self, stand_in: StandIn, env: Env, drawn: Mapping[str, float], steps: int) -> None:
        model = cast(ModelEnv, env.unwrapped).model
        if drawn and program_of(model, stand_in, clip=True) != stand_in.program:
            raise Unfit(
                "its action_space, or a number that it derives beforehand, changes along a "
                "range; a @property would be worked out for each episode"
            )
        super().check(stand_in, env, drawn, steps)


def check_equations(env: Env) -> None:
    """Tracing names the line of a mistake, which a failed step would not."""
    if isinstance(env.unwrapped, ModelEnv):
        with contextlib.suppress(Unfit):
            program_of(env.unwrapped.model, None, clip=True)
