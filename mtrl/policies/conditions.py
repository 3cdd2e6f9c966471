"""How policies are to be tried, where that differs from how they were trained."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mtrl.basics.arguments import truth
from mtrl.basics.errors import InputError
from mtrl.tasks.control import ControlTask
from mtrl.tasks.options import ONE_RULE_OF_SUCCESS
from mtrl.tasks.values import variant_name
from mtrl_solvers.validation import finite_number


@dataclass(frozen=True)
class Conditions:
    keywords: Mapping[str, Any] | None = None
    threshold: float | None = None
    success_at_end: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.keywords, Mapping | None):
            raise InputError(f"keywords maps names to values, and cannot be {self.keywords!r}")
        if self.threshold is not None:
            finite_number("threshold", self.threshold)
        if truth("success_at_end", self.success_at_end) and self.threshold is not None:
            raise InputError(ONE_RULE_OF_SUCCESS)

    @property
    def clause(self) -> str:
        return f", with {variant_name(self.keywords)}" if self.keywords else ""

    def changed(self, task: ControlTask) -> ControlTask:
        """With the keywords. It keeps the name by which its policy is found."""
        if not self.keywords:
            return task
        other = task.with_values(self.keywords)
        if other.noisy and not task.noisy:  # it keeps the starts that it would be tried on
            other = task.with_random_starts(None).with_values(self.keywords)
        other.check()
        return other.but(name=task.name, parameter=task.parameter)

    def judging(self, task: ControlTask) -> ControlTask:
        if self.threshold is not None:
            return task.but(target=float(self.threshold), heeds_success=False)
        return task.with_success_at_end() if self.success_at_end else task
