"""Choosing a policy under noise, with as few validation episodes as the noise allows."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mtrl.controllers.saved import SavedPolicy
from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Request, Scores, Task
from mtrl.training.account import Account
from mtrl.training.aids.charged_crashes import ChargedCrashes, crash_charges
from mtrl.training.held_out import (
    held_out_outcome,
    passes_spot_check,
    passes_step_check,
    tail_quantile,
    warn_if_apart,
)
from mtrl.training.seeds import evaluation_seeds
from mtrl.training.selection.selector import Selector, Work, checking_request
from mtrl.training.self_contacts import share_of_self_contacts
from mtrl.training.success import MARGIN, Success, returns_in, says_success
from mtrl_solvers.solver import Standing
from mtrl_solvers.state import Stateful

_RACING_SHARE = 0.1  # of the search's effort, for all races together
_RACE_SHARE = 0.02  # of the search's effort so far: what one close race may give each side
_NEARLY = 0.8  # of the way from the first generation to the threshold
_FIRST, _SHORTEST_RACE = 2, 4  # evaluations: a rival may lose sooner than it may win
_LUCK_RULED_OUT = 16
"""A champion plays on to so many evaluations, or lucky first ones could keep every rival out."""
_GROWTH_IN_A_RACE = 16  # over a range, from its first count to what the budget pays for
_MOST_AT_FIRST, _RACES = 128, 250
"""A compiled race begins with up to so many episodes, if the budget pays for so many such races."""
_RARE = 1 / 4  # of a batch: so few samples at most stand out from a crowd of equal ones
_ALWAYS_AFFORDABLE = 100  # episodes
_DEAR_STEPS, _DEAR_EVALUATIONS = 1 / 10, 1 / 6
"""Shares of the budget. Beyond them and `_ALWAYS_AFFORDABLE`, a policy is validated no further."""
_YOUNG = 4
"""A search is young until it has had so many times the evaluations of the longest race. Until then
its best sample is usually better than its mean, and is kept without a race."""


class Entrant(Stateful):
    """A policy, and how it did in each episode of the first validation evaluations."""

    def __init__(self, genes: np.ndarray, statistics: np.ndarray, episodes: int) -> None:
        self.genes, self.statistics, self._episodes = genes.copy(), statistics, episodes
        self.returns, self.successes, self.steps = np.empty(0), np.empty(0), 0
        self.charges = np.empty(0)
        """Where crashes are charged, what each episode is charged."""
        self.change_costs = np.empty(0)
        """Of each episode, if the task has any."""

    def __len__(self) -> int:
        """Its evaluations."""
        return len(self.returns) // self._episodes


class Racing(Selector):
    """The solver's favourite meets the champion's episodes, twice as many while it keeps up.

    Where a task's effort is counted in steps, a validation evaluation is one episode. Where it is
    counted in evaluations, they are those of the search.
    """

    def __init__(self, task: Task, account: Account, seed: int, keep_going: bool) -> None:
        super().__init__(task, account, seed, keep_going)
        self._in_steps = task.effort_in_steps
        self._episodes = 1 if self._in_steps else task.episodes
        self._longest = -(-task.validation_episodes // self._episodes)
        self.champion = self._entrant(self.genes, task)
        self.tried, self.rare_hit = self.genes * np.nan, np.empty(0)
        self.racing_effort, self.first_mean, self.hears_success = 0, math.nan, False
        self.gained = 0.0
        """The sum of each champion's lead over the last, on the same episodes."""
        self._held_out: Scores | None = None
        self._compiled_held_out: Scores | None = None
        self._self_contacts: float | None = None
        """All of them, where the environment has played only the first few."""
        self._may_overrun = False
        """Whether a race is part of the generation that reaches a budget of steps."""

    def _entrant(self, genes: np.ndarray, task: Task) -> Entrant:
        statistics = task.adapter.statistics if isinstance(task, ControlTask) else np.empty(0)
        return Entrant(genes, statistics, self._episodes)

    def _task_of(self, entrant: Entrant) -> Task:
        task = self.task
        if not (isinstance(task, ControlTask) and self._in_steps):
            return task
        adapter = task.adapter.with_statistics(entrant.statistics)
        return task.but(adapter=adapter, episodes=self._episodes)

    @property
    def success(self) -> Success:
        return Success(self.task, self.hears_success)

    def _hits(self, entrant: Entrant) -> np.ndarray:
        hits = self.success.of_episodes(entrant.returns, entrant.successes)
        return np.zeros(len(entrant.returns)) if hits is None else hits

    def _merits(self, entrant: Entrant) -> np.ndarray:
        """Its returns, turned so that more is better, less any costs of changes."""
        costs = entrant.change_costs if len(entrant.change_costs) else 0
        return (
            -self._sign * entrant.returns - (entrant.charges if len(entrant.charges) else 0) - costs
        )

    @property
    def success_rate(self) -> float:
        known = len(self.champion) and self.solvable
        return float(self._hits(self.champion).mean()) if known else math.nan

    @property
    def standing(self) -> Standing | None:
        """Not over a range, where a search is led step by step and the mean is not the aim."""
        if isinstance(self.task, ControlTask) and self._in_steps and not self.task.ranges:
            return Standing(self.gained, self._nearly_solved())
        return None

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
        if self._young:
            self.champion = self._entrant(request.genes[costs.argmin()], self.task)
            self.genes = self.champion.genes
        if request.task.whole:  # returns of shortened episodes are not true ones
            self._add_to_mean(costs)
            # If one sample beats a crowd of equal ones, the solver's mean hardly moves towards
            # it. So that sample is raced itself.
            worst = costs.max()
            if costs.min() < worst < math.inf and (costs < worst).sum() < _RARE * len(costs):
                self.rare_hit = request.genes[costs.argmin()].copy()
        yield from ()

    def _add_to_mean(self, costs: np.ndarray) -> None:
        super()._add_to_mean(costs)
        if math.isnan(self.first_mean) and self.recent_count:
            self.first_mean = self._sign * self.recent_sum / self.recent_count

    def offer(self, genes: np.ndarray, task: Task, insist: bool = False) -> Work:
        self._held_out = None
        if not len(self.champion):
            self.champion, self.genes = self._entrant(genes, task), genes
        if insist and not self.done:
            self._may_overrun = True
            yield from self._race(self._entrant(genes, task))
            self._may_overrun = False
        elif not self.done:
            yield from self.review(lambda: genes, lambda: task)

    def merits_of(self, genes: np.ndarray, task: Task, count: int) -> Work:
        played = yield from self._play(entrant := self._entrant(genes, task), count)
        return self._merits(entrant) if played else np.full(1, np.nan)

    @property
    def _young(self) -> bool:
        """Whether the latest batch's best stands in for a champion, and no race is run yet."""
        unchosen = not (self._in_steps or len(self.champion)) and self.cost == math.inf
        return unchosen and self.evaluations < _YOUNG * self._longest

    def review(self, recommend: Callable[[], np.ndarray], task: Callable[[], Task]) -> Work:
        hit, self.rare_hit = self.rare_hit, np.empty(0)
        if self._young:
            return
        if not len(self.champion) and self.cost < math.inf:  # a stored run kept only its mean
            if not (yield from self._play(self.champion, self._longest)):
                return
            self._crown(self.champion)
        if not len(self.champion):  # it stands in until a budget allows a race
            self.champion = self._entrant(recommend(), task())
            self.genes = self.champion.genes
        if self.racing_effort > _RACING_SHARE * self._search_effort:
            return
        if 0 < len(champion := self.champion) < _LUCK_RULED_OUT and self._affordable(champion):
            yield from self._play_on()
        genes = recommend()
        untried = not np.array_equal(genes, self.tried)
        self.tried = genes.copy()
        if len(hit) and not self.done:
            yield from self._race(self._entrant(hit, task()))
        if untried and not self.done:
            yield from self._race(self._entrant(genes, task()))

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
            shortest = min(_SHORTEST_RACE, self._longest)
            if count >= max(len(champion), shortest) and self._decided(entrant):
                break
            count = min(2 * count, self._longest)
        if len(champion):
            ours = self._merits(entrant)
            lead = float(ours.mean()) - float(self._merits(champion)[: len(ours)].mean())
            self.gained += lead if 0 < lead < math.inf else 0
        self._crown(entrant)
        yield from self._validate()

    def _validate(self) -> Work:
        """More episodes for the champion, while they may yet show that the task is solved."""
        champion = self.champion
        while not self.solved_at and self.success.may_stop(champion.returns, champion.successes):
            spent = len(champion) >= self._longest or self._too_dear(champion)
            if self.success.must_stop(champion.returns, self.first_mean):
                self.solved_at = self.account.spent
            elif spent or not (yield from self._play_on()):
                return

    def _play_on(self) -> Work:
        """Double the champion's evaluations. False if the budget does not allow that."""
        played = yield from self._play(self.champion, min(2 * len(self.champion), self._longest))
        self._crown(self.champion)
        return played

    def _first_count(self) -> int:
        """Vector lanes play many episodes in the time of two, and over a range two say little."""
        count, task, budget = min(_FIRST, self._longest), self.task, self.account.step_budget
        if isinstance(task, ControlTask) and task.compiled and budget:
            episodes = budget * self.steps / max(1, self.account.steps) / task.horizon
            while _RACES * 2 * count <= episodes and count < min(_MOST_AT_FIRST, self._longest):
                count = min(2 * count, self._longest)
        if isinstance(task, ControlTask) and task.ranges and len(champion := self.champion):
            paid = _RACE_SHARE * self._search_effort * len(champion) / self._effort_of(champion)
            while _GROWTH_IN_A_RACE * count <= min(paid / 2, self._longest):
                count *= 2
        return count

    def _play(self, entrant: Entrant, count: int) -> Work:
        """Bring its evaluations up to `count`. False if the budget does not allow that."""
        if count <= len(entrant):
            return True
        seeds = evaluation_seeds("validation", self.seed, count)[len(entrant) :]
        if (self.account.used_up and not self._may_overrun) or self.account.left < len(seeds):
            return False
        before = self._effort_of(entrant)
        (scores,) = yield [checking_request(self._task_of(entrant), entrant.genes, seeds)]
        self.charge(scores)
        returns = returns_in(scores)
        returns[~np.isfinite(returns)] = self._sign * math.inf
        said = np.zeros_like(returns) if scores.successes is None else scores.successes.ravel()
        entrant.returns = np.concatenate([entrant.returns, returns])
        entrant.successes = np.concatenate([entrant.successes, said == 1])
        if isinstance(self.task, ControlTask) and scores.changes is not None:
            costs = np.nan_to_num(self.task.change_cost * scores.changes.ravel())
            entrant.change_costs = np.concatenate([entrant.change_costs, costs])
        if isinstance(self.task, ControlTask) and ChargedCrashes.suits(self.task):
            charges = crash_charges(scores, self.task.horizon).ravel()
            entrant.charges = np.concatenate([entrant.charges, charges])
        entrant.steps += 0 if scores.steps is None else int(scores.steps.sum())
        self.racing_effort += self._effort_of(entrant) - before
        return True

    def _crown(self, entrant: Entrant) -> None:
        self.champion, self.genes = entrant, entrant.genes
        self.cost = self._sign * float(entrant.returns.mean())

    def _lead(self, entrant: Entrant) -> float:
        """Over the champion, on the episodes that both have played. Successes come first."""
        count, champion = len(entrant.returns), self.champion
        more = self._hits(entrant).sum() - self._hits(champion)[:count].sum()
        ours, theirs = self._merits(entrant).mean(), self._merits(champion)[:count].mean()
        if len(entrant) < len(champion):  # its first episodes may have been its best
            theirs = min(theirs, self._merits(champion).mean())
        if self.success.by_share and more:
            return float(more)
        return float(0 if ours == theirs else ours - theirs)

    @property
    def _search_effort(self) -> int:
        return (self.steps if self._in_steps else self.evaluations) - self.racing_effort

    def _effort_of(self, entrant: Entrant) -> int:
        return entrant.steps if self._in_steps else len(entrant)

    def _affordable(self, entrant: Entrant) -> bool:
        """Whether a race may double its evaluations."""
        return 2 * self._effort_of(entrant) < _RACE_SHARE * self._search_effort

    def _too_dear(self, entrant: Entrant) -> bool:
        """A range's thousands of validation episodes must not eat a small budget."""
        steps, evaluations = self.account.step_budget or math.inf, self.account.budget
        much = entrant.steps > _DEAR_STEPS * steps or len(entrant) > _DEAR_EVALUATIONS * evaluations
        return much and len(entrant.returns) >= _ALWAYS_AFFORDABLE

    def _decided(self, entrant: Entrant) -> bool:
        if len(entrant) >= self._longest or not self._affordable(entrant):
            return True
        ours = self._merits(entrant)
        with np.errstate(invalid="ignore"):
            leads = ours - self._merits(self.champion)[: len(ours)]
            return not leads.mean() < MARGIN * leads.std() / math.sqrt(len(leads))

    def conclude(self) -> Work:
        """Held-out episodes only measure the result, so the budget does not pay for them."""
        own, seeds = self._task_of(self.champion), self._held_out_seeds()
        tested = own.for_testing()
        if isinstance(own, ControlTask):
            self._self_contacts = share_of_self_contacts(own, self.genes, seeds)
        if tested.compiled or not own.compiled:
            (self._held_out,) = yield [checking_request(tested, self.genes, seeds)]
            return
        (compiled,) = yield [checking_request(own, self.genes, seeds)]
        trusted = passes_step_check(own, self.genes, int(seeds[0])) and own.spot_check
        first, rest = np.split(seeds, [trusted or len(seeds)])
        (true,) = yield [checking_request(tested, self.genes, first)]
        if len(rest) and not passes_spot_check(self.success, compiled, true):
            true = Scores.joined([true, *(yield [checking_request(tested, self.genes, rest)])])
        if whole := len(true.values) == len(seeds):
            warn_if_apart(checking_request(own, self.genes, seeds), compiled, true)
        self._held_out, self._compiled_held_out = true, None if whole else compiled

    def _held_out_seeds(self) -> np.ndarray:
        count = self.task.held_out * self.task.episodes // self._episodes
        return evaluation_seeds("held-out", self.seed, count)

    @property
    def failed_held_out(self) -> int:
        return 0 if self._held_out is None else int((~np.isfinite(self._held_out.values)).sum())

    def policy(self) -> SavedPolicy | None:
        task = self._task_of(self.champion)
        return task.policy(task.decode(self.genes)) if isinstance(task, ControlTask) else None

    def outcome(self) -> dict[str, Any]:
        if (scores := self._held_out) is None:
            return super().outcome()
        rule = Success(self._task_of(self.champion), self.hears_success or says_success(scores))
        when = self.solved_at or self.account.spent
        seeds = self._held_out_seeds()[: len(scores.values)]
        # A few episodes may well miss a collapse that comes once in ten.
        tail = tail_quantile(returns_in(self._compiled_held_out or scores), self.task.maximize)
        more = {"best_tail": tail, "self_contacts": self._self_contacts}
        return super().outcome() | held_out_outcome(rule, scores, seeds, when) | more
