"""A control task on any Gymnasium environment."""

import contextlib
import dataclasses
import math
import uuid
import weakref
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from mtrl.controllers.actor import Actor
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Network
from mtrl.tasks.control import CHECKING_EPISODES, ControlTask, sole_number, variant_name
from mtrl.tasks.gym import instances
from mtrl.tasks.gym.episodes import Record, play_episode
from mtrl.tasks.gym.making import Environment
from mtrl.tasks.gym.steppers import Stepper
from mtrl.tasks.gym.trial import Nature
from mtrl.tasks.options import ControlOptions
from mtrl.tasks.task import PARTS, Scores

_MOST_TOGETHER = 4096
_FIRST_STEP = 0.9
"""The length of a first change of the weights that lead straight from inputs to outputs."""


class _Key:
    """Names a task's instance in every process, and closes it here when the task is gone."""

    def __init__(self) -> None:
        self.name = uuid.uuid4().hex
        weakref.finalize(self, instances.close, self.name)


class GymTask(ControlTask):
    """`varied` names the values that tell a family's tasks apart."""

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
        stepper: type[Stepper] | None = None,
    ) -> None:
        assert environment.horizon
        self.varied, self.nature, self.stepper = tuple(varied), nature, stepper
        super().__init__("", options.build_controller(adapter.inputs, adapter.outputs), adapter)
        self._stand_for(environment)
        self.horizon, self.episodes = environment.horizon, int(options.episodes or 1)
        self.validations = self.held_out = -(-CHECKING_EPISODES // self.episodes)
        self.reports_success = nature.reports_success
        self.slow, self.one_process = stepper is None, bool(nature.alone)
        network = self.controller if isinstance(self.controller, Network) else None
        self.divisible = self.slow or bool(network)  # torch rounds by the batch's length
        step = _FIRST_STEP / math.sqrt((adapter.inputs + 1) * adapter.outputs)
        if not (network and (network.linear or not network.hidden)):
            step = math.sqrt(step / 8)  # through two layers, small weights multiply to nothing
        self.step_size = min(step / (2 * self.controller.weight_limit), 1 / 4)

    def _stand_for(self, environment: Environment) -> None:
        values = {name: environment.values[name] for name in self.varied}
        self.environment, self._key = environment, _Key()
        self.name, self.parameter = variant_name(values) or environment.name, sole_number(values)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"in_version_1": None}  # it holds the whole family

    def fingerprint(self) -> list[object]:
        known = super().fingerprint()
        known[3] = self.lost_target if self.target is None else self.target
        return [*known, *self.added_options]

    def at(self, parameter: float) -> "GymTask":
        other, values = self.but(), {**self.environment.values, self.varied[0]: parameter}
        other._stand_for(self.environment.but(values=values))
        return other

    def for_testing(self) -> Self:
        if self.nature.unseeded or self.nature.remembers:
            return self.but(one_instance=True, divisible=False)
        return self

    def on_kept_instance(self) -> Self:
        """`for_testing`, where the caller sees to it that the instance is new."""
        return self.but(
            one_instance=False, nature=dataclasses.replace(self.nature, remembers=False)
        )

    def make_env(self, render_mode: str | None = None) -> Any:
        return self.environment.make(render_mode)

    def prepare(self) -> None:
        if (kind := self.stepper) is not None:
            self._kept(lambda: kind(self.environment))
        else:
            space = self._kept(self.make_env).observation_space
            Actor(self.controller, self.adapter, space).warm_up()

    def release(self) -> None:
        instances.close(self._key.name)

    def failed(self) -> Scores:
        record = self._record(1, self.episodes)
        record.returns[:] = record.moments[:] = np.nan
        record.steps[:] = record.marks[-1]  # or a budget of steps might never be reached
        return record.scores()

    def _kept(self, make: Callable[[], Any]) -> Any:
        return instances.kept(self._key.name, make, self.one_process)

    def _record(self, rows: int, episodes: int) -> Record:
        last = self.cut or self.horizon
        marks = [min(math.ceil(part * self.horizon), last) for part in PARTS]
        return Record(rows, episodes, self.adapter.inputs, marks)

    def play(self, weights: np.ndarray, seeds: np.ndarray) -> Scores:
        try:
            if self.stepper is None:
                return self._one_by_one(weights, seeds)
            return self._together(self.stepper, weights, seeds)
        except BaseException:
            self.release()  # it may have been left in any state
            raise

    def _one_by_one(self, weights: np.ndarray, seeds: np.ndarray) -> Scores:
        record, actor = self._record(*seeds.shape), None
        with instances.own_generators() as seed_globals, contextlib.ExitStack() as stack:
            if self.one_instance:
                self.release()
                stack.callback(self.release)
            for place, seed in zip(np.ndindex(seeds.shape), seeds.ravel().tolist(), strict=True):
                if self.nature.remembers and not self.one_instance:
                    self.release()
                env = self._kept(self.make_env)
                actor = actor or Actor(self.controller, self.adapter, env.observation_space)
                seed_globals(seed)
                moments = np.zeros_like(record.moments[0])
                played = play_episode(
                    env, actor.begin(weights[place[0]], moments), seed, record.marks
                )
                record.moments[place[0]] += moments
                record.returns[place], record.steps[place] = played[:2]
                record.successes[place], record.last_rewards[place] = played[2:]
        return record.scores()

    def _together(self, kind: type[Stepper], weights: np.ndarray, seeds: np.ndarray) -> Scores:
        stepper, parts = self._kept(lambda: kind(self.environment)), []
        most = max(1, min(_MOST_TOGETHER, 2**24 // self.dimension) // seeds.shape[1])
        for rows in (slice(first, first + most) for first in range(0, len(seeds), most)):
            forward = self.controller.population(weights[rows].repeat(seeds.shape[1], axis=0))
            record = self._record(*seeds[rows].shape)
            stepper.play(forward, self.adapter, seeds[rows], record)
            parts.append(record.scores())
        return Scores.joined(parts)
