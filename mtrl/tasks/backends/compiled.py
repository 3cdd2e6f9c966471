"""A stand-in's equations and a built-in network together, as machine code in vector lanes."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from mtrl.controllers.actions import BoxActions
from mtrl.controllers.network import Network
from mtrl.tasks.backends.backend import Backend, Cases, one_row_if_alike
from mtrl.tasks.stand_ins.extended import Extended
from mtrl.tasks.stand_ins.stand_in import StandIn
from mtrl.tasks.task import Scores
from mtrl.workers.cores import thread_allowance
from mtrl_envs.signals import programs

if TYPE_CHECKING:  # Numba takes a while to import
    from mtrl_envs.compiler.rollout import Episodes, Rollout

_SECONDS_WORTH_A_THREAD = 0.003


class Compiled(Backend):
    compiled = True

    def fits(self) -> bool:
        return self.simulation.stand_in is not None and isinstance(self.controller, Network)

    @cached_property
    def stand_in(self) -> StandIn:
        """Where wanted, it ends in the last step's success, and sums of reports and of changes."""
        stand_in, actions = cast(StandIn, self.simulation.stand_in), self.adapter.actions
        if self.simulation.success_at_end and len(stand_in.program.outcome) > 2:
            stand_in = Extended(stand_in, programs.with_last_success(stand_in.program), [0])
        if self.simulation.sums_reports:
            summing = programs.with_reports_summed(stand_in.program)
            stand_in = Extended(stand_in, summing, [0] * len(summing.reported))
        if self.simulation.sums_changes:
            widths = tuple(actions.widths.tolist()) if isinstance(actions, BoxActions) else ()
            summing = programs.with_changes_summed(stand_in.program, widths)
            stand_in = Extended(stand_in, summing, [0] * (actions.numbers + 2))
        return stand_in

    @property
    def step_cost(self) -> float:
        return cast(StandIn, self.simulation.stand_in).step_cost

    @cached_property
    def lanes(self) -> object:
        adapter = self.adapter
        seen = adapter.statistics.tobytes(), adapter.observation_limit
        program = self.stand_in.program.digest, self.detailed
        return program, self.controller, seen, adapter.action_space

    @cached_property
    def rollout(self) -> "Rollout":
        return self._rollout(moments=self.detailed)

    def _rollout(self, moments: bool) -> "Rollout":
        from mtrl_envs.compiler.lanes import WIDTH
        from mtrl_envs.compiler.machine import widest
        from mtrl_envs.compiler.rollout import compiled
        from mtrl_envs.compiler.step import Shape

        network, normalises = cast(Network, self.controller), self.adapter.normalises
        shape = network.hidden, network.bias, network.recurrent, network.linear
        # Shared rollouts wait on a few long episodes, which more lanes would only slow down.
        # With more lanes, a body has more contacts to work out, and less room in the registers.
        width = widest() if self.detailed and not self.stand_in.program.calls else WIDTH
        return compiled(
            self.stand_in.program, Shape(*shape, normalises or self.detailed, moments, width)
        )

    def setting(self, rollout: "Rollout") -> np.ndarray:
        adapter, actions = self.adapter, self.adapter.actions
        low, high = (actions.low, actions.high) if isinstance(actions, BoxActions) else ((), ())
        return rollout.setting(low, high, adapter.statistics, adapter.observation_limit)

    def beginnings(self, cases: Cases) -> tuple[np.ndarray, np.ndarray]:
        """Each episode's state and coefficients, in shapes that broadcast to (rows, episodes)."""
        stand_in = self.stand_in
        if cases.nominal:
            return stand_in.nominal_start, stand_in.coefficients
        seeds = one_row_if_alike(cases.seeds)
        return stand_in.starts(seeds, cases.drawn), stand_in.coefficients_for(cases.drawn)

    def threads_for(self, steps: int) -> int:
        return thread_allowance() if steps * self.step_cost >= _SECONDS_WORTH_A_THREAD else 1

    def noted(self, marks: Sequence[int]) -> Sequence[int]:
        """Those before the last, if the returns there are wanted."""
        return marks[:-1] if self.detailed else ()

    def begin(self, weights: np.ndarray, cases: Cases) -> "Episodes":
        each, marks = cases.seeds.shape[1], len(self.noted(cases.marks))
        return self.rollout.episodes(weights, *self.beginnings(cases), cases.marks[-1], each, marks)

    def finish(self, episodes: "Episodes", cases: Cases, leave: int = 0) -> None:
        """All but at most `leave` of them. Each thread would leave so many, so that takes one."""
        self.rollout.advance(
            episodes,
            self.setting(self.rollout),
            marks=np.array(self.noted(cases.marks), dtype=np.int64),
            leave=leave,
            threads=1 if leave else self.threads_for(len(episodes.clock) * cases.marks[-1]),
        )

    def prepare(self) -> None:
        cases = Cases(np.zeros((1, 1), dtype=int), {}, [1])
        self.finish(self.begin(np.zeros((1, self.controller.size), np.float32), cases), cases)

    def mean_returns(self, genes: np.ndarray, cases: Cases) -> np.ndarray:
        """Where episodes are short, decoding and details would take longer than they do."""
        rollout, limit, last = (
            self._rollout(moments=False),
            self.controller.weight_limit,
            cases.marks[-1],
        )
        episodes = rollout.episodes(genes, *self.beginnings(cases), last, cases.seeds.shape[1])
        threads = self.threads_for(len(episodes.clock) * last)
        rollout.advance(
            episodes, self.setting(rollout), decoding=(2 * limit, -limit), threads=threads
        )
        return np.asarray(rollout.returns(episodes).reshape(len(genes), -1).mean(axis=1))

    def play(self, weights: np.ndarray, cases: Cases) -> Scores:
        self.finish(episodes := self.begin(weights, cases), cases)
        return self.scores(cases, self.rollout.returns(episodes), episodes.steps, episodes.table)

    def scores(
        self, cases: Cases, returns: np.ndarray, steps: np.ndarray, table: np.ndarray
    ) -> Scores:
        """From a row for each episode."""
        each, layout, changes = cases.seeds.shape[1], self.rollout.layout, None
        returns, steps = returns.reshape(-1, each), steps.reshape(-1, each)
        if self.simulation.sums_changes:
            changes = table[:, layout.state[-1]].astype(float).reshape(-1, each)
        if not self.simulation.detailed:
            if each == 1:
                return Scores(returns[:, 0], steps[:, 0], returns, lengths=steps, changes=changes)
            means = returns.sum(axis=1) / each
            return Scores(means, steps.sum(axis=1), returns, lengths=steps, changes=changes)
        table = table.reshape(*steps.shape, -1)
        record = self.new_record(steps.shape, cases.marks)
        record.changes = changes
        record.steps[:], record.returns[..., -1] = steps, returns
        record.returns[..., :-1] = table[..., layout.left :]
        record.last_rewards[:] = table[..., layout.last_reward]
        for row in layout.success:
            record.successes[:] = table[..., row]
            if self.simulation.success_at_end:
                plant = cast(StandIn, self.simulation.stand_in).program
                record.successes *= table[..., layout.state[len(plant.after)]]
        if self.simulation.sums_reports:
            record.keep_sums(self._sums(table.reshape(steps.size, -1)))
        moments = table[..., layout.moments.start : layout.moments.stop]
        record.moments[:] = moments.sum(axis=1, dtype=float).reshape(record.moments.shape)
        return record.scores()

    def _sums(self, table: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
        keys = self.stand_in.program.reported
        later = self.simulation.sums_changes * (self.adapter.actions.numbers + 2)
        end = self.rollout.layout.state.stop - later
        sums = table[:, end - len(keys) : end].T.astype(float)
        return dict(zip(keys, np.where(sums > programs.LOST / 2, np.nan, sums), strict=True))
