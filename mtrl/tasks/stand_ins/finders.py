"""The list of finders, and what they all require of an environment."""

import numpy as np
from gymnasium import wrappers

from mtrl.basics.ranges import ranges_in, values_at
from mtrl.tasks.gym.making import Env, Environment, layers
from mtrl.tasks.options import FamilyOptions
from mtrl.tasks.stand_ins.classic_control import ClassicControl
from mtrl.tasks.stand_ins.extended import plant_of, with_signals
from mtrl.tasks.stand_ins.finder import Finder
from mtrl.tasks.stand_ins.own_model import OwnModel
from mtrl.tasks.stand_ins.robots import Robots
from mtrl.tasks.stand_ins.stand_in import StandIn, Unfit

FINDERS: tuple[Finder, ...] = (OwnModel(), ClassicControl(), Robots())

THOROUGH, BRIEF = 300, 30
"""Steps of a comparison."""
_SHARES_OF_A_RANGE = (0.0, 0.37, 1.0)  # its ends, and an arbitrary point between
_HARMLESS = (wrappers.TimeLimit, wrappers.OrderEnforcing, wrappers.PassiveEnvChecker)


def finder_for(env: Env, options: FamilyOptions) -> Finder | None:
    allowed = (each for each in FINDERS if options.compiled and getattr(options, each.option))
    return next((each for each in allowed if each.knows(env)), None)


def find_stand_in(
    finder: Finder, environment: Environment, steps: int, like: StandIn | None = None
) -> StandIn:
    """One that has been checked, or else `Unfit` is raised. The values may be ranges."""
    signals = environment.signal_values
    others = {name: value for name, value in environment.values.items() if name not in signals}
    plant = _find_plant(finder, environment.but(values=others), steps, plant_of(like))
    return with_signals(plant, signals)


def _find_plant(
    finder: Finder, environment: Environment, steps: int, like: StandIn | None
) -> StandIn:
    values, ranges = environment.values, ranges_in(environment.values)
    with environment.but(values=values_at(values, 0.5)).opened() as env:
        _check_unchanged(environment, env)
        stand_in = finder.build(environment, env, like)
        finder.check(stand_in, env, {}, steps)
    for name in ranges.keys() & stand_in.program.pinned.keys():
        raise Unfit(f"{stand_in.program.pinned[name]} needs one value of {name}, and not a range")
    for share in _SHARES_OF_A_RANGE if ranges else ():
        with environment.but(values=values_at(values, share)).opened() as env:
            finder.check(stand_in, env, values_at(ranges, share), steps // len(_SHARES_OF_A_RANGE))
    return stand_in


def _check_unchanged(environment: Environment, env: Env) -> None:
    *outer, core = layers(env)
    for layer in outer:
        if type(layer) not in _HARMLESS:
            raise Unfit(f"it has the wrapper {type(layer).__name__}")
        if getattr(layer, "_max_episode_steps", np.inf) < (environment.horizon or 0):
            raise Unfit("it has a shorter time limit of its own")
    if vars(core).keys() & {"step", "reset"}:
        raise Unfit("its methods have been replaced")
