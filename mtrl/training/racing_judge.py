"""Choosing a policy with as few episodes as the noise allows."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mtrl.controllers.saved import SavedPolicy
from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import REQUIRED_SUCCESS, Scores
from mtrl.training.coach import Coach
from mtrl.training.judges import Account, Judge, Work, checking_request
from mtrl.training.seeds import evaluation_seeds
from mtrl.training.verdict import MARGIN, held_out_outcome, warn_if_apart
from mtrl_solvers.state import Stateful

_EARLY_SHARE, _LATE_SHARE = 0.05, 0.10
"""Checks get these shares of the search's steps, the second as the budget nears its end."""
_RACE_SHARE = 0.02  # of the search's steps so far: what one close race may give each side
_STOPPING_MARGIN = 1.5 * MARGIN  # the champion is the luckiest of many on these very episodes
_NEARLY = 0.8  # of the way from the first generation to the threshold
_FIRST, _SHORTEST_RACE, _LATE_RACE = 2, 4, 16


class Entrant(Stateful):
    """A policy, and how it did on the first of the validation episodes."""

    def __init__(self, genes: np.ndarray, statistics: np.ndarray) -> None:
        self.genes, self.statistics = genes.copy(), statistics
        self.returns, self.successes, self.steps = np.empty(0), np.empty(0), 0

    def __len__(self) -> int:
        return len(self.returns)


class RacingJudge(Judge):
    """The solver's favourite meets the champion's episodes, twice as many while it keeps up."""

    task: ControlTask

    def __init__(self, task: ControlTask, account: Account, seed: int, coach: Coach) -> None:
        super().__init__(task, account, seed)
        self._coach = coach
        self.champion = Entrant(self.genes, task.adapter.statistics)
        self.tried, self.rare_hit = self.genes * np.nan, np.empty(0)
        self.checking_steps, self.first_mean, self.hears_success = 0, math.nan, False
        self.gained = 0.0
        """The sum of each champion's lead over the last, on the same episodes."""
        self._held_out: Scores | None = None

    @property
    def reported(self) -> bool:
        """Whether success is what the environment says it is."""
        return self.task.heeds_success and self.hears_success

    @property
    def by_success(self) -> bool:
        """Whether successes count, and not the mean. Over a range, a mean hides the hard part."""
        return self.reported or bool(self.task.ranges and self.task.target is not None)

    def _hits(self, entrant: Entrant) -> np.ndarray:
        return entrant.successes if self.reported else self.task.reaches_target(entrant.returns)

    @property
    def solvable(self) -> bool:
        return self.by_success or super().solvable

    @property
    def success_rate(self) -> float:
        champion = self.champion
        if not (len(champion) and self.solvable):
            return math.nan
        return float(self._hits(champion).mean())

    @property
    def checked_gain(self) -> float:
        """Not over a range, where a search is led step by step and the mean is not the aim."""
        if self.task.ranges:
            return math.nan
        return math.inf if self._nearly_solved() else self.gained

    def _nearly_solved(self) -> bool:
        first, target = self.first_mean, self.task.target
        if self.reported:
            return self.success_rate >= _NEARLY
        return target is not None and self.best >= min(first + _NEARLY * (target - first), target)

    def charge(self, scores: Scores) -> np.ndarray:
        assert scores.successes is not None
        self.hears_success |= not np.isnan(scores.successes).all()
        return super().charge(scores)

    def hear(self, genes: np.ndarray, costs: np.ndarray) -> Work:
        self._held_out = None
        if self._coach.cut is None:  # other returns are not true ones
            self._add_to_mean(costs)
            if math.isnan(self.first_mean) and self.recent_count:
                self.first_mean = -self.recent_sum / self.recent_count
            # Where nearly all earn the same, a solver's mean may not follow one success.
            if costs.min() < costs.max() == np.quantile(costs, 0.25, method="lower") < math.inf:
                self.rare_hit = genes[costs.argmin()].copy()
        yield from ()

    def review(self, recommend: Callable[[], np.ndarray]) -> Work:
        statistics = self._coach.statistics(self.task)
        hit, self.rare_hit = self.rare_hit, np.empty(0)
        if not len(self.champion):  # it stands in until a budget allows a check
            self.champion = Entrant(recommend(), statistics)
            self.genes = self.champion.genes
        if self._coach.generations < 0:  # a brief start has found nothing worth whole episodes
            return
        share = _EARLY_SHARE + _LATE_SHARE * self.account.share_spent**2
        if self.checking_steps > share * (self.steps - self.checking_steps):
            return
        champion = self.champion
        if 0 < len(champion) < _LATE_RACE and self._affordable(champion):  # it may have been lucky
            yield from self._play(champion, 2 * len(champion))
            self._crown(champion)
        genes = recommend()
        entrants = [hit] * bool(len(hit)) + [genes] * (not np.array_equal(genes, self.tried))
        self.tried = genes.copy()
        for each in entrants:
            if not self.solved_at:
                yield from self._race(Entrant(each, statistics))

    def _race(self, entrant: Entrant) -> Work:
        champion, count = self.champion, self._first_count()
        while True:
            if not (yield from self._play(entrant, count)):
                return
            if not len(champion):
                break
            yield from self._play(champion, count)
            self._crown(champion)
            if len(champion) < count or self._lead(entrant) < 0:
                return
            if count >= max(len(champion), _SHORTEST_RACE) and self._decided(entrant):
                break
            count = min(2 * count, self.task.checks)
        if len(champion):
            lead = float(entrant.returns.mean()) - float(champion.returns[:count].mean())
            self.gained += lead if 0 < lead < math.inf else 0
        self._crown(entrant)
        while not self.solved_at and self._may_pass(entrant):
            if self._surely_passes(entrant):
                self.solved_at = self.account.spent
            elif len(entrant) == self.task.checks or self._too_dear(entrant):
                return
            elif (yield from self._play(entrant, min(2 * len(entrant), self.task.checks))):
                self._crown(entrant)
            else:
                return

    def _first_count(self) -> int:
        """Over a range two episodes say little, so a race begins with more if steps are plenty."""
        count, champion = _FIRST, self.champion
        if self.task.ranges and champion.steps:
            paid = _RACE_SHARE * (self.steps - self.checking_steps) * len(champion) / champion.steps
            while 16 * count <= min(paid / 2, self.task.checks):
                count *= 2
        return count

    def _play(self, entrant: Entrant, count: int) -> Work:
        """Bring its episodes up to `count`. False if the budget does not allow that."""
        seeds = evaluation_seeds("validation", self.seed, count)[len(entrant) :]
        if not len(seeds):
            return True
        if self.account.used_up or self.account.left < len(seeds):
            return False
        (scores,) = yield [checking_request(self._with(entrant), entrant.genes, seeds)]
        assert scores.successes is not None and scores.steps is not None
        entrant.returns = np.r_[entrant.returns, -self.charge(scores)]
        entrant.successes = np.r_[entrant.successes, scores.successes.ravel() == 1]
        entrant.steps += int(scores.steps.sum())
        self.checking_steps += int(scores.steps.sum())
        return True

    def _crown(self, entrant: Entrant) -> None:
        self.champion, self.genes = entrant, entrant.genes
        self.cost = -float(entrant.returns.mean())

    def _lead(self, entrant: Entrant) -> float:
        """Over the champion, on the episodes that both have played. Successes come first."""
        count, champion = len(entrant), self.champion
        more = self._hits(entrant).sum() - self._hits(champion)[:count].sum()
        ours, theirs = entrant.returns.mean(), champion.returns[:count].mean()
        if count < len(champion):  # its first episodes may have been its best
            theirs = min(theirs, champion.returns.mean())
        return float(more if self.by_success and more else 0 if ours == theirs else ours - theirs)

    def _affordable(self, entrant: Entrant) -> bool:
        """Whether twice its episodes are."""
        return 2 * entrant.steps < _RACE_SHARE * (self.steps - self.checking_steps)

    def _too_dear(self, entrant: Entrant) -> bool:
        """A range's thousands of validation episodes must not eat a small budget."""
        steps, evaluations = self.account.step_budget or math.inf, self.account.budget
        much = 2 * entrant.steps > steps / 5 or 2 * len(entrant) > evaluations / 3
        return much and len(entrant) >= 100

    def _decided(self, entrant: Entrant) -> bool:
        count = len(entrant)
        if count == self.task.checks or not self._affordable(entrant):
            return True
        if count < _LATE_RACE and self.account.share_spent > 0.5:
            return False  # this one may stay, and a few episodes do not show a rare fall
        with np.errstate(invalid="ignore"):
            leads = entrant.returns - self.champion.returns[:count]
            return not leads.mean() < MARGIN * leads.std() / math.sqrt(count)

    def _may_pass(self, entrant: Entrant) -> bool:
        """Whether all the validation episodes would show it, if they went on like this."""
        if self.by_success:
            allowed = 0 if self.task.ranges else (1 - REQUIRED_SUCCESS) / 5 * self.task.checks
            hits = self._hits(entrant)
            return bool(hits.any()) and len(hits) - hits.sum() <= allowed
        if not np.isfinite(entrant.returns).all():
            return False
        error = entrant.returns.std() / math.sqrt(self.task.checks)
        return self._wins(_STOPPING_MARGIN * error - entrant.returns.mean())

    def _surely_passes(self, entrant: Entrant) -> bool:
        count, returns = len(entrant), entrant.returns
        if self.by_success or count == self.task.checks:
            return count == self.task.checks
        # Up to three in `count` episodes may fail in a way that has not been seen yet.
        unseen = 3 / count * (returns.mean() - min(self.first_mean, returns.min()))
        error = _STOPPING_MARGIN * returns.std() / math.sqrt(count)
        return count >= 16 and self._wins(max(unseen, error) - returns.mean())

    def _with(self, entrant: Entrant) -> ControlTask:
        adapter = self.task.adapter.with_statistics(entrant.statistics)
        return self.task.but(adapter=adapter, episodes=1)

    def conclude(self) -> Work:
        """Held-out episodes only measure the result, so the budget does not pay for them."""
        own, seeds = self._with(self.champion), self._held_out_seeds()
        tasks = [own.for_testing(), own][: 1 + own.compiled]
        self._held_out, *compiled = yield [checking_request(t, self.genes, seeds) for t in tasks]
        for scores in compiled:
            warn_if_apart(own.name, scores, self._held_out)

    def _held_out_seeds(self) -> np.ndarray:
        return evaluation_seeds("held-out", self.seed, self.task.held_out * self.task.episodes)

    def policy(self) -> SavedPolicy:
        return self._with(self.champion).policy(self.task.decode(self.genes))

    def outcome(self) -> dict[str, Any]:
        if self._held_out is None:
            return super().outcome()
        when = self.solved_at or self.account.spent
        return super().outcome() | held_out_outcome(
            self._with(self.champion), self._held_out, self._held_out_seeds(), when, self.reported
        )
