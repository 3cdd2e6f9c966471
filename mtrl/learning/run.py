"""The training loop, with gradient steps before the solver's generations."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from mtrl.basics.limits import MAX_STEPS
from mtrl.controllers.network import Network
from mtrl.learning.output_layer import OutputLayer, output_genes, principal_directions
from mtrl.learning.play import Allowance
from mtrl.learning.settings import SETTINGS
from mtrl.learning.team import Team
from mtrl.results import Result
from mtrl.tasks.control import ControlTask
from mtrl.training.aids.in_use import Aids
from mtrl.training.plan import Plan
from mtrl.training.run import Run
from mtrl.training.selection.selector import Work


class LearningRun(Run):
    """The selectors judge a learner's policies as they do a solver's, and keep the best of both."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._tasks = cast(Sequence[ControlTask], plan.problem.tasks)
        self._share, self._genes = plan.learn or 0.0, output_genes(plan.problem)
        unshaped = list(map(_unshaped, self._tasks))
        self.aids = Aids(unshaped, self.account, plan.transfer)
        self.output_layers = list(map(OutputLayer, unshaped))
        groups: dict[object, dict[int, ControlTask]] = {}
        for place, task in enumerate(self._tasks):
            groups.setdefault(self._team_key(place), {})[place] = task
        self.teams = list(map(self._team, groups.values()))
        self.learning_steps = np.zeros(len(self._tasks), dtype=np.int64)
        self.handed_over = self.raced_last = False

    def _team_key(self, place: int) -> object:
        """Tasks share a learner if it can tell them apart, and if they start from one policy."""
        task = self._tasks[place]
        network = cast(Network, task.controller)
        if not (self.plan.transfer and network.hidden and network.bias):
            return place
        start = () if self.plan.starts is None else (self._start(place), task.adapter.statistics)
        return task.aids.group, network, type(task.adapter.actions), *(a.tobytes() for a in start)

    def _team(self, tasks: dict[int, ControlTask]) -> Team:
        plan, (place, first) = self.plan, next(iter(tasks.items()))
        steps = min(plan.steps or math.inf, self.account.budget * first.horizon) * self._share
        start = None if plan.starts is None else first.decode(self._start(place))
        return Team(tasks, steps * len(tasks) / len(self._tasks), plan.seed, start)

    def _start(self, place: int) -> np.ndarray:
        return self.plan.problem.genes_of(cast(np.ndarray, self.plan.starts)[place], place)

    @property
    def _working(self) -> list[Team]:
        unsolved = (t for t in self.teams if not all(self.selectors[n].done for n in t.places))
        return [team for team in unsolved if not team.learner.has_diverged]

    @property
    def finished(self) -> bool:
        return super().finished or (self._share == 1 and not self._working)

    def _generation(self) -> Work:
        if self.handed_over and self.account.share_spent < self._share and self._working:
            self._take_back()
        if self.handed_over:
            yield from super()._generation()
            return
        account, solved_before = self.account, self._solved_count()
        steps_before = np.array([each.steps for each in self.selectors])
        for place in range(len(self._tasks)) if self.plan.starts is not None else ():
            if not self.learning_steps[place]:
                yield from self.selectors[place].offer(self._start(place), self._tasks[place])
        for team in self._working:
            yield from self._learn(team)
        # The last policy is nearly always the best, so it is raced while the budget still pays.
        last = account.share_spent >= min(self._share, SETTINGS.last_race)
        insist = last and not self.raced_last
        for team in self._working:
            for number, place in enumerate(team.places):
                yield from self.selectors[place].offer(*self._policy(team, number), insist)
        self.raced_last = last
        self.learning_steps += np.array([each.steps for each in self.selectors]) - steps_before
        over = self._share < 1 and (account.share_spent >= self._share or not self._working)
        if over or self.finished or self._solved_count() > solved_before or self._log_is_due():
            yield from self._log()
        if over:
            self._hand_over()

    def _learn(self, team: Team) -> Work:
        account = self.account
        if account.used_up or (progress := account.share_spent / self._share) >= 1:
            return
        steps = (account.step_budget or MAX_STEPS) - account.steps
        played = yield from team.iterate(progress, Allowance(steps, account.left))
        for place, own in zip(team.places, played, strict=True):
            self.selectors[place].count(own.steps, min(own.episodes, account.left), own.returns)
        if team.awaits_merit(account.share_spent / self._share):
            episodes, merits = math.ceil(SETTINGS.contest_episodes / len(team.places)), []
            for number, place in enumerate(() if team.learner.has_diverged else team.places):
                selector = self.selectors[place]
                merits.append(
                    (yield from selector.merits_of(*self._policy(team, number), episodes))
                )
            team.end_turn(merits or [np.full(1, np.nan)])

    def _policy(self, team: Team, number: int) -> tuple[np.ndarray, ControlTask]:
        """The genes of one of its tasks, and that task as they see it."""
        learner, task = team.learner, self._tasks[team.places[number]]
        adapter = task.adapter.with_statistics(learner.normaliser.statistics)
        return task.encode(learner.weights_for(number)), task.but(adapter=adapter)

    def _hand_over(self) -> None:
        """A team's tasks get the same directions, so that a gene means the same in all."""
        for selector, layer in zip(self.selectors, self.output_layers, strict=True):
            policy = selector.policy()
            assert policy is not None
            layer.genes, layer.statistics = selector.genes, policy.adapter.statistics
        for team in self.teams:
            layers = [self.output_layers[place] for place in team.places]
            directions = principal_directions(layers, team.learner.normaliser.observations)
            for place in team.places:
                self.output_layers[place].directions = directions
                if self.selectors[place].done:
                    self.solver.retire(place)
        self.handed_over = True

    def _take_back(self) -> None:
        """The budget has been raised. The solver starts anew, as its genes will change meaning."""
        earlier, self.solver = self.solver, self._new_solver()
        self.solver.transfers = earlier.transfers
        self.handed_over = self.raced_last = False

    def _searched(self, index: int) -> ControlTask:
        return self.output_layers[index].task

    def _genes_of(self, genomes: np.ndarray, index: int) -> np.ndarray:
        return self.output_layers[index].genes_of(genomes[..., : len(self._genes[index])])

    @property
    def _solver_progress(self) -> float:
        return max(0.0, (self.account.share_spent - self._share) / (1 - self._share))

    def _diagnostics(self) -> dict[str, Any]:
        if self.handed_over:
            return super()._diagnostics() | {"learning/active": 0}
        learners = {place: team.learner for team in self.teams for place in team.places}
        names = "discount", "deviation", "divergence", "rate_share", "has_diverged"
        own = {name: [getattr(learners[n], name) for n in sorted(learners)] for name in names}
        return {"learning/active": 1} | {f"learning/{name}": own[name] for name in own}

    def result(self) -> Result:
        result, steps = super().result(), self.learning_steps.tolist()
        rows = zip(result.tasks, steps, strict=True)
        tasks = (dataclasses.replace(row, learn=self._share, learning_steps=n) for row, n in rows)
        return dataclasses.replace(result, tasks=tuple(tasks))


def _unshaped(task: ControlTask) -> ControlTask:
    """A learnt policy is evolved on whole episodes' true returns, with its statistics fixed."""
    off = ("running_statistics", "inherited_statistics", "forgive_falls", "short_episodes")
    changes: dict[str, Any] = dict.fromkeys(off, False)
    return task.but(aids=dataclasses.replace(task.aids, alive_bonus=0.0, **changes))
