"""The options of a problem from a benchmark suite."""

import math
from dataclasses import dataclass

from mtrl.basics.options import Group, Options


@dataclass(frozen=True)
class SuiteOptions(Options):
    instances: str | None = Group.SUITE.option(
        "'official' or 'generated' (official, if it is imported).",
        choices=("official", "generated"),
        metavar="KIND",
    )
    off_centre: bool = Group.SUITE.option(
        "Move the optima of cec17-mtso or three-task away from the centre.",
        default=False,
        flag="--off-centre",
    )
    tasks: int | None = Group.SUITE.option(
        "Only the first so many tasks, with that share of the default budget.", metavar="N"
    )
    tolerance: float = Group.SUITE.option(
        "How near the known optimum's value solves a task.", default=1e-8, within=(0, math.inf)
    )
