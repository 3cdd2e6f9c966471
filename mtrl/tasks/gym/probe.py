"""A short probe that finds out how an environment has to be stepped."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.controllers.adapter import Adapter
from mtrl.tasks.gym import instances
from mtrl.tasks.gym.failures import is_mujoco
from mtrl.tasks.gym.making import Env, Environment, layers
from mtrl.tasks.gym.outcomes import number
from mtrl.tasks.gym.random_play import RandomPlay, play_randomly
from mtrl_envs.environments import ModelEnv

OBSERVATIONS = 200
_REPEATS, _REPEATED_OBSERVATIONS, _SECONDS = 5, 60, 0.2
_RESETS = 100
_ROUNDING = 1e-5
_QUICK_SECONDS = 0.25


@dataclass
class Traits:
    """What the probe found."""

    unseeded: str = ""
    """Why the seed does not decide an episode, if it does not."""
    global_generators: bool = False
    remembers: bool = False
    """A used instance differs from a new one, but only in how it rounds."""
    alone: str = ""
    """Why only one instance may be open, if that is so."""
    seconds_to_make: float = 0.0
    own_rewards: bool = False
    """Whether its wrappers leave the rewards alone, so that a declared alive bonus holds."""
    reports_success: bool = False
    has_reports: bool = False
    """Whether it is a model that has terms or measures."""
    mujoco: bool = False
    has_bodies: bool = False
    """Whether it is a model with a `Body`, compiled or not."""
    only_costs: bool = False
    """No step of its random play earned anything."""
    dense_rewards: bool = False
    """Most steps of its random play earned something else than the step before."""

    @property
    def ordinary(self) -> bool:
        return not (self.unseeded or self.global_generators or self.remembers or self.alone)

    def warnings(self, name: str) -> Iterator[str]:
        if self.unseeded:
            yield (
                f"the seed does not decide an episode of {name}: {self.unseeded}. A run will not "
                "repeat exactly, and its scores come from a plain loop over one new instance"
            )
        elif self.global_generators:
            yield (
                f"{name} draws from a global random generator, which its seed does not reach. "
                "mtrl seeds those for each episode; use self.np_random for your own loops to repeat"
            )

    def stepping(self) -> str:
        found = "the seed does not decide" if self.unseeded else "the seed decides"
        made = f"an instance takes {self.seconds_to_make:.2g} s to make"
        if self.remembers:
            return f"a used instance remembers, and {made}, so each episode gets a new one"
        if self.alone:
            return f"{self.alone}, so one is open at a time, in one process"
        return f"{found} an episode and {made}, so each process keeps one for each task"


def probe(
    environment: Environment, env: Env, adapter: Adapter, other: Environment, seconds_to_make: float
) -> tuple[Traits, RandomPlay]:
    """`env` is a new instance of `environment`, and `other` its family's last member."""
    traits = Traits(seconds_to_make=seconds_to_make, mujoco=is_mujoco(env.unwrapped))
    traits.has_bodies = _has_bodies(env.unwrapped)
    with instances.own_generators() as seed_globals:

        def repeat(
            instance: Env = env, global_seed: int = 0, meanwhile: Callable[[], None] = lambda: None
        ) -> RandomPlay:
            seed_globals(global_seed)
            return play_randomly(
                environment, instance, adapter, _REPEATED_OBSERVATIONS, _SECONDS, meanwhile
            )

        seed_globals(0)
        with _inner_rewards(env) as inner:
            observations = max(2, min(OBSERVATIONS, 10**8 // adapter.inputs))
            first = play_randomly(environment, env, adapter, observations)
        traits.only_costs = max(first.rewards, default=1) <= 0
        traits.dense_rewards = 2 * int(np.count_nonzero(np.diff(first.rewards))) > len(
            first.rewards
        )
        traits.own_rewards = _among(first.rewards, inner)
        traits.reports_success = first.reports_success
        traits.has_reports = isinstance(core := env.unwrapped, ModelEnv) and core._has_reported

        world = getattr(env.unwrapped, "world", None)
        apart = max(first.first_difference(repeat()) for _ in range(_REPEATS))
        apart = apart or _after_many_resets(environment, env, adapter, first, seed_globals)
        # Box2D solves contacts in an order that depends on all that its world has held.
        same_world = type(world).__name__ == "b2World" and world is vars(env.unwrapped)["world"]
        learning = [type(each).__name__ for each in layers(env) if _learns(each)]
        if learning and apart:
            traits.unseeded = f"{learning[0]} learns as it goes, and no policy can carry that"
        elif same_world or 0 < apart <= _ROUNDING:
            traits.remembers = True
        elif apart:
            traits.unseeded = "one instance gave different episodes from the same seed"
        else:
            traits.global_generators = bool(first.first_difference(repeat(global_seed=1)))

        if callbacks := _mujoco_callbacks(env.unwrapped):
            traits.alone = f"other processes would lack the callback {callbacks[0]}"
        try:
            second = other.opened()
        except InputError:
            env.close()
            other.opened().close()
            traits.alone = "two instances cannot exist together"
            return traits, first
        if second.unwrapped is env.unwrapped:
            raise InputError("a factory must make a new environment at each call, not return one")
        with second:
            if not apart and first.first_difference(repeat(meanwhile=_meddling(second, other))):
                traits.alone = traits.alone if traits.remembers else "instances disturb each other"
        if traits.unseeded or (seconds_to_make > _QUICK_SECONDS and not traits.remembers):
            return traits, first
        env.close()
        with environment.opened() as fresh:
            if first.first_difference(repeat(fresh)):
                traits.unseeded, traits.remembers = "two new instances differ", False
    return traits, first


def _has_bodies(core: Any) -> bool:
    return isinstance(core, ModelEnv) and bool(core.model._bodies)


def _mujoco_callbacks(core: Any) -> list[str]:
    if not (is_mujoco(core) or _has_bodies(core)):
        return []
    from mtrl_envs.bodies.support import callbacks  # MuJoCo is an extra

    return callbacks()


def _after_many_resets(
    environment: Environment,
    env: Env,
    adapter: Adapter,
    first: RandomPlay,
    seed_globals: Callable[[int], None],
) -> float:
    """How far a start comes to differ. Some change their goal only every so many episodes."""
    deadline = time.monotonic() + _SECONDS
    for _ in range(_RESETS):
        seed_globals(0)
        apart = first.first_difference(play_randomly(environment, env, adapter, 2))
        if apart or time.monotonic() > deadline:
            return apart
    return 0.0


def _meddling(env: Env, environment: Environment) -> Callable[[], None]:
    """A step of another instance, which leaves the global generators as they were."""
    left = 0

    def meddle() -> None:
        nonlocal left
        # If the other instance fails, its own random play will report that.
        with instances.own_generators(), np.errstate(all="ignore"), contextlib.suppress(Exception):
            if not left:
                env.reset(seed=12345)
                env.action_space.seed(1)
                left = environment.horizon or 1
            left = 0 if any(env.step(env.action_space.sample())[2:4]) else left - 1

    return meddle


def _among(some: list[float], others: list[float]) -> bool:
    """In their order. The steps on which episodes failed are only among the others."""
    remaining = iter(others)
    return all(each in remaining for each in some)


def _learns(layer: Env) -> bool:
    return any(name.endswith("_rms") for name in vars(layer))


@contextlib.contextmanager
def _inner_rewards(env: Env) -> Iterator[list[float]]:
    """The rewards under all wrappers. A declared bonus holds only if those leave them alone."""
    core: Any = env.unwrapped
    rewards: list[float] = []
    step, own = core.step, vars(core).get("step")

    def noting(action: Any) -> Any:
        outcome = step(action)
        with contextlib.suppress(Exception):  # the random play names what is wrong
            rewards.append(number(outcome[1]))
        return outcome

    core.step = noting
    try:
        yield rewards
    finally:
        del core.step
        if own is not None:
            core.step = own


def timed_opening(environment: Environment) -> tuple[Environment, Env, float]:
    instances.close_all(threading.get_ident())  # some environments allow only one instance
    began = time.perf_counter()
    with instances.own_generators():
        return *environment.first_opened(), time.perf_counter() - began
