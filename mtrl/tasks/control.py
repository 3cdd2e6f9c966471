"""What all tasks that train a controller have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Controller
from mtrl.controllers.saved import SavedPolicy
from mtrl.tasks.task import Scores, Task

CHECKING_EPISODES = 100


@dataclass(frozen=True)
class Coaching:
    """What training may do to make a search cheaper. None of it reaches a reported return."""

    family: str
    """Tasks of one family pool what is learnt about them."""
    running_statistics: bool
    alive_bonus: float
    forgive_falls: bool
    short_episodes: bool
    free_episodes: bool
    """Whether the number of episodes in an evaluation may follow the noise."""
    brief_start: bool
    """Whether the first generation is short. It plays every task, which tells little of how they
    agree where the seed does not give them like episodes."""


class ControlTask(Task):
    """An evaluation is the mean return of `episodes` episodes, from consecutive seeds."""

    maximize = True
    measure = "return"
    episodes: int = 1
    horizon: int
    coaching: Coaching | None = None
    reports_success: bool = False
    """Whether the environment is known to say if an episode succeeds."""
    cut: int | None = None
    """Episodes end after so many steps, short of the horizon."""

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
        return SavedPolicy(
            controller.split(weights),
            controller.buffers(),
            self.adapter,
            controller.description(),
            self.name,
            self.parameter,
            getattr(controller, "module", None),
        )

    def but(self, **changes: Any) -> Self:
        """A copy with other attributes, such as `adapter` or `episodes`."""
        other = object.__new__(type(self))
        vars(other).update(vars(self) | changes)
        return other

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
