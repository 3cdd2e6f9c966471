"""The training loop. It alone counts evaluations, keeps the best and decides what is solved."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mtrl.basics.errors import RunError
from mtrl.results import Result, TaskResult
from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Request, Task
from mtrl.training.coach import Coach
from mtrl.training.history import History
from mtrl.training.judges import Account, Judge, Work
from mtrl.training.noisy_judge import NoisyJudge
from mtrl.training.plan import Plan
from mtrl.training.racing_judge import RacingJudge
from mtrl.training.range_coach import coach_for_ranges
from mtrl.training.seeds import evaluation_seeds
from mtrl.training.stones import Walk, gaps_of
from mtrl_solvers.parts.selection import ranks
from mtrl_solvers.registry import BUILT_IN
from mtrl_solvers.solver import Batch, fault_in
from mtrl_solvers.state import Stateful


@functools.lru_cache(maxsize=256)
def _repeated(seed: int, count: int) -> np.ndarray:
    return np.broadcast_to(seed, count)


def _coaches(tasks: Sequence[Task], transfer: bool) -> dict[int, Coach]:
    """One for each family. Without transfer, not even statistics pass between tasks."""
    by_family: dict[object, Coach] = {}
    by_place = {}
    for place, task in enumerate(tasks):
        if isinstance(task, ControlTask) and task.aids:
            family = task.aids.group if transfer else place
            if family not in by_family:
                by_family[family] = Coach(task, len(tasks))
            by_place[place] = by_family[family]
    return by_place


class Run(Stateful):
    """One solver on one problem. Its methods yield evaluations, and something else makes them."""

    given = ("plan",)

    def __init__(self, plan: Plan) -> None:
        self.plan, problem, space = plan, plan.problem, plan.space
        self.solver = plan.solver(space, plan.settings, seed=plan.seed, transfer=plan.transfer)
        self.account = Account(space.budget, plan.steps)
        self.history, self.seconds = History(), 0.0
        self._asked_for = len(problem.tasks)
        stones = problem.tasks[:1] * (space.tasks - self._asked_for)
        self._coach_of = _coaches(problem.tasks + stones, plan.transfer)
        self.coaches = list(dict.fromkeys(self._coach_of.values()))
        self._range_coach_of = {
            place: coach_for_ranges(task, self.account)
            for place, task in enumerate(problem.tasks + stones)
            if isinstance(task, ControlTask) and task.ranges
        }
        self.range_coaches = list(self._range_coach_of.values())
        self.judges = [self._judge(*each) for each in enumerate(problem.tasks + stones)]
        self.walks = [
            Walk(ends, self._asked_for + 2 * index, self.solver, self.judges, self._judge)
            for index, ends in enumerate(gaps_of(problem) if stones else [])
        ]
        self.logged_transfers = np.zeros((2, self._asked_for))
        self._task_numbers = np.arange(space.tasks + 1)

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        super().restore(arrays)
        self.account.steps = sum(judge.steps for judge in self.judges)

    def _judge(self, place: int, task: Task) -> Judge:
        if isinstance(task, ControlTask) and task.aids:
            return RacingJudge(task, self.account, self.plan.seed, self._coach_of[place])
        if task.objectives == 2:
            from mtrl.training.front_judge import FrontJudge

            return FrontJudge(task, self.account, self.plan.seed)
        return (NoisyJudge if task.noisy else Judge)(task, self.account, self.plan.seed)

    @property
    def finished(self) -> bool:
        return self.account.used_up or all(each.done for each in self.judges[: self._asked_for])

    def proceed(self, pause: Callable[[], bool]) -> Work:
        """Run generations, at least one, until the end or until `pause` says so."""
        while not self.finished:
            yield from self._generation()
            if not self.finished and pause():
                return
        yield from self.conclude()

    def conclude(self) -> Work:
        """Measure what has been found. The search can go on afterwards as if this had not been."""
        for judge in self.judges[: self._asked_for]:
            yield from judge.conclude()

    def _generation(self) -> Work:
        solver, noisy, seed = self.solver, self.solver.space.noisy, 0
        if noisy:
            seed = evaluation_seeds("search", (self.plan.seed, solver.generations), 1)[0]
        solved_before, spent_before = self._solved_count(), self.account.spent
        if self.plan.steps:
            solver.other_progress = self.account.share_spent
        if self.coaches and not self.walks:  # stepping stones build on the searches as they are
            solver.checked_gains = np.array([judge.checked_gain for judge in self.judges])
        while True:
            solver.tell((yield from self._evaluate(solver.ask(), seed)))
            if solver.between_generations:
                break
        if self.account.spent == spent_before:
            raise RunError(f"a generation of {solver.name} asked about no task that is still open")
        for index in np.flatnonzero(solver.active).tolist() if noisy else ():
            yield from self.judges[index].review(functools.partial(self._recommended, index))
            if self.judges[index].done:
                solver.retire(index)
        for coach in self.coaches:
            coach.end_generation(self.account.share_spent)
        for range_coach in self.range_coaches:
            range_coach.end_generation()
        for walk in self.walks:
            walk.review({each.goal for each in self.walks})
        eventful = self.finished or self._solved_count() > solved_before
        if eventful or self._log_is_due():
            self._log()

    def _log_is_due(self) -> bool:
        account, history = self.account, self.history
        if account.step_budget and history.is_due("steps", account.steps, account.step_budget):
            return True
        return history.is_due("evaluations", account.spent, account.budget)

    def _evaluate(self, batch: Batch, seed: int) -> Work:
        """The batch's costs. What the budget cannot pay for, or no task needs, costs infinity."""
        genomes, tasks = np.asarray(batch.genomes), np.asarray(batch.tasks)
        if self.plan.solver not in BUILT_IN and (fault := fault_in(batch, self.solver.space)):
            raise RunError(f"{self.solver.name} {fault}")
        asked = []
        for index, rows in self._affordable(tasks):
            genes = self._genes_of(genomes[rows], index)
            task: Any = self.judges[index].task
            if index in self._coach_of:
                task = self._coach_of[index].for_search(task)
            if index in self._range_coach_of:
                task = self._range_coach_of[index].for_search(task)
            request = Request(task, genes, _repeated(seed, len(genes)))
            asked.append((index, rows, request))
        costs = np.full(
            len(tasks) if self.plan.problem.objectives == 1 else (len(tasks), 2), np.inf
        )
        if not asked:
            return costs
        scores = yield [request for _, _, request in asked]
        charged = [self.judges[each[0]].charge(s) for each, s in zip(asked, scores, strict=True)]
        for (index, rows, request), own, scored in zip(asked, charged, scores, strict=True):
            yield from self.judges[index].hear(request.genes, own)
            coach = self._coach_of.get(index)
            costs[rows] = own if coach is None else coach.guide(index, scored)
            if index in self._range_coach_of:
                costs[rows] = self._range_coach_of[index].guide(request, scored, costs[rows])
            if self.judges[index].done:
                self.solver.retire(index)
        return costs

    def _affordable(self, tasks: np.ndarray) -> list[tuple[int, slice | np.ndarray]]:
        """Each active task's rows. The last batch is cut so that the tasks share what is left."""
        active, left = self.solver.active, self.account.left
        if len(tasks) <= left and not np.count_nonzero(tasks[1:] < tasks[:-1]):
            edges = tasks.searchsorted(self._task_numbers).tolist()
            spans = zip(range(len(active)), edges, edges[1:], strict=False)
            return [(task, slice(a, b)) for task, a, b in spans if b > a and active[task]]
        rows = [np.flatnonzero((tasks == task) & active[task]) for task in range(len(active))]
        turns = np.full(len(tasks), np.inf)
        for own in rows:
            turns[own] = np.arange(len(own))
        paid = ranks(turns) < left
        return [(task, own[paid[own]]) for task, own in enumerate(rows) if paid[own].any()]

    def _genes_of(self, genomes: np.ndarray, index: int) -> np.ndarray:
        return self.plan.problem.genes_of(genomes, index if index < self._asked_for else 0)

    def _recommended(self, index: int) -> np.ndarray:
        return self._genes_of(self.solver.recommend(index), index)

    def _solved_count(self) -> int:
        return sum(bool(judge.solved_at) for judge in self.judges[: self._asked_for])

    def _transfer_counts(self) -> np.ndarray:
        """(2, tasks) each task's offspring that drew on another task, and all of them."""
        transfers = self.solver.transfers[: self._asked_for]
        return np.array([transfers.sum(axis=1) - transfers.diagonal(), transfers.sum(axis=1)])

    def _log(self) -> None:
        if self.account.spent == self.history.last("evaluations", -1):
            return
        judges, counts = self.judges[: self._asked_for], self._transfer_counts()
        foreign, offspring = counts - self.logged_transfers
        self.logged_transfers = counts
        row = {
            "evaluations": self.account.spent,
            "seconds": self.seconds,
            "steps": self.account.steps,
            "best": [judge.best for judge in judges],
            "mean": [judge.take_mean() for judge in judges],
            "solved": [j.solved_at > 0 if j.solvable else math.nan for j in judges],
            "solver/transfer_share": foreign / np.where(offspring > 0, offspring, np.nan),
        }
        if self.coaches:
            row["success_rate"] = [judge.success_rate for judge in judges]
            own = [self._coach_of.get(index) for index in range(len(judges))]
            for name in self.coaches[0].diagnostics():
                row[f"search/{name}"] = [c.diagnostics()[name] if c else math.nan for c in own]
        for index, range_coach in self._range_coach_of.items():
            for name, share in range_coach.diagnostics().items() if index < len(judges) else ():
                row.setdefault(f"search/{name}", [math.nan] * len(judges))[index] = share
        for name, value in self.solver.diagnostics().items():
            row[f"solver/{name}"] = np.asarray(value)[: len(judges)] if np.ndim(value) else value
        for number, walk in enumerate(self.walks):
            row[f"stepping_stones/gap {number} reached"] = walk.reached
        self.history.add(row)

    def result(self) -> Result:
        """The result so far. On noisy tasks it is final once `proceed` has run to the end."""
        plan, judges = self.plan, self.judges[: self._asked_for]
        foreign, offspring = self._transfer_counts().tolist()
        rows = tuple(
            TaskResult(
                problem=plan.problem.name,
                solver=plan.label,
                seed=plan.seed,
                task_index=index,
                task=judge.task.name,
                evaluations=judge.evaluations,
                steps=judge.steps if isinstance(judge.task, ControlTask) else None,
                seconds=round(self.seconds, 3),
                stops_when_solved=judge.solvable and judge.task.stop_at_target,
                instances=plan.problem.instances,
                transfer_share=foreign[index] / offspring[index] if offspring[index] else None,
                **judge.outcome(),
            )
            for index, judge in enumerate(judges)
        )
        return Result(
            plan.problem.name,
            plan.label,
            plan.seed,
            plan.budget or self.account.spent,
            self.account.spent,
            rows,
            solutions=tuple(judge.task.decode(judge.genes) for judge in judges),
            fronts=tuple(judge.objectives for judge in judges if hasattr(judge, "objectives")),
            history=self.history.state(),
            transfers=self.solver.transfers[: len(judges), : len(judges)].copy(),
            invalid_evaluations=self.account.invalid,
            steps=self.account.steps,
            step_budget=plan.steps,
            only_steps=plan.budget is None,
            policies=tuple(judge.policy() for judge in judges),
        )
