"""The running mean and scale of what a learner observes."""

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.training.aids.running_statistics import LEAST_SCALE
from mtrl_solvers.state import Stateful

_SAMPLED = 512  # rows of a batch


class Normaliser(Stateful):
    """It sees observations after they are clipped, so a blow-up cannot spoil it."""

    def __init__(self, task: ControlTask) -> None:
        self._running = task.aids.running_statistics
        self.mean, self._first_scale = task.adapter.statistics.astype(float)
        self.variance, self.batches = self._first_scale**2, 0
        self.observations = self.statistics[:1]
        """Some of the last batch's."""

    @property
    def statistics(self) -> np.ndarray:
        scale = np.maximum(np.sqrt(self.variance), LEAST_SCALE * self._first_scale)
        return np.array([self.mean, scale], np.float32)

    def take_in(self, inputs: np.ndarray) -> None:
        """Rows that begin with an observation, normalised by the present `statistics`."""
        if not len(inputs):
            return
        mean, scale = self.statistics
        seen = inputs[:: len(inputs) // _SAMPLED | 1, : len(mean)]  # an odd stride meets all lanes
        self.observations = mean + scale * seen
        if not self._running:
            return
        self.batches += 1
        shift, weight = seen.mean(axis=0).astype(float) * scale + mean - self.mean, 1 / self.batches
        earlier = (1 - weight) * (self.variance + weight * shift**2)
        self.mean = self.mean + weight * shift
        self.variance = earlier + weight * seen.var(axis=0) * scale.astype(float) ** 2
