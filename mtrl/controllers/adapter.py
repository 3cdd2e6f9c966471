"""What stands between an environment's spaces and a controller's plain vectors."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mtrl.controllers.actions import Actions, Description, actions_from


@dataclass(frozen=True, eq=False)
class Adapter:
    """Normalises observations, and turns outputs into actions."""

    observation_mean: np.ndarray
    """In the observations' own shape; flat, for a space other than a Box."""
    observation_scale: np.ndarray
    action_space: Description
    observation_space: Description | None = None
    """None: observations come as arrays of the mean's shape."""
    observation_limit: float | None = None
    """Normalised observations are clipped to plus or minus this."""
    history: int = 1
    """So many of the environment's observations are stacked in one, the oldest first."""
    names: dict[str, list[str]] = field(default_factory=dict)
    """Of the numbers in one "observation" and one "action", as far as they are known."""

    @cached_property
    def actions(self) -> Actions:
        return actions_from(self.action_space)

    @property
    def inputs(self) -> int:
        return self.observation_mean.size

    @property
    def outputs(self) -> int:
        return self.actions.size

    @property
    def statistics(self) -> np.ndarray:
        """(2, inputs) the mean and the scale."""
        return np.array([self.observation_mean.ravel(), self.observation_scale.ravel()])

    @property
    def normalises(self) -> bool:
        changes = self.observation_mean.any() or (self.observation_scale != 1).any()
        return bool(changes) or self.observation_limit is not None

    def with_statistics(self, statistics: np.ndarray) -> "Adapter":
        mean, scale = statistics.astype(np.float32).reshape(2, *self.observation_mean.shape)
        changed = replace(self, observation_mean=mean, observation_scale=scale)
        vars(changed)["actions"] = self.actions  # statistics change in every generation
        return changed

    def normalising_as(self, other: "Adapter") -> "Adapter":
        limited = replace(self, observation_limit=other.observation_limit)
        return limited.with_statistics(other.statistics)

    def normalise(self, observations: np.ndarray) -> np.ndarray:
        """Flat observations (n, inputs)."""
        scaled = (observations - self.observation_mean.ravel()) / self.observation_scale.ravel()
        limit = self.observation_limit
        return scaled if limit is None else np.minimum(np.maximum(scaled, -limit), limit)
