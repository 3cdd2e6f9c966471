"""The training loop. It alone counts evaluations, keeps the best and decides what is solved."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mtrl.basics.errors import RunError
from mtrl.results import Result, TaskResult
from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Request, Task
from mtrl.training.account import Account
from mtrl.training.aids.in_use import Aids
from mtrl.training.history import History
from mtrl.training.plan import Plan
from mtrl.training.reported import curve_points
from mtrl.training.seeds import evaluation_seeds
from mtrl.training.selection.exact import Exact
from mtrl.training.selection.racing import Racing
from mtrl.training.selection.selector import Selector, Work
from mtrl.training.stepping_stones import Crossing, gaps_of
from mtrl.training.transfer_log import TransferLog
from mtrl_solvers.parts.selection import ranks
from mtrl_solvers.registry import BUILT_IN
from mtrl_solvers.solver import Batch, Solver, fault_in
from mtrl_solvers.state import Stateful


@functools.lru_cache(maxsize=256)
def _repeated(seed: int, count: int) -> np.ndarray:
    return np.broadcast_to(seed, count)


class Run(Stateful):
    """One solver on one problem. Its methods yield evaluations, and something else makes them."""

    given = ("plan",)

    def __init__(self, plan: Plan) -> None:
        self.plan, problem, space = plan, plan.problem, plan.space
        self.solver = self._new_solver()
        self.account = Account(space.budget, plan.steps)
        self.history, self.seconds = History(), 0.0
        self._asked_for = len(problem.tasks)
        stones = problem.tasks[:1] * (space.tasks - self._asked_for)
        self.aids = Aids(problem.tasks + stones, self.account, plan.transfer)
        self._has_standings = any(task.effort_in_steps for task in problem.tasks)
        self.selectors = [self._selector(task) for task in problem.tasks + stones]
        self.crossings = [
            Crossing(ends, self._asked_for + 2 * index, self.solver, self.selectors, self._selector)
            for index, ends in enumerate(gaps_of(problem) if stones else [])
        ]
        self.logged_transfers = np.zeros((2, self._asked_for))
        self.transfer_log = TransferLog(space.tasks)
        self._task_numbers = np.arange(space.tasks + 1)

    def _new_solver(self) -> Solver:
        plan = self.plan
        return plan.solver(plan.space, plan.settings, seed=plan.seed, transfer=plan.transfer)

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        super().restore(arrays)
        self.account.steps = sum(selector.steps for selector in self.selectors)

    def _selector(self, task: Task) -> Selector:
        kind: type[Selector] = Racing if task.noisy else Exact
        if task.objectives == 2:
            from mtrl.training.selection.front import Front

            kind = Front
        return kind(task, self.account, self.plan.seed, self.plan.keep_going)

    @property
    def finished(self) -> bool:
        return self.account.used_up or all(each.done for each in self.selectors[: self._asked_for])

    def proceed(self, pause: Callable[[], bool]) -> Work:
        """Run generations, at least one, until the end or until `pause` says so."""
        while not self.finished:
            yield from self._generation()
            if not self.finished and pause():
                return
        yield from self.conclude()

    def conclude(self) -> Work:
        """Measure what has been found. The search can go on afterwards as if this had not been."""
        for selector in self.selectors[: self._asked_for]:
            yield from selector.conclude()

    def _generation(self) -> Work:
        solver, noisy, seed = self.solver, self.solver.space.noisy, 0
        if noisy:
            seed = evaluation_seeds("search", (self.plan.seed, solver.generations), 1)[0]
        solved_before, spent_before = self._solved_count(), self.account.spent
        told_before, solver.other_progress = solver.evaluations, self._solver_progress
        if self._has_standings and not self.crossings:  # a restart would break a chain of stones
            solver.standings = [selector.standing for selector in self.selectors]
        while True:
            solver.tell((yield from self._evaluate(solver.ask(), seed)))
            if solver.between_generations:
                break
        if self.account.spent == spent_before:
            raise RunError(f"a generation of {solver.name} asked about no task that is still open")
        if solver.evaluations - told_before <= self.account.budget - spent_before:  # none was cut
            self.transfer_log.add(solver.recorded_offspring(), self.account.spent)
        for index in np.flatnonzero(solver.active).tolist() if noisy else ():
            yield from self.selectors[index].review(
                functools.partial(self._recommended, index),
                functools.partial(self.aids.for_policy, index, self._searched(index)),
            )
            if self.selectors[index].done:
                solver.retire(index)
        self.aids.end_generation()
        for crossing in self.crossings:
            crossing.review({each.goal for each in self.crossings})
        eventful = self.finished or self._solved_count() > solved_before
        if eventful or self._log_is_due():
            yield from self._log()

    @property
    def _solver_progress(self) -> float:
        """As `Solver.other_progress`."""
        return self.account.share_spent if self.plan.steps else 0.0

    def _searched(self, index: int) -> Task:
        """The task that the solver's genes are for, before any aid has changed it."""
        return self.selectors[index].task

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
            task = self.aids.for_search(index, self._searched(index))
            request = Request(task, genes, _repeated(seed, len(genes)))
            asked.append((index, rows, request))
        costs = np.full(
            len(tasks) if self.plan.problem.objectives == 1 else (len(tasks), 2), np.inf
        )
        if not asked:
            return costs
        scores = yield [request for _, _, request in asked]
        charged = [self.selectors[each[0]].charge(s) for each, s in zip(asked, scores, strict=True)]
        for (index, rows, request), own, scored in zip(asked, charged, scores, strict=True):
            yield from self.selectors[index].hear(request, own)
            costs[rows] = self.aids.shaped(index, request, scored, own)
            if self.selectors[index].done:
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
        genes = self.plan.problem.genes_of(genomes, index if index < self._asked_for else 0)
        return genes if (span := self.plan.span) == 1 else 0.5 + (genes - 0.5) * span

    def _recommended(self, index: int) -> np.ndarray:
        return self._genes_of(self.solver.recommend(index), index)

    def _solved_count(self) -> int:
        return sum(bool(selector.solved_at) for selector in self.selectors[: self._asked_for])

    def _transfer_counts(self) -> np.ndarray:
        """(2, tasks) each task's offspring that drew on another task, and all of them."""
        transfers = self.solver.transfers[: self._asked_for]
        return np.array([transfers.sum(axis=1) - transfers.diagonal(), transfers.sum(axis=1)])

    def _log(self) -> Work:
        if self.account.spent == self.history.last("evaluations", -1):
            return
        selectors, counts = self.selectors[: self._asked_for], self._transfer_counts()
        foreign, offspring = counts - self.logged_transfers
        self.logged_transfers = counts
        row = {
            "evaluations": self.account.spent,
            "seconds": self.seconds,
            "steps": self.account.steps,
            "best": [selector.best for selector in selectors],
            "mean": [selector.take_mean() for selector in selectors],
            "solved": [each.solved_at > 0 if each.solvable else math.nan for each in selectors],
            "solver/transfer_share": foreign / np.where(offspring > 0, offspring, np.nan),
        }
        if any(each.task.logs_success_rate for each in selectors):
            row["success_rate"] = [selector.success_rate for selector in selectors]
        row |= yield from curve_points(selectors, self.history, self.finished)
        self.history.add(row | self._diagnostics())

    def _diagnostics(self) -> dict[str, Any]:
        selectors, row = self.selectors[: self._asked_for], dict[str, Any]()
        for name, column in self.aids.diagnostics([each.task for each in selectors]).items():
            row[f"search/{name}"] = column
        for name, value in self.solver.diagnostics().items():
            of_tasks = (size == self.solver.space.tasks for size in np.shape(value))
            without_stones = tuple(slice(len(selectors) if each else None) for each in of_tasks)
            row[f"solver/{name}"] = np.asarray(value)[without_stones]
        for number, crossing in enumerate(self.crossings):
            row[f"stepping_stones/gap {number} reached"] = crossing.reached
        return row

    def result(self) -> Result:
        """The result so far. On noisy tasks it is final once `proceed` has run to the end."""
        plan, selectors = self.plan, self.selectors[: self._asked_for]
        foreign, offspring = self._transfer_counts().tolist()
        rows = tuple(
            TaskResult(
                problem=plan.problem.name,
                solver=plan.label,
                seed=plan.seed,
                task_index=index,
                task=selector.task.name,
                evaluations=selector.evaluations,
                steps=selector.steps if isinstance(selector.task, ControlTask) else None,
                seconds=round(self.seconds, 3),
                stops_when_solved=selector.solvable and selector.stops_when_solved,
                instances=plan.problem.instances,
                transfer_share=foreign[index] / offspring[index] if offspring[index] else None,
                **selector.outcome(),
            )
            for index, selector in enumerate(selectors)
        )
        return Result(
            plan.problem.name,
            plan.label,
            plan.seed,
            plan.budget or self.account.spent,
            self.account.spent,
            rows,
            solutions=tuple(selector.task.decode(selector.genes) for selector in selectors),
            fronts=tuple(
                selector.objectives for selector in selectors if hasattr(selector, "objectives")
            ),
            history=self.history.state(),
            transfers=self.solver.transfers[: len(selectors), : len(selectors)].copy(),
            invalid_evaluations=self.account.invalid
            + sum(each.failed_held_out for each in selectors),
            steps=self.account.steps,
            step_budget=plan.steps,
            only_steps=plan.budget is None,
            policies=tuple(selector.policy() for selector in selectors),
            transfer_outcomes=self.transfer_log.outcomes(len(selectors)),
        )
