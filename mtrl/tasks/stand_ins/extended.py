"""Stand-ins with more around their plant: delay, noise, and what is measured of an episode."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mtrl.basics.ranges import Range
from mtrl.tasks.gym.signals import DEFAULTS, DELAY, HISTORY, NOISE, OBSERVATION_DELAY
from mtrl.tasks.stand_ins.stand_in import Drawn, StandIn, Unfit
from mtrl_envs.compiler.program import Program
from mtrl_envs.signals import programs
from mtrl_envs.signals.delay_and_noise import checked_deviations, idle_action, noise_keys

MOST_WAITING = 2_048
"""Numbers in a compiled queue of actions or observations. Each is moved in every step."""
_DELAYS = {DELAY: programs.DELAY, OBSERVATION_DELAY: programs.OBSERVATION_DELAY}


class Extended(StandIn):
    """Its program has more states than the plant's, which begin as `tail`."""

    def __init__(
        self,
        plant: StandIn,
        program: Program,
        tail: Sequence[float],
        numbers: Mapping[str, float] | None = None,
    ) -> None:
        self.plant, self.model, self.plays_results = plant, plant.model, plant.plays_results
        self.program, self.numbers = program, {**plant.numbers, **(numbers or {})}
        self.coefficients = program.coefficients_for(self.numbers)[0]
        self._tail = np.array(tail, float)

    @cached_property
    def nominal_start(self) -> np.ndarray:
        return np.r_[self.plant.nominal_start, self._tail]

    def parameters_for(self, drawn: Drawn) -> Drawn:
        return self.plant.parameters_for(drawn)

    def starts(self, seeds: np.ndarray, drawn: Drawn) -> np.ndarray:
        return self._with_tail(self.plant.starts(seeds, self._of_the_plant(drawn)), seeds)

    def starts_in_turn(
        self, rng: np.random.Generator, seeds: np.ndarray, drawn: Drawn
    ) -> np.ndarray:
        own = self.plant.starts_in_turn(rng, seeds, self._of_the_plant(drawn))
        return self._with_tail(own, seeds)

    def _of_the_plant(self, drawn: Drawn) -> Drawn:
        return drawn

    def _with_tail(self, own: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        starts = np.empty((*own.shape[:-1], own.shape[-1] + len(self._tail)))
        starts[..., : own.shape[-1]], starts[..., own.shape[-1] :] = own, self._tail
        return starts


class DelayedAndNoisy(Extended):
    """Gives the episodes of `mtrl_envs.DelayAndNoise`. `values` are that wrapper's, or ranges."""

    def __init__(self, plant: StandIn, values: Mapping[str, Any]) -> None:
        most = {name: _most(each) for name, each in {**DEFAULTS, **values}.items()}
        program, tail, self._names = plant.program, [], values.keys() | set()
        deviations = checked_deviations(most[NOISE], size := len(program.observation))
        if longest := _queue_for(most[DELAY]):
            tail = np.ravel(idle_action(plant.model.action_space)).tolist() * longest
            if len(tail) > MOST_WAITING:
                raise Unfit(f"its queue of late actions has more than {MOST_WAITING:,} numbers")
            program = programs.with_delay(program, longest)
        self._key = len(program.after) if deviations.any() else None
        """The place of the noise's key in a state."""
        if self._key is not None:
            program = programs.with_noise(program, tuple((deviations > 0).tolist()))
        longest, history = _queue_for(most[OBSERVATION_DELAY]), int(most[HISTORY])
        if kept := (longest + history - 1) * size:
            if kept > MOST_WAITING:
                raise Unfit(f"its earlier observations have more than {MOST_WAITING:,} numbers")
            program = programs.with_earlier_observations(program, longest, history)
        tail += [0] * (len(program.after) - len(plant.program.after) - len(tail))
        numbers = {programs.deviation_name(n): each for n, each in enumerate(deviations.tolist())}
        numbers |= {inner: float(most[name]) for name, inner in _DELAYS.items()}
        super().__init__(plant, program, tail, numbers)

    def parameters_for(self, drawn: Drawn) -> Drawn:
        own = dict(self.plant.parameters_for(self._of_the_plant(drawn)))
        own |= {_DELAYS[name]: drawn[name] for name in _DELAYS.keys() & self._names & drawn.keys()}
        if NOISE in self._names and NOISE in drawn:
            places = range(len(self.plant.program.observation))
            own |= {programs.deviation_name(place): drawn[NOISE] for place in places}
        return own

    def coefficients_for(self, drawn: Drawn) -> np.ndarray:
        if drawn.keys() == {DELAY} <= self._names:  # working them out would slow a small plant
            return np.asarray(self._by_delay[drawn[DELAY]])
        return super().coefficients_for(drawn)

    @cached_property
    def _by_delay(self) -> np.ndarray:
        return super().coefficients_for({DELAY: np.arange(self.numbers[programs.DELAY] + 1)})

    def _with_tail(self, own: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        starts = super()._with_tail(own, seeds)
        if self._key is not None:
            starts[..., self._key] = noise_keys(seeds)
        return starts

    def _of_the_plant(self, drawn: Drawn) -> Drawn:
        return {name: each for name, each in drawn.items() if name not in self._names}


def _queue_for(delay: float) -> int:
    """Its length. Nearby delays share machine code."""
    return 1 << (int(delay) - 1).bit_length() if delay else 0


def _most(value: Any) -> Any:
    return value.high if isinstance(value, Range) else value


def with_signals(plant: StandIn, values: Mapping[str, Any]) -> StandIn:
    return DelayedAndNoisy(plant, values) if values else plant


def plant_of(stand_in: StandIn | None) -> StandIn | None:
    return plant_of(stand_in.plant) if isinstance(stand_in, Extended) else stand_in
