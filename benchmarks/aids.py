"""What each rule of the search is worth: the worst task's result with it and without.

A compiled run has compiled held-out episodes too. Each finished run is added to a file and is
not made again, so the script can be stopped and started. Delete the file after a change of mtrl.

A case is a family, or the ID of a compiled environment, and then its steps if not the default.

Usage: python benchmarks/aids.py [--cases "hopper 1.5M,Swimmer-v5"] [--rules A,B] [--seeds 20]
"""

import argparse
import functools
import runpy
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import common  # noqa: F401
import families
import numpy as np
import segway
from ranges import CLASSIC
from records import finished
from scipy import stats

import mtrl
from mtrl import Range, gym_family
from mtrl.experiments.experiment import make_experiment
from mtrl.tasks.control import ControlTask
from mtrl.training.aids import in_use
from mtrl.training.selection import racing


def worst_return(rows):
    return min(row.best for row in rows)


def lowest_tenth(rows):
    return float(np.quantile([row.best for row in rows], 0.1))


def percent_uncrashed(rows):
    return 100 * min(1 - row.ended_early for row in rows)


def percent_succeeding(rows):
    return 100 * rows[0].held_out_success


def minus_steps(rows):
    """More is better in every figure."""
    return -sum(row.steps for row in rows)


class Family(NamedTuple):
    problem: Callable[[], mtrl.Problem]
    figure: Callable[[list], float] = worst_return
    keep_going: bool = True


def beam_range():
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / "beam.py"))
    tolerances = {"lag": Range(0.05, 0.4), "action_delay": Range(0, 4)}
    return gym_family("Beam-v0", tolerances, success_at_end=True)


HEIGHTS = {"height": [0.3, 0.5, 0.8]}
GRID = {"gravity": [7, 8.25, 9.5, 10.75, 12], "mass_scale": [0.7, 0.85, 1, 1.15, 1.3]}
FAMILIES = {
    **{name: Family(family.problem) for name, family in families.FAMILIES.items()},
    "double": Family(lambda: gym_family("InvertedDoublePendulum-v5", families.MASSES)),
    "reacher": Family(lambda: gym_family("Reacher-v5", families.MASSES)),
    "racing": Family(lambda: gym_family(segway.Racing, HEIGHTS, horizon=250)),
    "parking": Family(lambda: gym_family(segway.Parking, HEIGHTS, horizon=250), percent_uncrashed),
    "minigrid": Family(
        lambda: gym_family("minigrid:MiniGrid-Empty-5x5-v0", horizon=20, threshold=0.9),
        minus_steps,
        keep_going=False,
    ),
    "25-hoppers": Family(lambda: gym_family("Hopper-v5", GRID), lowest_tenth),
    "pole-range": Family(
        lambda: mtrl.double_pole([Range(0.2, 0.85)], start_angle=1), percent_succeeding
    ),
    "beam-range": Family(beam_range, percent_succeeding),
    **{
        f"{name}-range": Family(CLASSIC[name].problem, percent_succeeding)
        for name in ("mountain-car", "acrobot")
    },
}
CASES = (
    "pendulum 600k,parking 300k,racing 300k,double 1M,swimmer 1M,hopper 1.5M,cheetah 1.5M,"
    "reversed-swimmer 500k,pendulum 30M,acrobot-range 10M,pole-range 100M"
)
AIDS = {aid.name: aid for aid in in_use.AIDS}
OFF = {"probation": False, "fresh_starts": False, "starts": 1, "shape_rate": 0, "turns_behind": 1}
"""The settings that switch off a rule of mt-es."""
FIRST_SEED = 200


def family_of(name):
    return FAMILIES.get(name) or Family(lambda: gym_family(name))


@functools.cache
def problem_of(family):
    return family_of(family).problem()


def parts_of(case):
    family, _, steps = case.partition(" ")
    return family, steps or None


def applies(case, rule):
    family, steps = parts_of(case)
    problem = problem_of(family)
    if rule in AIDS:
        return AIDS[rule].suits(problem.tasks[0])
    if rule == "rare_hit":
        return True
    if problem.tasks[0].ranges and rule in ("probation", "fresh_starts", "turns_behind"):
        return False
    settings = make_experiment(problem, is_study=False, steps=steps).settings
    return "mt-es" in settings and settings["mt-es"][rule] != OFF[rule]


def run(case, without, seed):
    family, steps = parts_of(case)
    with (
        mock.patch.object(in_use, "AIDS", [aid for name, aid in AIDS.items() if name != without]),
        mock.patch.object(racing, "_RARE", 0 if without == "rare_hit" else racing._RARE),
        mock.patch.object(ControlTask, "for_testing", lambda task: task),
    ):
        rows = mtrl.train(
            problem_of(family),
            learn=0,
            steps=steps,
            settings={without: OFF[without]} if without in OFF else {},
            seed=seed,
            keep_going=family_of(family).keep_going,
            workers=1,
        ).tasks
    return family_of(family).figure(rows)


def figure(results):
    mean = np.mean(results)
    return f"{mean:,.0f}" if abs(mean) >= 100 else f"{mean:.3g}"


def row(rule, pairs):
    """`pairs` has each case's results with the rule and without. Wilcoxon's test decides, at 5%."""
    helps, hurts = [], []
    for case, (ours, without) in pairs.items():
        if not np.array_equal(ours, without) and stats.wilcoxon(ours, without).pvalue < 0.05:
            verdict = helps if np.mean(ours) > np.mean(without) else hurts
            verdict.append(f"{case}: {figure(without)} → {figure(ours)}")
    return f"| `{rule}` | {len(pairs)} | {'; '.join(helps)} | {'; '.join(hurts)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", default=CASES)
    parser.add_argument("--rules", default=",".join([*AIDS, *OFF, "rare_hit"]))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--file", type=Path, default=Path("runs/aids.jsonl"))
    given = parser.parse_args()
    cases, rules = given.cases.split(","), given.rules.split(",")
    seeds = range(FIRST_SEED, FIRST_SEED + given.seeds)
    tried = [(c, rule) for c in cases for rule in ["", *rules] if not rule or applies(c, rule)]
    with ProcessPoolExecutor(given.workers) as pool:
        found = finished(given.file, run, [(*t, seed) for t in tried for seed in seeds], pool.map)
    results = {each: [found[*each, seed] for seed in seeds] for each in tried}
    print("| rule | cases | where it helps | where it hurts |\n| --- | ---: | --- | --- |")
    for rule in rules:
        if pairs := {c: (results[c, ""], results[c, rule]) for c in cases if (c, rule) in results}:
            print(row(rule, pairs))
