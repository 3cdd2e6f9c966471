"""Choosing a policy with as few episodes as the noise allows."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from mtrl.controllers.saved import SavedPolicy
from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Request, Scores, Task
from mtrl.training.account import Account
from mtrl.training.held_out import held_out_outcome, warn_if_apart
from mtrl.training.seeds import evaluation_seeds
from mtrl.training.selection.selector import Selector, Work, checking_request
from mtrl.training.success import MARGIN, Success, says_success
from mtrl_solvers.solver import Standing
from mtrl_solvers.state import Stateful

_EARLY_SHARE, _LATE_SHARE = 0.05, 0.10
"""Checks get these shares of the search's steps, the second as the budget nears its end."""
_RACE_SHARE = 0.02  # of the search's steps so far: what one close race may give each side
_NEARLY = 0.8  # of the way from the first generation to the threshold
_FIRST, _SHORTEST_RACE, _LATE_RACE = 2, 4, 16
_ALWAYS_AFFORDABLE = 100


class Entrant(Stateful):
    """A policy, and how it did on the first of the validation episodes."""

    def __init__(self, genes: np.ndarray, statistics: np.ndarray) -> None:
        self.genes, self.statistics = genes.copy(), statistics
        self.returns, self.successes, self.steps = np.empty(0), np.empty(0), 0

    def __len__(self) -> int:
        return len(self.returns)


class Racing(Selector):
    """The solver's favourite meets the champion's episodes, twice as many while it keeps up."""

    task: ControlTask

    def __init__(self, task: ControlTask, account: Account, seed: int) -> None:
        super().__init__(task, account, seed)
        self.champion = Entrant(self.genes, task.adapter.statistics)
        self.tried, self.rare_hit = self.genes * np.nan, np.empty(0)
        self.checking_steps, self.first_mean, self.hears_success = 0, math.nan, False
        self.gained = 0.0
        """The sum of each champion's lead over the last, on the same episodes."""
        self._held_out: Scores | None = None

    @property
    def success(self) -> Success:
        return Success(self.task, self.hears_success)

    def _hits(self, entrant: Entrant) -> np.ndarray:
        hits = self.success.of_episodes(entrant.returns, entrant.successes)
        return np.zeros(len(entrant)) if hits is None else hits

    @property
    def success_rate(self) -> float:
        champion = self.champion
        if not (len(champion) and self.solvable):
            return math.nan
        return float(self._hits(champion).mean())

    @property
    def standing(self) -> Standing | None:
        """Not over a range, where a search is led step by step and the mean is not the aim."""
        return None if self.task.ranges else Standing(self.gained, self._nearly_solved())

    def _nearly_solved(self) -> bool:
        first, target = self.first_mean, self.task.target
        if self.success.reported:
            return self.success_rate >= _NEARLY
        return target is not None and self.best >= min(first + _NEARLY * (target - first), target)

    def charge(self, scores: Scores) -> np.ndarray:
        self.hears_success |= says_success(scores)
        return super().charge(scores)

    def hear(self, request: Request, costs: np.ndarray) -> Work:
        self._held_out = None
        if not getattr(request.task, "cut", None):  # other returns are not true ones
            self._add_to_mean(costs)
            if math.isnan(self.first_mean) and self.recent_count:
                self.first_mean = -self.recent_sum / self.recent_count
            # If one sample beats a crowd of equal ones, the solver's mean hardly moves towards
            # it. So that sample is raced itself.
            if costs.min() < costs.max() == np.quantile(costs, 0.25, method="lower") < math.inf:
                self.rare_hit = request.genes[costs.argmin()].copy()
        yield from ()

    def review(self, recommend: Callable[[], np.ndarray], task: Task, ready: bool) -> Work:
        statistics = cast(ControlTask, task).adapter.statistics
        hit, self.rare_hit = self.rare_hit, np.empty(0)
        if not len(self.champion):  # it stands in until a budget allows a check
            self.champion = Entrant(recommend(), statistics)
            self.genes = self.champion.genes
        if not ready:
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
            count = min(2 * count, self.task.validation_episodes)
        if len(champion):
            lead = float(entrant.returns.mean()) - float(champion.returns[:count].mean())
            self.gained += lead if 0 < lead < math.inf else 0
        self._crown(entrant)
        while not self.solved_at and self.success.may_stop(entrant.returns, entrant.successes):
            if self.success.must_stop(entrant.returns, self.first_mean):
                self.solved_at = self.account.spent
            elif len(entrant) == self.task.validation_episodes or self._too_dear(entrant):
                return
            elif (
                yield from self._play(entrant, min(2 * len(entrant), self.task.validation_episodes))
            ):
                self._crown(entrant)
            else:
                return

    def _first_count(self) -> int:
        """Over a range two episodes say little, so a race begins with more if steps are plenty."""
        count, champion = _FIRST, self.champion
        if self.task.ranges and champion.steps:
            paid = _RACE_SHARE * (self.steps - self.checking_steps) * len(champion) / champion.steps
            while 16 * count <= min(paid / 2, self.task.validation_episodes):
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
        return float(
            more if self.success.by_share and more else 0 if ours == theirs else ours - theirs
        )

    def _affordable(self, entrant: Entrant) -> bool:
        """Whether twice its episodes are."""
        return 2 * entrant.steps < _RACE_SHARE * (self.steps - self.checking_steps)

    def _too_dear(self, entrant: Entrant) -> bool:
        """A range's thousands of validation episodes must not eat a small budget."""
        steps, evaluations = self.account.step_budget or math.inf, self.account.budget
        much = 2 * entrant.steps > steps / 5 or 2 * len(entrant) > evaluations / 3
        return much and len(entrant) >= _ALWAYS_AFFORDABLE

    def _decided(self, entrant: Entrant) -> bool:
        count = len(entrant)
        if count == self.task.validation_episodes or not self._affordable(entrant):
            return True
        if count < _LATE_RACE and self.account.share_spent > 0.5:
            return False  # this one may stay, and a few episodes do not show a rare fall
        with np.errstate(invalid="ignore"):
            leads = entrant.returns - self.champion.returns[:count]
            return not leads.mean() < MARGIN * leads.std() / math.sqrt(count)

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
        rule = Success(
            self._with(self.champion), self.hears_success or says_success(self._held_out)
        )
        return super().outcome() | held_out_outcome(
            rule, self._held_out, self._held_out_seeds(), when
        )
