"""For each source and target, how the offspring that drew on it did, over a solver's runs."""

import math
from collections.abc import Sequence

import numpy as np

from mtrl.reports import statistics
from mtrl.reports.effects import TOO_FEW, UNCLEAR
from mtrl.results import Result, merged_periods, most_periods

STAGES = ("early", "middle", "late")
_ENOUGH_RUNS = 5
_MOST_EXACT = 64  # tasks; the pairs of more take half the memory
_CLEAR_IN_ONE_RUN = 3  # standard errors, as if the offspring were independent


class Sources:
    """Arrays end in (target, source). A run's win rate is one observation.

    Along their first axis, `runs`, `wins`, `low` and `high` have the whole run, the `STAGES`, and
    then each period.
    """

    def __init__(self, results: Sequence[Result]) -> None:
        first, longest = results[0], max(result.evaluations for result in results)
        self.longest = longest
        self.problem, self.solver, self.tasks = first.problem, first.solver, first.tasks
        counts = sum(result.transfers for result in results) + np.zeros(first.transfers.shape)
        self.shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        """Of the target's offspring."""
        np.fill_diagonal(self.shares, 0)

        periods = [each.period for result in results if (each := result.transfer_outcomes)]
        self.is_recorded = bool(periods)
        shortest = 2 ** math.ceil(math.log2(max(longest / most_periods(len(self.tasks)), 1)))
        period = max([shortest, *periods])
        starts = np.arange(0, max(longest, 1), period)
        self.evaluations = (starts + np.minimum(starts + period, longest)) / 2
        """In the middle of each period."""
        stage = self.evaluations * len(STAGES) // max(longest, 1)
        spans = np.vstack(
            [stage >= 0, stage == np.arange(len(STAGES))[:, None], np.eye(len(stage))]
        )

        kind = np.float32 if len(counts) > _MOST_EXACT else float
        spans = spans.astype(kind)
        self.compared = np.zeros(counts.shape)
        self.runs, total, squares = np.zeros((3, len(spans), *counts.shape), kind)
        for own_period, *sums in filter(None, (result.transfer_outcomes for result in results)):
            compared, won = (merged_periods(each, period // own_period) for each in sums)
            compared, won = (np.tensordot(spans[:, : len(won)], e, 1) for e in (compared, won))
            rates = won / np.where(compared > 0, compared, 1)
            self.compared += compared[0]
            self.runs += compared > 0
            total += rates
            squares += rates**2
        runs = np.where(self.runs > 0, self.runs, np.nan)
        self.wins = total / runs
        variance = (squares - total**2 / runs).clip(0) / np.where(runs > 1, runs - 1, np.nan)
        reach = np.sqrt(variance)
        if len(periods) > 1:
            factors = statistics.student_reach(1, np.arange(1, len(periods) + 1))
            reach *= factors[self.runs.astype(int) - 1]
        self.low, self.high = ((self.wins + side * reach).clip(0, 1) for side in (-1, 1))

    def verdict(self, target: int, source: int) -> str:
        pair = 0, target, source
        if not self.shares[target, source]:
            return "never drawn on"
        if not self.runs[pair]:
            return "none to compare with" if self.is_recorded else "not recorded"
        if self.runs[pair] == 1:  # a win rate varies by at most a half
            lead = (self.wins[pair] - 0.5) * 2 * math.sqrt(self.compared[target, source])
            side = "better" if lead > 0 else "worse"
            return f"{side} in one run" if abs(lead) > _CLEAR_IN_ONE_RUN else TOO_FEW
        if self.low[pair] > 0.5:
            return "better"
        if self.low[1, target, source] > 0.5:
            return "better early" + ", worse overall" * bool(self.high[pair] < 0.5)
        if self.high[pair] < 0.5:
            return "worse"
        return TOO_FEW if self.runs[pair] < _ENOUGH_RUNS else UNCLEAR

    def rate(self, target: int, source: int, span: int = 0) -> tuple[float, float, float]:
        """With its 95% interval."""
        place = span, target, source
        return float(self.wins[place]), float(self.low[place]), float(self.high[place])

    def ranked(self, target: int) -> list[int]:
        """The sources whose offspring were compared, the best first."""
        wins = self.wins[0, target]
        return list(np.argsort(-wins, kind="stable")[: np.isfinite(wins).sum()].tolist())
