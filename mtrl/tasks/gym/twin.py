"""A model that stands in for an environment in training."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtrl.controllers.actions import BoxActions
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Network
from mtrl.tasks.gym.episodes import Record
from mtrl.workers.cores import thread_allowance
from mtrl_envs.compiler.program import Program, numbers_of
from mtrl_envs.model import Model

Drawn = Mapping[str, np.ndarray]
"""For each range, the value of each episode."""

_STARTS_KEPT = 8192
_STEPS_WORTH_A_THREAD = 500_000


class Twin:
    def __init__(self, model: Model, program: Program) -> None:
        self.model, self.program, self.numbers = model, program, numbers_of(model)
        self._coefficients = program.coefficients_for(self.numbers)
        self._starts: dict[tuple[Any, ...], np.ndarray] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_starts": {}}

    def starts(self, seeds: np.ndarray, drawn: Drawn) -> np.ndarray:
        """(*seeds.shape, size) the states in which the environment begins with these seeds."""
        if len(self._starts) > _STARTS_KEPT:
            self._starts.clear()
        model = copy.copy(self.model) if drawn else self.model
        cases = list(
            zip(*(np.ravel(each).tolist() for each in (seeds, *drawn.values())), strict=True)
        )
        for case in cases:
            if case not in self._starts:
                vars(model).update(zip(drawn, case[1:], strict=True))
                self._starts[case] = np.ravel(model.start(np.random.default_rng(case[0])))
        return np.array([self._starts[case] for case in cases], float).reshape(*seeds.shape, -1)

    def rollout(self, network: Network) -> Any:
        from mtrl_envs.compiler.rollout import compiled
        from mtrl_envs.compiler.step import Shape

        shape = Shape(network.hidden, network.bias, network.recurrent, network.linear, True)
        return compiled(self.program, shape)

    def play(
        self,
        network: Network,
        adapter: Adapter,
        weights: np.ndarray,
        seeds: np.ndarray,
        drawn: Drawn,
        record: Record,
    ) -> None:
        """Fill in the record. Seeds and values are (rows, episodes), or (1, episodes) for all."""
        rollout, (*marks, last), each = self.rollout(network), record.marks, seeds.shape[1]
        coefficients = self._coefficients
        if drawn:
            values = self.numbers | {name: own.ravel() for name, own in drawn.items()}
            coefficients = self.program.coefficients_for(values, seeds.size)
            coefficients = coefficients.reshape(*seeds.shape, coefficients.shape[1])
        starts = self.starts(seeds, drawn)
        episodes = rollout.episodes(weights, starts, coefficients, last, each, len(marks))
        actions, limit = adapter.actions, adapter.observation_limit
        bounds = (actions.low, actions.high) if isinstance(actions, BoxActions) else ((), ())
        large = math.prod(record.steps.shape) * last >= _STEPS_WORTH_A_THREAD
        rollout.advance(
            episodes,
            rollout.setting(*bounds, adapter.statistics, limit),
            marks=np.array(marks, dtype=np.int64),
            threads=thread_allowance() if large else 1,
        )

        layout, table = rollout.layout, episodes.table.reshape(len(weights), each, -1)
        record.steps[:] = episodes.steps.reshape(-1, each)
        record.returns[..., -1] = rollout.returns(episodes).reshape(-1, each)
        record.returns[..., :-1] = table[..., layout.left :]
        record.last_rewards[:] = table[..., layout.last_reward]
        for row in layout.success:
            record.successes[:] = table[..., row]
        moments = table[..., layout.moments.start : layout.moments.stop]
        record.moments[:] = moments.sum(axis=1, dtype=float).reshape(record.moments.shape)
