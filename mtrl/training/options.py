"""The options of a run or a study that decide its results."""

from dataclasses import dataclass

from mtrl.basics.limits import MAX_BUDGET, MAX_RUNS
from mtrl.basics.options import Count, Group, Options, PathText, Seconds

STUDY_SEEDS = 30
OF_A_STUDY = ("seeds", "with_controls")


@dataclass(frozen=True, eq=False, kw_only=True)
class RunOptions(Options):
    budget: int | None = Group.LIMITS.option(
        "Evaluations in a run, over all tasks. With neither this nor steps, the problem's own.",
        within=(1, MAX_BUDGET),
    )
    steps: Count | None = Group.LIMITS.option(
        "Environment steps in a run, over all tasks, such as 2000000 or '2M'.",
        metavar="2M",
        for_suites=False,
    )
    evaluation_limit: Seconds | None = Group.LIMITS.option(
        "Seconds after which an evaluation has failed, and its worker is replaced.", metavar="30s"
    )
    seed: int = Group.SEARCH.option(
        "The seed; in a study, the first.", default=0, within=(0, 2**53), always_stored=True
    )
    seeds: int = Group.SEARCH.option(
        f"How many seeds (study: {STUDY_SEEDS}, bench: 1).",
        default=1,
        within=(1, MAX_RUNS),
        metavar="COUNT",
        always_stored=True,
    )
    transfer: bool = Group.SEARCH.option(
        "Whether tasks learn from each other. If not, a solver is its own single-task control.",
        default=True,
        always_stored=True,
    )
    with_controls: bool = Group.SEARCH.option(
        "Also run each solver without transfer.",
        default=False,
        flag="--with-controls/--without-controls",
        always_stored=True,
    )
    stepping_stones: bool = Group.SEARCH.option(
        "Place helper tasks between those of a family.",
        default=False,
        always_stored=True,
        for_suites=False,
    )
    learn: float | None = Group.SEARCH.option(
        "The share of the budget, from 0 to 1, that goes to gradient steps before the solver "
        "evolves the output layers (with no solver named, most of it where that wins; else 0).",
        within=(0, 1),
        metavar="SHARE",
        for_suites=False,
    )
    keep_going: bool = Group.SEARCH.option(
        "Go on improving solved tasks until the budget ends.", default=False
    )
    init_from: PathText | None = Group.SEARCH.option(
        "Start from the policies in an earlier run's directory.", metavar="DIR", for_suites=False
    )
