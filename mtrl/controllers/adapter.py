"""What stands between an environment's spaces and a controller's plain vectors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Adapter:
    """Normalises observations, and turns outputs into actions. It never changes in training."""

    observation_mean: np.ndarray
    """In the observations' own shape; flat, for a space other than a Box."""
    observation_scale: np.ndarray
    action_low: np.ndarray
    """In the actions' own shape. For Discrete actions, the least, as an integer."""
    action_high: np.ndarray

    @property
    def discrete(self) -> bool:
        return self.action_low.dtype.kind == "i"

    @property
    def inputs(self) -> int:
        return self.observation_mean.size

    @property
    def outputs(self) -> int:
        return (
            int(self.action_high - self.action_low) + 1 if self.discrete else self.action_low.size
        )

    @cached_property
    def squashing(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where an action has both bounds, and there their centre and half their distance."""
        bounded = np.isfinite(self.action_low) & np.isfinite(self.action_high)
        low, high = (
            np.where(bounded, bound, 0) / 2 for bound in (self.action_low, self.action_high)
        )
        return bounded, (high + low).astype(np.float32), (high - low).astype(np.float32)

    def normalise(self, observations: np.ndarray) -> np.ndarray:
        """Flat observations (n, inputs)."""
        return (observations - self.observation_mean.ravel()) / self.observation_scale.ravel()

    def actions(self, outputs: np.ndarray) -> np.ndarray:
        if self.discrete:
            return outputs.argmax(axis=1) + self.action_low
        bounded, centre, reach = self.squashing
        raw = outputs.reshape(len(outputs), *self.action_low.shape)
        squashed = np.where(bounded, centre + reach * np.tanh(raw), raw)
        return np.minimum(np.maximum(squashed, self.action_low), self.action_high)
