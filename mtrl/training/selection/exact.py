"""For a task of one objective, on which a genome always scores the same."""

import numpy as np

from mtrl.tasks.task import Request
from mtrl.training.seeds import evaluation_seeds
from mtrl.training.selection.selector import Selector, Work


class Exact(Selector):
    def hear(self, request: Request, costs: np.ndarray) -> Work:
        """A winner that fails its replays gets their cost."""
        self._add_to_mean(costs)
        task, genes, best = self.task, request.genes, costs.argmin()
        if costs[best] > self.cost:
            return
        while task.confirmations and self._wins(costs[best]) and not self.solved_at:
            if self.account.left < task.confirmations:
                break
            seeds = evaluation_seeds("validation", self.seed, task.confirmations)
            replays = yield from self._check(genes[best], seeds)
            costs[best] = max(costs[best], self.charge(replays).max())
            if self._wins(costs[best]):
                self.solved_at = self.account.spent
            else:
                best = costs.argmin()
        if costs[best] < self.cost or (
            self.solved_at == self.account.spent and costs[best] == self.cost
        ):
            self.cost, self.genes = float(costs[best]), genes[best].copy()
            if not (self.solved_at or task.confirmations) and self._wins(self.cost):
                self.solved_at = self.account.spent

    def _wins(self, cost: float) -> bool:
        return bool(self.task.reaches_target(self._sign * cost))
