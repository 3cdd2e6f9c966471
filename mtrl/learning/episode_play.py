"""Experience from an environment that is not compiled.

No checkpoint could hold the state of its instances. So a batch is whole episodes, which workers
play from their seeds as they play any evaluation.
"""

import copy
import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mtrl.learning.experience import GOES_ON, SUCCEEDED, TERMINATED, TRUNCATED, Experience, Played
from mtrl.learning.play import Allowance, Behaviour, Play, Playing
from mtrl.learning.settings import SETTINGS, UNCOMPILED
from mtrl.tasks.backends.backend import Backend, Cases
from mtrl.tasks.backends.plain import Plain
from mtrl.tasks.control import ControlTask
from mtrl.tasks.gym.outcomes import number, success_in
from mtrl.tasks.task import Request, Scores
from mtrl.training.seeds import evaluation_seeds


class EpisodePlay(Play):
    pace = UNCOMPILED

    def __init__(self, tasks: Sequence[ControlTask], batch: int, key: object) -> None:
        self._tasks, self._batch, self._key, self.requests = tasks, batch, key, 0
        self.lengths = np.array([min(task.horizon, batch) for task in tasks], float)
        """The mean of each task's last episodes."""

    def play(self, behaviour: Behaviour, rng: np.random.Generator, allowance: Allowance) -> Playing:
        share, asked = min(self._batch, allowance.steps) / len(self._tasks), {}
        cut, left = min(SETTINGS.longest_episode, allowance.steps), allowance.episodes
        for place, length in enumerate(self.lengths.tolist()):
            affordable = math.ceil(left / (len(self._tasks) - place))
            if count := min(max(1, round(share / length)), affordable):
                asked[place] = self._request(place, behaviour, cut, count)
                left -= count
        scores = dict(zip(asked, (yield list(asked.values())), strict=True))
        parts, played = [], [Played(0, 0, np.empty(0))] * len(self._tasks)
        for place, own in scores.items():
            assert own.steps is not None and own.trajectories is not None
            parts.append(_experience(own.trajectories, behaviour, place))
            whole = own.values if asked[place].task.whole else np.empty(0)
            played[place] = Played(int(own.steps.sum()), len(own.values), whole)
            self.lengths[place] = own.steps.mean()
        return Experience.joined(parts, axis=1), played

    def _request(self, place: int, behaviour: Behaviour, cut: int, count: int) -> Request:
        task = self._tasks[place]
        fields = {each.name: getattr(task, each.name) for each in dataclasses.fields(task)}
        fields |= {"adapter": task.adapter.with_statistics(behaviour.statistics), "episodes": 1}
        genes = task.encode(behaviour.actor.weights_for(behaviour.codes[place]))
        exploring = _Exploring(**fields | {"cut": cut}, deviation=behaviour.deviation)
        self.requests += 1
        seeds = evaluation_seeds("search", (self._key, self.requests), count)
        return Request(exploring, np.tile(genes, (count, 1)), seeds)


def _experience(rows: np.ndarray, behaviour: Behaviour, place: int) -> Experience:
    """From the rows that a `_Recorder` wrote."""
    inputs, code = behaviour.statistics.shape[1], behaviour.codes[place]
    outputs, rows = (rows.shape[1] - inputs - 2) // 2, rows[None, :, None]
    seen, means, noise = np.split(rows[..., :-2], [inputs, inputs + outputs], axis=-1)
    coded = np.concatenate([seen, np.broadcast_to(code, (*seen.shape[:-1], len(code)))], axis=-1)
    rewards, endings = rows[..., -2].astype(float), rows[..., -1].astype(np.int8)
    return Experience(coded, means.copy(), noise.copy(), rewards, endings)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Exploring(ControlTask):
    """Its policy's outputs have noise, and its scores have `trajectories`."""

    deviation: float

    @cached_property
    def backend(self) -> Backend:
        simulation = dataclasses.replace(self.simulation, sums_changes=False)
        return _Recording(simulation, self.controller, self.adapter, _Recorder(self))

    def failed(self) -> Scores:
        width = self.adapter.inputs + 2 * self.adapter.outputs + 2
        return super().failed()._replace(changes=None, trajectories=np.empty((0, width), "f4"))


class _Recorder:
    """Stands in for the instance of each episode, and notes what its steps were."""

    def __init__(self, task: _Exploring) -> None:
        self._task = task
        self.env: Any = None
        self.episodes: list[list[np.ndarray]] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self.env, name)

    def reset(self, seed: int) -> Any:
        self._rng, self._before = np.random.default_rng([seed, 1]), None
        self.episodes.append([])
        return self.env.reset(seed=seed)

    def explore(self, inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        noise = self._rng.standard_normal(len(outputs), np.float32)
        self._row = np.concatenate([inputs, outputs, noise, (0, 0)], dtype=np.float32)
        return outputs + self._task.deviation * noise

    def step(self, action: Any) -> Any:
        cost, task = 0.0, self._task
        if task.change_cost:
            if self._before is not None:
                cost = (
                    task.change_cost * task.adapter.actions.squared_changes(self._before, action)[0]
                )
            self._before = copy.deepcopy(action)
        _, reward, terminated, _, info = outcome = self.env.step(action)
        ending = (SUCCEEDED if success_in(info or {}) else TERMINATED) if terminated else GOES_ON
        with np.errstate(over="ignore"):
            self._row[-2:] = number(reward) - cost, ending
        self.episodes[-1].append(self._row)
        return outcome


@dataclass(frozen=True, eq=False)
class _Recording(Plain):
    recorder: _Recorder

    def play(self, weights: np.ndarray, cases: Cases) -> Scores:
        episodes = self.recorder.episodes = []
        scores = super().play(weights, cases)
        for rows, total in zip(episodes, scores.values, strict=True):
            for last in rows[-1:]:
                last[-2:] = (
                    (last[-2], last[-1] or TRUNCATED)
                    if math.isfinite(total)
                    else (np.nan, TERMINATED)
                )
        width = self.adapter.inputs + 2 * self.adapter.outputs + 2
        table = np.array([row for rows in episodes for row in rows], np.float32)
        return scores._replace(trajectories=table.reshape(-1, width))

    def _instance(self, drawn: dict[str, float]) -> Any:
        self.recorder.env = super()._instance(drawn)
        return self.recorder

    def _actor(self, env: Any) -> Any:
        from mtrl.controllers.actor import Actor

        return Actor(self.controller, self.adapter, env.observation_space, self.recorder.explore)
