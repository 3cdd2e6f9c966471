"""What a report is made of: one solver's runs on one problem, or figures from elsewhere."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mtrl.results import Result


class Quoted(NamedTuple):
    """One solver's figures on one task, from a file and not from our runs."""

    task: str
    measure: str
    maximize: bool
    mean: float
    deviation: float
    """NaN if it is not known."""
    runs: int | None
    values: tuple[float, ...] = ()
    """Each run's `best`, if the file has single runs."""


@dataclass(frozen=True)
class Series:
    """In a report, all series with one `problem` can be compared, and a `solver` is one method.

    What could not be compared or pooled has got another name, here and in its results.
    """

    problem: str
    solver: str
    """Such as "mfea", "mfea(rmp=0.9)" or "mfea-no-transfer"."""
    seeds: Sequence[int] = ()
    """Those that are to be run."""
    finished: dict[int, Result] = field(default_factory=dict)
    failed: set[int] = field(default_factory=set)
    held_back: set[int] = field(default_factory=set)
    """Finished seeds that do not count yet: lucky runs finish first, and an earlier one has not."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """All of the solver's that are in effect, and `learn`."""
    base: str = ""
    """The solver of which it is a variant or a control."""
    varied: tuple[str, ...] = ()
    """The settings that set it apart from other variants."""
    made_with: Mapping[str, Any] = field(default_factory=dict)
    """All that decides its results but the seed, laid out as an experiment file."""
    control: str | None = None
    """The `solver` of the series that is this one without transfer. Variants may share one."""
    source: str | None = None
    """For figures from elsewhere, their file's name. Such a series has `quoted`, and no runs."""
    quoted: dict[int, Quoted] = field(default_factory=dict)
    """By the task's index."""
    remarks: tuple[str, ...] = ()
    """Sentences for the report, on what was set apart and why. Several series may have the same."""

    @classmethod
    def alone(cls, result: Result) -> "Series":
        return cls(result.problem, result.solver, [result.seed], {result.seed: result})

    @property
    def counted(self) -> list[Result]:
        return [self.finished[seed] for seed in sorted(self.finished.keys() - self.held_back)]

    @property
    def unfinished(self) -> list[int]:
        return [n for n in self.seeds if n not in self.finished and n not in self.failed]
