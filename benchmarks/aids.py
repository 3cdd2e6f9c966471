"""What each aid of the search is worth: the worst task's return with it and without.

Runs are compiled, and so are their held-out episodes. Each finished run is added to a file and is
not made again, so the script can be stopped and started.

Usage: python benchmarks/aids.py [--budgets small,large] [--families A,B] [--aids A,B] [--seeds 20]
"""

import argparse
import functools
import itertools
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import common  # noqa: F401
import numpy as np
from families import MASSES
from records import finished
from scipy import stats

import mtrl
from mtrl.experiments.experiment import make_experiment
from mtrl.tasks.control import ControlTask
from mtrl.training.aids import in_use

FAMILIES = {
    "pendulum": ("Pendulum-v1", {"g": [8.0, 10.0, 12.0]}, "600k", "30M"),
    "double": ("InvertedDoublePendulum-v5", MASSES, "1M", "30M"),
    "swimmer": ("Swimmer-v5", MASSES, "1M", "30M"),
    "hopper": ("Hopper-v5", {"gravity": [8.0, 9.81, 12.0]}, "1.5M", "30M"),
    "cheetah": ("HalfCheetah-v5", MASSES, "1.5M", "30M"),
    "reversed": ("Hopper-v5", {"actuator_scale": [1.0, -1.0]}, "600k", "30M"),
}
"""Each with a small budget and a large one."""
OFF = {"probation": False, "fresh_starts": False, "starts": 1, "shape_rate": 0.0}
OFF |= {"narrowing": 0.0, "turns_behind": 1}
"""The settings that switch off a rule of mt-es."""
AIDS = {aid.name: aid for aid in in_use.AIDS}
FIRST_SEED = 200


@functools.cache
def problem_of(family):
    return mtrl.gym_family(*FAMILIES[family][:2])


def steps_of(family, budget):
    return FAMILIES[family][2 + (budget == "large")]


def applies(family, budget, name):
    problem = problem_of(family)
    if name in AIDS:
        return AIDS[name].suits(problem.tasks[0])
    experiment = make_experiment(problem, is_study=False, steps=steps_of(family, budget))
    return experiment.settings["mt-es"][name] != OFF[name]


def run(family, budget, without, seed):
    with (
        mock.patch.object(in_use, "AIDS", [aid for name, aid in AIDS.items() if name != without]),
        mock.patch.object(ControlTask, "for_testing", lambda task: task),
    ):
        result = mtrl.train(
            problem_of(family),
            steps=steps_of(family, budget),
            settings={without: OFF[without]} if without in OFF else {},
            seed=seed,
            keep_going=True,
            workers=1,
        )
    return min(row.best for row in result.tasks)


def cell(ours, without):
    """The change of the mean, with a star if Wilcoxon's test over the seeds gives under 5%."""
    if np.array_equal(ours, without):
        return "0"
    clear = stats.wilcoxon(ours, without).pvalue < 0.05
    return f"{np.mean(without) - np.mean(ours):+,.0f}" + "\\*" * int(clear)


def show(found, budget, families, names, seeds):
    def returns(family, name):
        return [found[family, budget, name, seed] for seed in seeds]

    rows = [[f"{budget} budgets", *families], ["---", *["---:"] * len(families)]]
    rows += [["steps", *(steps_of(family, budget) for family in families)]]
    rows += [["with everything", *(f"{np.mean(returns(f, '')):,.0f}" for f in families)]]
    for name in names:
        cells = [
            cell(returns(f, ""), returns(f, name)) if applies(f, budget, name) else ""
            for f in families
        ]
        rows += [[f"without `{name}`", *cells]] * any(cells)
    print(*(f"| {' | '.join(row)} |" for row in rows), "", sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in (("budgets", ["small", "large"]), ("families", FAMILIES)):
        parser.add_argument(f"--{flag}", type=lambda text: text.split(","), default=list(default))
    parser.add_argument("--aids", type=lambda text: text.split(","), default=[*AIDS, *OFF])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--file", type=Path, default=Path("runs/aids.jsonl"))
    given = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + given.seeds)
    cases = [
        (*case, seed)
        for case in itertools.product(given.families, given.budgets, ["", *given.aids])
        if not case[2] or applies(*case)
        for seed in seeds
    ]
    with ProcessPoolExecutor(given.workers) as pool:
        found = finished(given.file, run, cases, pool.map)
    for each in given.budgets:
        show(found, each, given.families, given.aids, seeds)
