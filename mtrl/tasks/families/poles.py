"""Double cart-poles need no survey: their spaces and equations are known."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.literals import switch
from mtrl.basics.ranges import Range, of_whole_numbers, ranges_in, read_range, values_at
from mtrl.controllers.actions import box
from mtrl.controllers.adapter import Adapter
from mtrl.tasks.backends.backend import Simulation
from mtrl.tasks.control import ControlTask, Family
from mtrl.tasks.families.pole_preset import (
    ENV_ID,
    POLES,
    RANDOM_STARTS,
    START_ANGLE,
    check_keywords,
)
from mtrl.tasks.gym import signals
from mtrl.tasks.gym.making import Environment
from mtrl.tasks.gym.names import named_by_model
from mtrl.tasks.gym.probe import Traits
from mtrl.tasks.options import ControlOptions
from mtrl.tasks.stand_ins.extended import with_signals
from mtrl.tasks.stand_ins.stand_in import Drawn, StandIn, Unfit
from mtrl.tasks.values import sole_number, variant_name
from mtrl_envs.compiler.program import Program, trace
from mtrl_envs.double_pole.physics import DoubleCartPole
from mtrl_envs.signals.delay_and_noise import checked_delay, checked_deviations, checked_history

_NUDGE = 1e-6
"""A controller that balances only by the luck of rounding falls from a start so much changed."""


def checked_physics(keywords: Mapping[str, Any]) -> DoubleCartPole:
    """At the middle of any range, whose ends are checked too."""
    check_keywords(keywords)
    keywords = {name: value for name, value in keywords.items() if name not in signals.DEFAULTS}
    if isinstance(velocities := keywords.get("velocities"), str):
        keywords = {**keywords, "velocities": switch("velocities", velocities)}
    try:
        *_, middle = (DoubleCartPole(**values_at(keywords, share)) for share in (0, 1, 0.5))
    except ValueError as error:
        raise InputError(str(error)) from None
    return middle


def checked_signals(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Those among them that every environment has."""
    own = {name: keywords[name] for name in signals.DEFAULTS if name in keywords}
    delays = signals.DELAY, signals.OBSERVATION_DELAY
    for name in delays:
        if isinstance(delay := own.get(name), Range) and delay.has_whole_ends:
            own[name] = of_whole_numbers(delay)
    if isinstance(own.get(signals.HISTORY), Range):
        raise InputError(f"one policy has one {signals.HISTORY}; list the values instead")
    try:
        for ends in (signals.DEFAULTS | values_at(own, share) for share in (0, 1) if own):
            for name in delays:
                checked_delay(ends[name], name)
            checked_history(ends[signals.HISTORY])
            checked_deviations(
                ends[signals.NOISE], 6 if checked_physics(keywords).velocities else 3
            )
    except ValueError as error:
        raise InputError(str(error)) from None
    return own


def is_random(keywords: Mapping[str, Any]) -> bool:
    """Whether episodes differ by their seeds."""
    noise = checked_signals(keywords).get(signals.NOISE, 0)
    return bool(ranges_in(keywords) or keywords.get("start_angle") or np.any(noise))


@cache
def _program(velocities: bool) -> Program:
    return trace(DoubleCartPole(velocities=velocities), clip=False)  # the tanh output is in bounds


@lru_cache(maxsize=4096)
def _draw(seed: int) -> np.ndarray:
    """The numbers in [0, 1) with which an environment reset with this seed begins."""
    return np.random.default_rng(seed).random(6)


class _Equations(StandIn):
    """The environment is made of these very equations, and the tests compare the two."""

    plays_results = True
    model: DoubleCartPole

    @cached_property
    def nominal_start(self) -> np.ndarray:
        return self.model.start(None) * (self.model.start_angle is None)

    def starts(self, seeds: np.ndarray, drawn: Drawn) -> np.ndarray:
        """The environment's random starts, or else the standard start nudged."""
        draws = np.array([_draw(seed) for seed in seeds.ravel().tolist()]).reshape(*seeds.shape, 6)
        if not (angle := self.model.start_angle):
            return np.asarray(self.nominal_start + _NUDGE * (2 * draws - 1))
        angles, starts = drawn.get("start_angle", angle), np.zeros_like(draws)
        starts[..., 2] = np.radians(2 * angles * draws[..., 0] - angles)
        return starts


@dataclasses.dataclass(frozen=True)
class Poles(Family):
    options: ControlOptions

    def task(self, values: Mapping[str, Any], varied: Sequence[str]) -> ControlTask:
        """Balance for the horizon. `values` are keywords of the environment."""
        values = {**values, **(added := checked_signals(values))}
        physics, ranges, options = checked_physics(values), ranges_in(values), self.options
        named = {name: getattr(physics, name, values.get(name, 0)) for name in varied} | ranges
        name = length_name(named.get("short_pole_length", physics.short_pole_length)) + " m"
        environment = Environment.of(ENV_ID).but(
            values=dataclasses.asdict(physics) | values_at(added, 0.5),
            horizon=int(options.horizon),
            added=frozenset(added),
        )
        try:
            equations = with_signals(_Equations(physics, _program(physics.velocities)), added)
        except Unfit as reason:
            raise InputError(f"the double pole cannot be compiled, since {reason}") from None
        history, size = int(added.get(signals.HISTORY, 1)), 6 if physics.velocities else 3
        ones = np.ones((history, size) if history > 1 else size, np.float32)
        one = np.ones(1, np.float32)
        noisy = is_random(values)
        return POLES.task(
            Simulation(environment, ranges, Traits(), equations, vectorised=True),
            options.build_controller(ones.size, 1),
            named_by_model(
                Adapter(0 * ones, ones, box(-one, one, one.dtype), history=history), physics
            ),
            episodes=int(options.episodes or 1) if noisy else 1,
            name=variant_name(named) if named.keys() - {"short_pole_length"} else name,
            family=self,
            values=values,
            varied=tuple(varied),
            parameter=sole_number({name: named[name] for name in varied}),
            target=int(options.horizon),
            noisy=noisy,
        )

    def with_values(self, task: ControlTask, changes: Mapping[str, Any]) -> ControlTask:
        changes = {name: read_range(value, name) for name, value in changes.items()}
        other = self.task({**task.values, **changes}, [*dict.fromkeys([*task.varied, *changes])])
        return _played_as(other, task)

    def with_random_starts(self, task: ControlTask, angle: float | None) -> ControlTask:
        if angle is None and task.noisy:
            return task
        horizon = task.horizon if task.noisy else min(task.horizon, RANDOM_STARTS.horizon)
        values = {**task.values, "start_angle": START_ANGLE if angle is None else angle}
        family = Poles(dataclasses.replace(self.options, horizon=horizon))
        return _played_as(family.task(values, task.varied), task)


def _played_as(new: ControlTask, old: ControlTask) -> ControlTask:
    new = new.but(controller=old.controller, adapter=old.adapter) if _alike(new, old) else new
    return new if old.simulation.stand_in else new.in_environment()


def _alike(one: ControlTask, other: ControlTask) -> bool:
    return one.adapter.inputs == other.adapter.inputs


def length_name(length: float | Range) -> str:
    if isinstance(length, Range):
        return f"{length_name(length.low)}..{length_name(length.high)}{length.suffix}"
    return f"{length:.2f}" if round(length, 2) == length else f"{length:.6g}"
