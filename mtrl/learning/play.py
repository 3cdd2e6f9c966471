"""What a way of gathering experience is given, and what it has to do."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from mtrl.learning.experience import Experience, Played
from mtrl.learning.networks import Actor
from mtrl.learning.settings import Pace
from mtrl.tasks.task import Request, Scores
from mtrl_solvers.state import Stateful

Playing = Generator[list[Request], list[Scores], tuple[Experience, list[Played]]]
"""It may ask for evaluations, as a run does. It gives a `Played` for each task."""


class Behaviour(NamedTuple):
    """The policy that explores."""

    actor: Actor
    codes: np.ndarray
    """(tasks, size) what tells the networks each task."""
    statistics: np.ndarray
    """(2, inputs) the observations' mean and scale."""
    deviation: float
    """Of the noise on its outputs."""


class Allowance(NamedTuple):
    """What is left of a budget."""

    steps: int
    episodes: int


class Play(Stateful, ABC):
    pace: Pace

    @abstractmethod
    def play(self, behaviour: Behaviour, rng: np.random.Generator, allowance: Allowance) -> Playing:
        """A batch, or less if the allowance is less."""
