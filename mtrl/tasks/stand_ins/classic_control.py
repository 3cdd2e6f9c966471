"""Gymnasium's classic control has models in `mtrl_envs.classic`."""

from mtrl.basics.ranges import ranges_in
from mtrl.tasks.gym.making import Env, Environment
from mtrl.tasks.stand_ins.finder import Finder, program_of
from mtrl.tasks.stand_ins.stand_in import StandIn, Unfit
from mtrl_envs.classic import MODELS


def _name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


class ClassicControl(Finder):
    def knows(self, env: Env) -> bool:
        return any(_name(each) in MODELS for each in type(env.unwrapped).__mro__)

    def build(self, environment: Environment, env: Env, like: StandIn | None) -> StandIn:
        core, values = env.unwrapped, environment.values
        if (kind := MODELS.get(_name(type(core)))) is None:
            raise Unfit(f"{type(core).__name__} is a subclass")
        # What Gymnasium has derived from the middle of a range would not hold for the rest of it.
        derived = {k for k, usual in kind.defaults().items() if usual is None and ranges_in(values)}
        names = kind.defaults().keys() - (derived - values.keys())
        try:
            model = kind(**{k: getattr(core, k if hasattr(core, k) else f"_{k}") for k in names})
        except (AttributeError, ValueError) as error:
            raise Unfit(f"its parameters are not the known ones ({error})") from None
        # These models clip their actions themselves, where Gymnasium's do.
        return StandIn(model, program_of(model, like, clip=False))
