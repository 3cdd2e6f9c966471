"""Gymnasium's MuJoCo environments have models in `mtrl_envs.robots`."""

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mtrl.basics.ranges import values_at
from mtrl.tasks.gym.making import Env, Environment
from mtrl.tasks.stand_ins.body_comparison import Watched
from mtrl.tasks.stand_ins.finder import Finder
from mtrl.tasks.stand_ins.stand_in import StandIn, Unfit
from mtrl_envs.bodies import scales
from mtrl_envs.compiler.program import ModelError, numbers_of, trace

if TYPE_CHECKING:  # MuJoCo is an extra
    from mtrl_envs.robots.robot import Robot


class Robots(Finder):
    option = "compiled_robots"

    def knows(self, env: Env) -> bool:
        return any(
            k.__module__.startswith("gymnasium.envs.mujoco.") for k in type(env.unwrapped).__mro__
        )

    def build(self, environment: Environment, env: Env, like: StandIn | None) -> StandIn:
        try:
            robot = _robot(environment, env.unwrapped, cast("Robot", like.model) if like else None)
            same = like and robot.has_equations_of(cast("Robot", like.model), like.program.pinned)
            return StandIn(robot, like.program if like and same else trace(robot, clip=False))
        except ModelError as error:
            raise Unfit(str(error)) from None

    def watch(self, stand_in: StandIn, env: Env, drawn: Mapping[str, float]) -> Watched:
        from mtrl_envs.bodies.simulation import has_blown_up, state_of

        robot, core = cast("Robot", stand_in.model).but(drawn), cast(Any, env.unwrapped)
        own = type(robot)(core, robot.variants, robot.scales)
        if not (robot.simulator.matches(core.model) and numbers_of(own) == numbers_of(robot)):
            raise Unfit("a value of its range does not act as the parameter of that name would")

        def look() -> tuple[np.ndarray, bool]:
            state = state_of(core.data, robot.readings)
            return state * np.nan if has_blown_up(core.data) else state, core.data.ncon > 0

        return Watched(core, robot, look, [core.model])


def _robot(environment: Environment, core: Any, like: "Robot | None") -> "Robot":
    from mtrl_envs.bodies.describing import describe
    from mtrl_envs.bodies.variants import Variants
    from mtrl_envs.robots import ROBOTS

    if (kind := ROBOTS.get(f"{type(core).__module__}.{type(core).__qualname__}")) is None:
        describe(core.model)  # raises first if a feature is unsupported, which says more
        raise Unfit(f"the code of {type(core).__name__} cannot be traced")
    names = scales.defaults(core.model).keys() & environment.split_values[1].keys()
    values = values_at(environment.values, 0.5)
    scaled = {name: values.pop(name) for name in names}
    if like and like.scales.keys() >= names:
        robot = kind(core, like.variants, scaled)
        if robot.simulator.matches(core.model):
            return robot
    with contextlib.closing(environment.but(values=values).opened()) as unscaled:
        variants = Variants(cast(Any, unscaled.unwrapped).model)
    return kind(core, variants, scaled)
