"""What all tasks that train a controller have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Controller
from mtrl.controllers.saved import SavedPolicy
from mtrl.tasks.task import Scores, Task


class ControlTask(Task):
    """An evaluation is the mean return of `episodes` episodes, from consecutive seeds."""

    maximize = True
    measure = "return"
    episodes: int = 1
    horizon: int

    def __init__(self, name: str, controller: Controller, adapter: Adapter) -> None:
        self.name, self.controller, self.adapter = name, controller, adapter
        self.dimension = controller.size

    @property
    def blocks(self) -> dict[str, tuple[int, ...]]:
        return self.controller.blocks

    def fingerprint(self) -> list[object]:
        return [*super().fingerprint(), self.horizon, self.episodes, self.controller.weight_limit]

    def decode(self, genes: np.ndarray) -> np.ndarray:
        return self.controller.decode(genes)

    def encode(self, weights: np.ndarray) -> np.ndarray:
        """The genes that `decode` turns into these weights."""
        return self.controller.encode(weights)

    def policy(self, weights: np.ndarray) -> SavedPolicy:
        controller = self.controller
        parts = controller.split(weights), controller.buffers()
        return SavedPolicy(
            *parts, self.adapter, controller.description(), self.name, self.parameter
        )

    def episode_seeds(self, seeds: np.ndarray) -> np.ndarray:
        return seeds[:, None] + np.arange(self.episodes) if self.episodes > 1 else seeds[:, None]

    @abstractmethod
    def play(self, weights: np.ndarray, seeds: np.ndarray) -> Scores:
        """Episodes of weights (n, size) from the starts that seeds (n, episodes) give."""

    def score(self, genes: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Scores:
        return self.play(self.decode(genes), self.episode_seeds(seeds))

    @abstractmethod
    def make_env(self, render_mode: str | None = None) -> Any:
        """The task as a Gymnasium environment."""


def variant_name(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in values.items()
    )


def sole_number(values: Mapping[str, Any]) -> float | None:
    """A task's `parameter`, from what its family varies."""
    value = next(iter(values.values())) if len(values) == 1 else None
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else None
