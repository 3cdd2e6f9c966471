"""What the back ends share that step many episodes as one array."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Forward, Network
from mtrl.tasks.backends.backend import Backend, Cases
from mtrl.tasks.backends.record import Record
from mtrl.tasks.gym.outcomes import SUCCESS_KEYS
from mtrl.tasks.stand_ins.stand_in import Drawn
from mtrl.tasks.task import Scores

_MOST_EPISODES, _MOST_WEIGHTS = 4096, 2**24  # in one array

Step = tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]
"""Flat observations, rewards, whether each episode has ended, and the info of all episodes."""


class Stepper(ABC):
    report: Mapping[tuple[str, str], np.ndarray] = {}
    """A model's terms and measures in the last step, for the episodes that were running."""

    @abstractmethod
    def reset(self, seeds: list[int]) -> np.ndarray: ...

    @abstractmethod
    def step(self, actions: np.ndarray, running: np.ndarray) -> Step: ...

    def play(
        self,
        forward: Forward,
        adapter: Adapter,
        seeds: np.ndarray,
        record: Record,
        success_at_end: bool,
    ) -> None:
        """Fill in the record of episodes from seeds (rows, episodes)."""
        count, mean = seeds.size, adapter.observation_mean.ravel()
        returns, steps = record.returns.reshape(count, -1), record.steps.reshape(count)
        successes, moments = record.successes.reshape(count), np.zeros((count, 2, len(mean)))
        running, seen, total = np.arange(count), self.reset(seeds.ravel().tolist()), np.zeros(count)
        rows: Any = slice(None)  # quicker than `running`, until an episode ends
        step, before, sums = 0, None, defaultdict[Any, np.ndarray](lambda: np.zeros(count))
        total[lost := ~np.isfinite(seen).all(axis=1)] = np.nan
        seen = np.where(lost[:, None], mean, seen)  # failed episodes still take one step
        for place, mark in enumerate(record.marks):
            while step < mark and len(running):
                apart = (seen - mean).astype(float)
                moments[rows, 0] += apart
                moments[rows, 1] += apart * apart
                actions = adapter.actions.of(forward(adapter.normalise(seen), running))
                seen, rewards, ended, info = self.step(actions, running)
                total[rows] += rewards
                for name, values in self.report.items():
                    sums[name][rows] += values
                step += 1
                if (lost := ~(np.isfinite(seen).all(axis=1) & np.isfinite(total[rows]))).any():
                    total[running[lost]], ended = np.nan, ended | lost
                if record.changes is not None:
                    if before is not None:
                        changes = adapter.actions.squared_changes(before, actions)
                        record.changes.reshape(count)[rows] += changes
                    before = actions[~ended]
                if success_at_end:
                    successes[rows] *= 0
                for key in info.keys() & SUCCESS_KEYS:
                    successes[rows] = np.fmax(successes[rows], np.asarray(info[key])[rows] != 0)
                if ended.any():
                    steps[running[ended]] = step
                    if step < record.marks[-1]:
                        record.last_rewards.reshape(count)[running[ended]] = rewards[ended]
                    rows = running = running[~ended]
                    seen = seen[~ended]
            returns[:, place] = total
        steps[running] = step
        record.keep_sums(sums)
        failed = np.isnan(total)
        returns[failed] = moments[failed] = np.nan
        successes[failed] *= 0
        record.moments[:] = moments.reshape(*seeds.shape, 2, -1).sum(axis=1)


class ArrayBackend(Backend):
    step_cost = 5e-6

    @abstractmethod
    def stepper(self, drawn: Drawn) -> Stepper:
        """For episodes that have these values."""

    @property
    def divisible(self) -> bool:
        return isinstance(self.controller, Network)  # torch rounds by the batch's length

    def play(self, weights: np.ndarray, cases: Cases) -> Scores:
        seeds, parts = cases.seeds, []
        most = max(1, min(_MOST_EPISODES, _MOST_WEIGHTS // self.controller.size) // seeds.shape[1])
        for rows in (slice(first, first + most) for first in range(0, len(seeds), most)):
            forward = self.controller.population(weights[rows].repeat(seeds.shape[1], axis=0))
            record = self.new_record(seeds[rows].shape, cases.marks)
            drawn = {k: np.broadcast_to(v, seeds.shape)[rows] for k, v in cases.drawn.items()}
            at_end = self.simulation.success_at_end
            self.stepper(drawn).play(forward, self.adapter, seeds[rows], record, at_end)
            parts.append(record.scores())
        return Scores.joined(parts)
