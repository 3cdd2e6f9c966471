"""What transfer did: a solver against its own control."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtrl.reports import statistics
from mtrl.reports.cells import Cell

TOO_FEW, NOTHING = "too few seeds to tell", "nothing was transferred"
UNCLEAR = "no detectable difference"
SPEED = "evaluations to solve"


class Effect(NamedTuple):
    """On one task."""

    verdict: str
    p: float
    """After Holm's correction over the tasks."""
    probability: float
    """That a run with transfer beats a run without."""
    measure: str
    shift: statistics.Shift
    """In that measure, with transfer less without."""


def effects_of(pairs: Sequence[tuple[Cell, Cell]]) -> list[Effect]:
    """Of one solver's (cell, control's cell) on each task."""
    ranked = [standings(*pair) for pair in pairs]
    tests = statistics.corrected([statistics.rank_sum(*each) for each in ranked])
    effects = []
    for (cell, control), places, (p, side) in zip(pairs, ranked, tests, strict=True):
        verdict = (UNCLEAR, "helped", "hurt")[side]
        least = statistics.least_p(len(cell.rows), len(control.rows))
        if _transferred_nothing(cell, control):
            verdict = NOTHING
        elif least * (1 if side else len(pairs)) >= statistics.ALPHA:  # ties can feign a small p
            verdict = TOO_FEW
        probability = statistics.probability_of_improvement(*places)
        effects.append(Effect(verdict, p, probability, *_shift(cell, control)))
    return effects


def standings(first: Cell, second: Cell) -> tuple[np.ndarray, np.ndarray]:
    """Where a task stops once it is solved, `best` ties, so the quicker run is the better."""
    if not first.rows[0].stops_when_solved:
        return first.losses, second.losses
    keys = [
        (0, row.evaluations_to_solve) if row.solved else (1, loss)
        for cell in (first, second)
        for row, loss in zip(cell.rows, cell.losses, strict=True)
    ]
    places = np.unique(np.array(keys, dtype=float), axis=0, return_inverse=True)[1].ravel()
    return places[: len(first.rows)], places[len(first.rows) :]


def _transferred_nothing(cell: Cell, control: Cell) -> bool:
    """A solver that records no sources shows it by ending as its control does, seed by seed."""
    if cell.rows[0].learn:  # tasks learn together, which no offspring shows
        return False
    if cell.transfer_share is not None:
        return cell.transfer_share == 0
    return len(set(cell.best)) > 1 and np.array_equal(cell.best, control.best)


def _shift(cell: Cell, control: Cell) -> tuple[str, statistics.Shift]:
    mostly_solved = any(2 * each.tally[0] > each.tally[1] for each in (cell, control))
    if cell.rows[0].stops_when_solved and mostly_solved:
        return SPEED, statistics.shift(cell.evaluations_to_end, control.evaluations_to_end)
    return cell.about.measure, statistics.shift(
        cell.sign * cell.losses, control.sign * control.losses
    )
