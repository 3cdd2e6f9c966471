"""What all tasks that train a controller have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mtrl.basics.ranges import Range, is_number, span
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Controller
from mtrl.controllers.saved import SavedPolicy
from mtrl.tasks import draws
from mtrl.tasks.task import Scores, Task

CHECKING_EPISODES = 100
REQUIRED_SUCCESS = 0.95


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
    checks: int = CHECKING_EPISODES
    """The validation episodes, where the task is coached."""
    coaching: Coaching | None = None
    counts_steps: bool = False
    """Whether its return is the steps survived, and the whole horizon succeeds."""
    reports_success: bool = False
    """Whether the environment is known to say if an episode succeeds."""
    cut: int | None = None
    """Episodes end after so many steps, short of the horizon."""
    values: Mapping[str, Any]
    """Its parameters, as far as they were given. Some may be ranges."""
    varied: tuple[str, ...]
    """The names of those that tell a family's tasks apart."""
    ranges: Mapping[str, Range]
    """The values that are drawn for each episode."""
    window: np.ndarray | None = None
    """(2, ranges) the shares of each range between which the search draws, if not all of it."""

    def __init__(self, name: str, controller: Controller, adapter: Adapter) -> None:
        self.name, self.controller, self.adapter = name, controller, adapter
        self.dimension = controller.size

    @property
    def blocks(self) -> dict[str, tuple[int, ...]]:
        return self.controller.blocks

    def fingerprint(self) -> list[object]:
        own = [self.horizon, self.episodes, self.controller.weight_limit, *self.ranges.items()]
        return [*super().fingerprint(), *own]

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
            {name: ends for name, value in self.values.items() if (ends := span(value))},
            getattr(controller, "module", None),
        )

    def but(self, **changes: Any) -> Self:
        """A copy with other attributes, such as `adapter` or `episodes`."""
        other = object.__new__(type(self))
        vars(other).update(vars(self) | changes)
        return other

    def episode_seeds(self, seeds: np.ndarray) -> np.ndarray:
        return seeds[:, None] + np.arange(self.episodes) if self.episodes > 1 else seeds[:, None]

    def shares(self, seeds: np.ndarray) -> np.ndarray:
        """(..., ranges) how far along each range the episodes of these seeds lie."""
        shares = draws.shares(seeds, len(self.ranges))
        if self.window is None:
            return shares
        return self.window[0] + shares * (self.window[1] - self.window[0])

    def drawn(self, seeds: np.ndarray) -> dict[str, np.ndarray]:
        """Each range's value in the episodes of these seeds."""
        if not self.ranges:
            return {}
        shares = self.shares(seeds)
        return {k: each.at(shares[..., n]) for n, (k, each) in enumerate(self.ranges.items())}

    def at(self, parameter: float) -> "ControlTask":
        return self.with_values({self.varied[0]: parameter})

    def check(self) -> None:
        """Raise InputError if `with_values` gave it values with which it cannot be played."""
        return

    @abstractmethod
    def value_of(self, name: str) -> Any:
        """A parameter's value or range, also where it is the default. None if it is not known."""

    @abstractmethod
    def with_values(self, changes: Mapping[str, Any]) -> Self:
        """The member of its family that has these values, and is named after them too."""

    @abstractmethod
    def play(self, weights: np.ndarray, seeds: np.ndarray) -> Scores:
        """Episodes of weights (n, size) from the starts that seeds (n, episodes) give."""

    def score(self, genes: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Scores:
        return self.play(self.decode(genes), self.episode_seeds(seeds))

    @abstractmethod
    def make_env(self, render_mode: str | None = None) -> Any:
        """The task as a Gymnasium environment, at one value of any range."""


def one_row_if_alike(seeds: np.ndarray) -> np.ndarray:
    """Of seeds (n, episodes). A generation's members all meet the same episodes."""
    return seeds[:1] if (seeds == seeds[0]).all() else seeds


def variant_name(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in values.items()
    )


def sole_number(values: Mapping[str, Any]) -> float | None:
    """A task's `parameter`, from what its family varies."""
    value = next(iter(values.values())) if len(values) == 1 else None
    return float(value) if is_number(value) else None
