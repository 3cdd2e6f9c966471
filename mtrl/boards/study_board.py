"""The live log of a study: one TensorBoard run for each solver, summed up over seeds."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mtrl.boards.diagnostics import DIAGNOSTICS, curves_of, group_of
from mtrl.boards.events import FIRST_GROUP, Events, group_name, plain, task_tag
from mtrl.experiments.experiment import Experiment
from mtrl.reports import curves
from mtrl.results import Result
from mtrl.storage.directory import folder_of
from mtrl.storage.record import settings_text
from mtrl_solvers.registry import CONTROL_SUFFIX

_POINTS, _FEWEST_POINTS, _MOST_VALUES = 50, 10, 40_000
_METRICS = ("study/success_rate", "study/finished_runs")


class StudyBoard:
    """Every seed changes a whole curve, so a solver's log is written anew when it has news."""

    def __init__(self, directory: Path, experiment: Experiment) -> None:
        self._folder, self._table = directory / "tensorboard", experiment.table()
        variants = {str(each.name): each for each in experiment.variants}
        self._variants = {each.label: variants[each.variant] for each in experiment.entrants}
        keys = (key for each in experiment.variants for key in each.settings)
        self._columns = dict.fromkeys(["solver", "transfer", "learn", *keys])
        self._shown: dict[str, int] = {}
        tasks = sum(len(problem.tasks) for problem in experiment.problems)
        self._points = int(np.clip(_MOST_VALUES // (8 * tasks), _FEWEST_POINTS, _POINTS))

    def update(self, runs: Sequence[tuple[Result, bool]]) -> None:
        """`runs` are the results so far, and whether each is final."""
        by_solver = defaultdict(list)
        for result, finished in runs:
            by_solver[result.solver].append((result, finished))
        for solver, own in by_solver.items():
            spent = sum(result.evaluations for result, _ in own)
            if self._shown.get(solver) != spent:
                self._write(solver, own)
                self._shown[solver] = spent

    def _write(self, solver: str, runs: Sequence[tuple[Result, bool]]) -> None:
        events, variant = Events(), self._variants[solver]
        events.begin()
        alone = {"solvers": [variant.findable_name], "settings": {str(variant.name): variant.table}}
        events.text("settings", settings_text(self._table | alone))
        own = {"solver": solver, "transfer": not solver.endswith(CONTROL_SUFFIX)}
        own |= {"learn": self._table.get("learn", 0.0)} | variant.table
        events.hyperparameters(group_name(self._folder, solver), own, self._columns, _METRICS)

        by_problem = defaultdict(list)
        for result, finished in runs:
            by_problem[result.problem].append((result, finished))
        by_step: dict[int, dict[str, float]] = defaultdict(dict)
        for problem, seeds in by_problem.items():
            grid = curves.grid(seeds[0][0], self._points)
            for tag, curve in _curves(plain(problem), seeds, grid).items():
                for step, value in zip(grid.tolist(), curve.tolist(), strict=True):
                    by_step[step][tag] = value
        unbroken = (itertools.takewhile(lambda run: run[1], seeds) for seeds in by_problem.values())
        done = [result for seeds in unbroken for result, _ in seeds]
        solved = [row.solved for result in done for row in result.tasks if row.solved is not None]
        totals = np.mean(solved) if solved else np.nan, len(done)
        by_step[max(by_step)] |= dict(zip(_METRICS, map(float, totals), strict=True))
        for step in sorted(by_step):
            events.scalars(step, by_step[step])
        events.replace(self._folder / folder_of(solver))


def _curves(
    problem: str, runs: Sequence[tuple[Result, bool]], grid: np.ndarray
) -> dict[str, np.ndarray]:
    results = [result for result, _ in runs]
    # A run that is under way says nothing of the evaluations that it has not reached.
    known = np.array(
        [finished | (grid <= result.history[result.axis][-1]) for result, finished in runs]
    )
    # Later seeds are left out there too. Lucky runs finish first, and would inflate the curves.
    known = np.logical_and.accumulate(known)
    blank = np.where(known, 0, np.nan)[..., None]
    lower, median, upper = curves.quartiles(curves.sampled(results, "best", grid) + blank)
    success = curves.mean(curves.solved_by(results, grid) + blank)

    overall = curves.mean(success.T)
    tags = {f"{group}/{problem}": overall for group in ("overall_success_rate", FIRST_GROUP)}
    for index, row in enumerate(results[0].tasks):
        task = f"{problem}/{task_tag(row, len(results[0].tasks))}"
        tags[f"success_rate/{task}"] = success[:, index]
        tags[f"best_median/{task}"] = median[:, index]
        tags[f"best_lower_quartile/{task}"] = lower[:, index]
        tags[f"best_upper_quartile/{task}"] = upper[:, index]
    if all("success_rate" in result.history for result in results):
        rates = curves.mean(curves.sampled(results, "success_rate", grid) + blank)
        tags[f"episode_success_rate/{problem}"] = curves.mean(rates.T)
    for name in results[0].history:
        if name.startswith(DIAGNOSTICS) and all(name in result.history for result in results):
            over_seeds = curves.mean(curves.sampled(results, name, grid) + blank)
            tags[group := f"{group_of(name)}/{problem}"] = curves.mean(over_seeds.T)
            if shape := results[0].history[name].shape[1:]:  # their mean hides much
                own = curves_of(name, over_seeds.reshape(-1, *shape), results[0].tasks)
                tags |= {f"{group}/{entry}": curve for entry, curve in own.items()}
    return tags
