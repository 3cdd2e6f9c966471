"""Episodes one after another on one instance, as a user's own loop plays them."""

import contextlib
import copy
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mtrl.controllers.actions import Actions
from mtrl.tasks.backends.backend import Backend, Cases
from mtrl.tasks.gym import instances
from mtrl.tasks.gym.failures import Watch
from mtrl.tasks.gym.outcomes import number, success_in
from mtrl.tasks.task import Scores
from mtrl_envs.environments import ModelEnv

if TYPE_CHECKING:  # Numba takes a while to import
    from mtrl.controllers.actor import Act, Actor

    Begin = Callable[[Any, np.ndarray, np.ndarray], Act]
    """Begins an episode on an instance, with weights and the moments to add to."""


class Plain(Backend):
    step_cost = 5e-5

    def fits(self) -> bool:
        return True

    def prepare(self) -> None:
        self._actor(self._instance({})).warm_up()

    def play(self, weights: np.ndarray, cases: Cases) -> Scores:
        simulation, seeds, begin = self.simulation, cases.seeds, self._beginning()
        record = self.new_record(seeds.shape, cases.marks)
        drawn = {name: np.broadcast_to(each, seeds.shape) for name, each in cases.drawn.items()}
        places, totals = list(np.ndindex(seeds.shape)), {}
        if drawn:  # group episodes by their values, since new values need a new instance
            places.sort(key=lambda place: place[1])
        with instances.own_generators() as seed_globals, contextlib.ExitStack() as stack:
            if simulation.one_instance:
                instances.close(simulation.key.name)
                stack.callback(instances.close, simulation.key.name)
            for place in places:
                if simulation.traits.remembers and not simulation.one_instance:
                    instances.close(simulation.key.name)
                env = self._instance({name: each[place].item() for name, each in drawn.items()})
                seed_globals(seed := int(seeds[place]))
                moments = np.zeros_like(record.moments[0])
                act = begin(env, weights[place[0]], moments)
                if record.changes is not None:
                    act = _summing_changes(act, self.adapter.actions, record.changes, place)
                played = play_episode(env, act, seed, record.marks, simulation.success_at_end)
                record.moments[place[0]] += moments if math.isfinite(played[0][-1]) else np.nan
                record.returns[place], record.steps[place] = played[:2]
                record.successes[place], record.last_rewards[place] = played[2:]
                if isinstance(core := env.unwrapped, ModelEnv):
                    totals[place] = core._totals
        record.keep_totals([totals[place] for place in sorted(totals)])
        return record.scores()

    def _beginning(self) -> "Begin":
        actor = None

        def begin(env: Any, weights: np.ndarray, moments: np.ndarray) -> "Act":
            nonlocal actor
            actor = actor or self._actor(env)
            return actor.begin(weights, moments)

        return begin

    def _actor(self, env: Any) -> "Actor":
        from mtrl.controllers.actor import Actor

        return Actor(self.controller, self.adapter, env.observation_space)

    def _instance(self, drawn: dict[str, float]) -> Any:
        """Only a constructor is sure to take a value, so other values get another instance."""
        simulation, middle = self.simulation, self.simulation.environment

        def make() -> Any:
            return (middle.but(values={**middle.values, **drawn}) if drawn else middle).make()

        return instances.kept(simulation.key.name, make, bool(simulation.traits.alone), drawn)


def _summing_changes(act: "Act", actions: Actions, sums: np.ndarray, place: Any) -> "Act":
    before = None

    def summing(observation: Any) -> Any:
        nonlocal before
        action = act(observation)
        if before is not None:
            sums[place] += actions.squared_changes(before, action)[0]
        before = action.copy() if isinstance(action, np.ndarray) else copy.deepcopy(action)
        return action

    return summing


def play_episode(
    env: Any, act: "Act", seed: int, marks: Sequence[int], success_at_end: bool
) -> tuple[list[float], int, float, float]:
    """The return by each mark, the steps, whether it succeeded, and a terminal reward.

    The returns of an episode that met NaN or infinity are NaN.
    """
    observation, step = env.reset(seed=seed)[0], env.step
    watch = Watch(env)
    returns, total, steps, success, ended = [], 0.0, 0, math.nan, False
    for mark in marks:
        while steps < mark and not ended:
            try:
                action = act(observation)
            except Exception:
                if watch.failed(observation, total):
                    return [math.nan] * len(marks), max(steps, 1), 0 * success, 0.0
                raise
            observation, reward, terminated, truncated, info = step(action)
            total += float(reward) if isinstance(reward, float) else number(reward)
            steps += 1
            ended = terminated or truncated
            if info and ("is_success" in info or "success" in info) and success != 1:
                success = float(success_in(info))
        returns.append(total)
    if watch.failed(observation, total):
        return [math.nan] * len(marks), steps, 0 * success, 0.0
    if success_at_end and success == 1:
        success = float(success_in(info or {}))
    return returns, steps, success, number(reward) if ended and terminated else 0.0
