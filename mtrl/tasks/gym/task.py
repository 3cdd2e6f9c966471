"""A control task on any Gymnasium environment."""

import contextlib
import dataclasses
import math
import threading
import uuid
import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, cast

import numpy as np

from mtrl.basics.ranges import ranges_in, values_at
from mtrl.controllers.actor import Actor
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Network
from mtrl.tasks.control import (
    CHECKING_EPISODES,
    REQUIRED_SUCCESS,
    ControlTask,
    one_row_if_alike,
    sole_number,
    variant_name,
)
from mtrl.tasks.gym import attributes, instances
from mtrl.tasks.gym.episodes import Record, play_episode
from mtrl.tasks.gym.making import Environment
from mtrl.tasks.gym.spaces import make_adapter
from mtrl.tasks.gym.steppers import Equations, Native, Stepper
from mtrl.tasks.gym.trial import Nature
from mtrl.tasks.gym.twin import Twin
from mtrl.tasks.gym.twin_trial import BRIEF, Unfit, find_twin
from mtrl.tasks.gym.walks import walk
from mtrl.tasks.options import ControlOptions
from mtrl.tasks.task import PARTS, Scores

_MOST_TOGETHER, _CHECKED = 4096, 5
_COMPILED_CHECKS, _COMPILED_HELD_OUT = 4_000, 300
"""Episodes for a task with ranges, where they are cheap. Its failures may be rare."""
_FIRST_STEP = 0.9
"""The length of a first change of the weights that lead straight from inputs to outputs."""


class _Key:
    """Names a task's instance in every process, and closes it here when the task is gone."""

    def __init__(self) -> None:
        self.name = uuid.uuid4().hex
        weakref.finalize(self, instances.close, self.name)


class GymTask(ControlTask):
    """The environment's values may be ranges. A `twin` plays in its place, except in tests.

    `vectorised`: its registered vector version gives the same episodes.
    """

    noisy = True
    one_instance = False
    """Whether each call plays on one new instance, as a user's own loop would."""
    added_options: tuple[object, ...] = ()
    in_version_1: "Callable[[], GymTask] | None" = None
    """Builds the task as it was where format version 1 was written."""

    def __init__(
        self,
        environment: Environment,
        varied: Sequence[str],
        options: ControlOptions,
        adapter: Adapter,
        nature: Nature,
        twin: Twin | None = None,
        vectorised: bool = False,
    ) -> None:
        assert environment.horizon
        self.varied, self.nature, self.vectorised = tuple(varied), nature, vectorised
        super().__init__("", options.build_controller(adapter.inputs, adapter.outputs), adapter)
        self._stand_for(environment, twin)
        self.horizon, self.episodes = environment.horizon, int(options.episodes or 1)
        self.validations = self.held_out = -(-CHECKING_EPISODES // self.episodes)
        if self.ranges:
            self.required_success = REQUIRED_SUCCESS
        if self.ranges and self.threaded:
            self.checks, self.held_out = _COMPILED_CHECKS, -(-_COMPILED_HELD_OUT // self.episodes)
        self.reports_success = nature.reports_success
        self.one_process = bool(nature.alone)
        network = self.controller if isinstance(self.controller, Network) else None
        step = _FIRST_STEP / math.sqrt((adapter.inputs + 1) * adapter.outputs)
        if not (network and (network.linear or not network.hidden)):
            step = math.sqrt(step / 8)  # through two layers, small weights multiply to nothing
        self.step_size = min(step / (2 * self.controller.weight_limit), 1 / 4)

    def _stand_for(self, environment: Environment, twin: Twin | None) -> None:
        self.values, self.ranges = environment.values, ranges_in(environment.values)
        self.environment, self._key = environment.but(values=values_at(self.values, 0.5)), _Key()
        named = {k: self.values[k] for k in (*self.varied, *self.ranges) if k in self.values}
        self.name = variant_name(named) or environment.name
        self.parameter = sole_number({name: self.values.get(name) for name in self.varied})
        self._play_on(twin)

    def _play_on(self, twin: Twin | None) -> None:
        built_in = isinstance(self.controller, Network)
        self.twin, self.threaded = twin, bool(twin and built_in)
        self.slow = not (twin or (self.vectorised and not self.ranges))
        self.divisible = self.slow or built_in  # torch rounds by the batch's length

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"in_version_1": None}  # it holds the whole family

    def fingerprint(self) -> list[object]:
        known = super().fingerprint()
        known[3] = self.lost_target if self.target is None else self.target
        return [*known, *self.added_options]

    def value_of(self, name: str) -> Any:
        if name in (given := self.environment.signature()[0] | dict(self.values)):
            return given[name]
        self.release()
        with self.environment.opened() as env:
            return attributes.value_of(env.unwrapped, name)

    def with_values(self, changes: Mapping[str, Any]) -> Self:
        other, twin = self.but(varied=tuple(dict.fromkeys([*self.varied, *changes]))), None
        changed = self.environment.taking(
            {**self.values, **self.environment.with_meanings(changes)}
        )
        with contextlib.suppress(Unfit):
            twin = self.twin and find_twin(changed, BRIEF, self.twin)
        other._stand_for(changed, twin)
        return other

    def check(self) -> None:
        instances.close_all(threading.get_ident())  # one of them may be in the way
        with instances.own_generators(), self.environment.opened() as env:
            walk(self.environment, env, make_adapter(env, self.environment.name), _CHECKED)
            unsafe = self.environment.split_values[1].keys() - attributes.safe_to_set(env.unwrapped)
        for text in attributes.doubts(self.environment.name, unsafe):
            warnings.warn(text, stacklevel=1)  # from one place, so that it is shown once

    def for_testing(self) -> Self:
        if self.nature.unseeded or self.nature.remembers:
            return self.but(one_instance=True, divisible=False)
        plain = self.but()
        plain._play_on(None)
        return plain

    def on_kept_instance(self) -> Self:
        """`for_testing`, where the caller sees to it that the instance is new."""
        return self.but(
            one_instance=False, nature=dataclasses.replace(self.nature, remembers=False)
        )

    def make_env(self, render_mode: str | None = None) -> Any:
        return self.environment.make(render_mode)

    def prepare(self) -> None:
        if self.twin and isinstance(self.controller, Network):
            self.but(cut=1).play(np.zeros((1, self.dimension)), np.zeros((1, 1), dtype=int))
        elif self.slow:
            space = self._instance({}).observation_space
            Actor(self.controller, self.adapter, space).warm_up()

    def release(self) -> None:
        instances.close(self._key.name)

    def failed(self) -> Scores:
        record = self._record(1, self.episodes)
        record.returns[:] = record.moments[:] = np.nan
        record.steps[:] = record.marks[-1]  # or a budget of steps might never be reached
        return record.scores()

    def _instance(self, drawn: dict[str, float]) -> Any:
        """Only a constructor is sure to take a value, so other values get another instance."""

        def make() -> Any:
            changed = drawn and self.environment.but(values={**self.values, **drawn})
            return (changed or self.environment).make()

        return instances.kept(self._key.name, make, self.one_process, drawn)

    def _record(self, rows: int, episodes: int) -> Record:
        last = self.cut or self.horizon
        marks = [min(math.ceil(part * self.horizon), last) for part in PARTS]
        return Record(rows, episodes, self.adapter.inputs, marks)

    def values_of(self, genes: np.ndarray, seed: int) -> np.ndarray:
        if not (self.twin and isinstance(self.controller, Network)):
            return super().values_of(genes, seed)
        seeds = self.episode_seeds(np.array([seed]))
        cases = seeds, self.drawn(seeds), self.horizon
        return self.twin.mean_returns(self.controller, self.adapter, genes, *cases)

    def play(self, weights: np.ndarray, seeds: np.ndarray) -> Scores:
        if self.twin and isinstance(self.controller, Network):
            record, cases = self._record(*seeds.shape), one_row_if_alike(seeds)
            self.twin.play(self.controller, self.adapter, weights, cases, self.drawn(cases), record)
            return record.scores()
        try:
            return self._one_by_one(weights, seeds) if self.slow else self._together(weights, seeds)
        except BaseException:
            self.release()  # it may have been left in any state
            raise

    def _one_by_one(self, weights: np.ndarray, seeds: np.ndarray) -> Scores:
        record, actor, drawn = self._record(*seeds.shape), None, self.drawn(seeds)
        places = list(np.ndindex(seeds.shape))
        if drawn:  # those with the same values follow each other
            places.sort(key=lambda place: place[1])
        with instances.own_generators() as seed_globals, contextlib.ExitStack() as stack:
            if self.one_instance:
                self.release()
                stack.callback(self.release)
            for place in places:
                if self.nature.remembers and not self.one_instance:
                    self.release()
                env = self._instance({name: float(each[place]) for name, each in drawn.items()})
                actor = actor or Actor(self.controller, self.adapter, env.observation_space)
                seed_globals(seed := int(seeds[place]))
                moments = np.zeros_like(record.moments[0])
                played = play_episode(
                    env, actor.begin(weights[place[0]], moments), seed, record.marks
                )
                record.moments[place[0]] += moments
                record.returns[place], record.steps[place] = played[:2]
                record.successes[place], record.last_rewards[place] = played[2:]
        return record.scores()

    def _together(self, weights: np.ndarray, seeds: np.ndarray) -> Scores:
        parts = []
        most = max(1, min(_MOST_TOGETHER, 2**24 // self.dimension) // seeds.shape[1])
        for rows in (slice(first, first + most) for first in range(0, len(seeds), most)):
            forward = self.controller.population(weights[rows].repeat(seeds.shape[1], axis=0))
            record = self._record(*seeds[rows].shape)
            self._stepper(seeds[rows]).play(forward, self.adapter, seeds[rows], record)
            parts.append(record.scores())
        return Scores.joined(parts)

    def _stepper(self, seeds: np.ndarray) -> Stepper:
        if self.twin:
            return Equations(self.twin, self.drawn(seeds))
        return cast(Stepper, instances.kept(self._key.name, lambda: Native(self.environment)))
