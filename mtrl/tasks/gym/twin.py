"""A model that stands in for an environment in training."""

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mtrl.controllers.actions import BoxActions
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Network
from mtrl.tasks.gym.episodes import Record
from mtrl.workers.cores import thread_allowance
from mtrl_envs.compiler.program import Program, numbers_of
from mtrl_envs.model import Model

if TYPE_CHECKING:  # Numba takes a while to import
    from mtrl_envs.compiler.rollout import Episodes, Rollout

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

    def _rollout(self, network: Network, moments: bool) -> "Rollout":
        from mtrl_envs.compiler.machine import widest
        from mtrl_envs.compiler.rollout import compiled
        from mtrl_envs.compiler.step import Shape

        shape = network.hidden, network.bias, network.recurrent, network.linear
        return compiled(self.program, Shape(*shape, True, moments, widest()))

    def _run(
        self,
        rollout: "Rollout",
        adapter: Adapter,
        weights: np.ndarray,
        seeds: np.ndarray,
        drawn: Drawn,
        stops: Sequence[int],
        decoding: tuple[float, float] = (1.0, 0.0),
    ) -> "Episodes":
        (*marks, last), each, coefficients = stops, seeds.shape[1], self._coefficients
        if drawn:
            values = self.numbers | {name: own.ravel() for name, own in drawn.items()}
            coefficients = self.program.coefficients_for(values, seeds.size)
            coefficients = coefficients.reshape(*seeds.shape, coefficients.shape[1])
        starts = self.starts(seeds, drawn)
        episodes = rollout.episodes(weights, starts, coefficients, last, each, len(marks))
        actions, large = adapter.actions, len(episodes.clock) * last >= _STEPS_WORTH_A_THREAD
        low, high = (actions.low, actions.high) if isinstance(actions, BoxActions) else ((), ())
        rollout.advance(
            episodes,
            rollout.setting(low, high, adapter.statistics, adapter.observation_limit),
            marks=np.array(marks, dtype=np.int64),
            decoding=decoding,
            threads=thread_allowance() if large else 1,
        )
        return episodes

    def mean_returns(
        self,
        network: Network,
        adapter: Adapter,
        genes: np.ndarray,
        seeds: np.ndarray,
        drawn: Drawn,
        horizon: int,
    ) -> np.ndarray:
        """With nothing else kept. Where episodes are short, that would take longer than they do."""
        rollout, limit = self._rollout(network, moments=False), network.weight_limit
        episodes = self._run(rollout, adapter, genes, seeds, drawn, [horizon], (2 * limit, -limit))
        return np.asarray(rollout.returns(episodes).reshape(len(genes), -1).mean(axis=1))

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
        rollout, each = self._rollout(network, moments=True), seeds.shape[1]
        episodes = self._run(rollout, adapter, weights, seeds, drawn, record.marks)
        layout, table = rollout.layout, episodes.table.reshape(len(weights), each, -1)
        record.steps[:] = episodes.steps.reshape(-1, each)
        record.returns[..., -1] = rollout.returns(episodes).reshape(-1, each)
        record.returns[..., :-1] = table[..., layout.left :]
        record.last_rewards[:] = table[..., layout.last_reward]
        for row in layout.success:
            record.successes[:] = table[..., row]
        moments = table[..., layout.moments.start : layout.moments.stop]
        record.moments[:] = moments.sum(axis=1, dtype=float).reshape(record.moments.shape)
