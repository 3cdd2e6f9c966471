"""What a report says of transfer."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mtrl.basics.text import share
from mtrl.reports import statistics
from mtrl.reports.effects import NOTHING, SPEED, TOO_FEW, UNCLEAR, Effect
from mtrl.reports.layout import Table
from mtrl.reports.notation import Notation, percent
from mtrl.reports.sources import STAGES, Sources
from mtrl.reports.summary import Summary
from mtrl.results import Result
from mtrl_solvers.registry import CONTROL_SUFFIX

WINS = (
    "Wins are how often an offspring that drew on the source beat one of the same task and "
    "generation that drew on no other task; 50% is level."
)
PAIR_COLUMNS = (
    *("problem", "solver", "target_index", "target", "source_index", "source", "share", "compared"),
    *("runs", "wins", "wins_low", "wins_high", *(f"wins_{stage}" for stage in STAGES), "verdict"),
)
_MOST_TASKS_IN_PAIRS, _MOST_PAIRS, _MOST_NAMED = 6, 100_000, 6


def _multitask_runs(summary: Summary) -> Iterator[list[Result]]:
    for solver, runs in itertools.product(summary.solvers, summary.runs.values()):
        if (
            solver in runs
            and len(runs[solver][0].tasks) > 1
            and not solver.endswith(CONTROL_SUFFIX)
        ):
            yield runs[solver]


def has_transfers(runs: Sequence[Result]) -> bool:
    return any(row.transfer_share for result in runs for row in result.tasks)


def sentences(summary: Summary) -> list[str]:
    """On what the tables of sources leave out."""
    idle, silent, old, learnt = [], [], 0, False
    for own in _multitask_runs(summary):
        shares = {row.transfer_share for result in own for row in result.tasks}
        if own[0].tasks[0].learn:
            learnt = True
        elif shares == {None}:
            silent.append(own[0].solver)
        elif not any(shares):
            idle.append(own[0].solver + f" on {own[0].problem}" * (len(summary.runs) > 1))
        old += sum(result.transfer_outcomes is None for result in own) * any(shares)
    said = [
        (idle, f"Nothing was transferred by {_some(idle)}."),
        (silent, f"No sources of offspring were recorded by {_some(silent)}."),
        (learnt, "What tasks share in gradient steps shows only against a control."),
        (old, f"An earlier release made {old:,} run(s), and did not record how offspring did."),
    ]
    return [sentence for applies, sentence in said if applies]


def _some(names: Iterable[str]) -> str:
    names = list(dict.fromkeys(names))
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)


def _size(effect: Effect, written: Notation) -> str:
    estimate, low, high, confidence = effect.shift
    written = Notation(0) if effect.measure == SPEED else written
    lesser = 0 < confidence < 1 - statistics.ALPHA
    return written.with_interval(estimate, low, high, "+") + f" at {confidence:.0%}" * lesser


def effect_tables(summary: Summary) -> list[Table]:
    """Over all tasks, and for each."""
    effects = [(s, key, e) for s, own in summary.effects.items() for key, e in own.items()]
    written = Notation.suiting(
        max(map(abs, e.shift[:3])) for *_, e in effects if e.measure != SPEED
    )
    rows = [
        [
            solver,
            key[0],
            summary.task_name(key),
            effect.verdict,
            effect.measure,
            _size(effect, written),
            percent(effect.probability),
            f"{effect.p:.3f}" if effect.p >= 0.001 else "< 0.001",
            share(summary.tasks[key][solver].transfer_share),
        ]
        for solver, key, effect in effects
    ]
    note = (
        "Each solver against its no-transfer control at the same budget. The effect is the median "
        "difference between a run with transfer and one without, with its 95% interval. p is the "
        "rank-sum test's, after Holm's correction over the tasks. The interval is not corrected, "
        "so it may exclude 0 where p is above 5%."
    )
    if any(summary.tasks[key][solver].rows[0].stops_when_solved for solver, key, _ in effects):
        note += (
            " On tasks that stop when solved, solved runs rank first and the quicker ranks higher; "
            "an unsolved run counts with all its evaluations."
        )
    if few := [len(summary.effects[s]) for s, _, effect in effects if effect.verdict == TOO_FEW]:
        note += (
            f" It takes {statistics.runs_needed(max(few))} seeds for any verdict to be possible."
        )
    header = [
        "solver",
        "problem",
        "task",
        "verdict",
        "measure",
        "effect [95%]",
        "beats control",
        "p",
    ]
    each = Table("Did multitasking help?", note, [*header, "transfer share"], rows, 5, "transfer")

    verdicts = ["helped", "hurt", UNCLEAR, TOO_FEW, NOTHING]
    rows = []
    for solver, own in summary.effects.items():
        given = [effect.verdict for effect in own.values()]
        counts = [str(given.count(verdict)) for verdict in verdicts]
        rows.append([solver, percent(*summary.beats_control[solver]), *counts])
    note = (
        "The probability that a run beats one of its control, averaged over the tasks, with a 95% "
        "stratified bootstrap interval, which is too narrow with fewer than 10 seeds. The other "
        "columns count tasks."
    )
    header = ["solver", "beats control", *verdicts]
    together = Table("Transfer over all tasks", note, header, rows, 1, "transfer-overall")
    return [together, each.without_empty_columns()]


def source_tables(summary: Summary) -> tuple[list[Table], list[list[Any]]]:
    """The best and worst sources, all of small problems, and the rows of `PAIR_COLUMNS`."""
    extremes, pairs, numbers, left_out = [], [], list[list[Any]](), False
    for found in map(Sources, filter(has_transfers, _multitask_runs(summary))):
        labels = [row.label for row in found.tasks]
        for target, label in enumerate(labels):
            names, ranked = [found.solver, found.problem, label], found.ranked(target)
            if len(ranked) > 1:
                ends = ranked[0], ranked[-1]
                rates = (
                    f"{percent(*found.rate(target, n))}, {found.verdict(target, n)}" for n in ends
                )
                apart = found.rate(target, ends[0])[1] > found.rate(target, ends[1])[2]
                gap = "clear" if apart else "unclear"
                extremes.append([*names, *(labels[n] for n in ends), gap, *rates])
            others = (n for n in range(len(labels)) if n != target and n not in ranked)
            for source in (*ranked, *others) if len(labels) <= _MOST_TASKS_IN_PAIRS else ():
                verdict, rate = found.verdict(target, source), percent(*found.rate(target, source))
                stages = [percent(found.wins[n, target, source]) for n in range(1, 1 + len(STAGES))]
                drawn = share(found.shares[target, source])
                pairs.append([*names, labels[source], verdict, drawn, rate, *stages])
        numbers += itertools.islice(_numbers(found), _MOST_PAIRS - len(numbers))
        left_out = len(numbers) == _MOST_PAIRS
    method = f"{WINS} They are means over the runs, with Student's 95% interval, uncorrected."
    names = ["solver", "problem", "target"]
    listed = [
        Table(
            "Each task's best and worst source",
            f"{method} The gap is clear where the two intervals do not overlap. sources.csv has "
            + (f"{_MOST_PAIRS:,} pairs." if left_out else "every pair."),
            [*names, "best source", "worst source", "gap", "wins of the best", "wins of the worst"],
            extremes,
            6,
            "best-sources",
        ),
        Table(
            "Did offspring that drew on a source do better?",
            f"{method} The share is of the target's offspring. Early, middle and late are about a "
            "third of the longest run each.",
            [*names, "source", "they did", "share", "wins", *STAGES],
            pairs,
            5,
            "sources",
        ),
    ]
    return [table.without_empty_columns() for table in listed], numbers


def _numbers(found: Sources) -> Iterator[list[Any]]:
    for target, source in np.argwhere(found.shares).tolist():
        ends = (each for n in (target, source) for each in (n, found.tasks[n].task))
        stages = found.wins[1 : 1 + len(STAGES), target, source].tolist()
        rates = [None if math.isnan(r) else r for r in (*found.rate(target, source), *stages)]
        counts = float(found.compared[target, source]), int(found.runs[0, target, source])
        drawn, verdict = float(found.shares[target, source]), found.verdict(target, source)
        yield [found.problem, found.solver, *ends, drawn, *counts, *rates, verdict]
