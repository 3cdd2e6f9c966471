"""What a run has spent of its budget."""

import math

from mtrl_solvers.state import Stateful


class Account(Stateful):
    """A run's evaluations and environment steps. Only selectors spend them."""

    given = ("budget", "step_budget", "steps")  # the selectors keep the steps

    def __init__(self, budget: int, step_budget: int | None = None) -> None:
        self.budget, self.spent, self.invalid = budget, 0, 0
        self.step_budget, self.steps = step_budget, 0

    @property
    def left(self) -> int:
        return self.budget - self.spent

    @property
    def share_spent(self) -> float:
        of_steps = self.steps / self.step_budget if self.step_budget else 0
        return min(1.0, max(self.spent / self.budget, of_steps))

    @property
    def used_up(self) -> bool:
        return self.spent >= self.budget or self.steps >= (self.step_budget or math.inf)

    @property
    def expected(self) -> int:
        """The evaluations that the whole budget will buy."""
        if self.step_budget is None or not self.steps:
            return self.budget
        return min(self.budget, self.spent * self.step_budget // self.steps)
