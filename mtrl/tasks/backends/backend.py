"""What a back end is given, and what it has to do."""

import uuid
import weakref
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from mtrl.basics.ranges import Range
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Controller
from mtrl.tasks.backends.record import Record
from mtrl.tasks.gym import instances
from mtrl.tasks.gym.making import Environment
from mtrl.tasks.gym.probe import Traits
from mtrl.tasks.stand_ins.stand_in import Drawn, StandIn
from mtrl.tasks.task import Scores


class InstanceKey:
    """Names a task's instance in every process, and closes it here when the task is gone."""

    def __init__(self) -> None:
        self.name = uuid.uuid4().hex
        weakref.finalize(self, instances.close, self.name)


@dataclass(frozen=True, eq=False)
class Simulation:
    """An environment, and all that is known of how it can be played."""

    environment: Environment
    """At the middle of any range."""
    ranges: Mapping[str, Range]
    """The values that are drawn for each episode."""
    traits: Traits
    stand_in: StandIn | None = None
    uncompiled: str = ""
    """Why it has none, if others of its kind do."""
    vectorised: bool = False
    """Whether its registered vector version gives the same episodes."""
    one_instance: bool = False
    """Whether each call plays on one new instance, as a user's own loop would."""
    success_at_end: bool = False
    """Whether only a success that the last step reports counts."""
    detailed: bool = False
    """Whether more is wanted of an episode than its return and its length, as most aids need."""
    sums_changes: bool = False
    """Whether `Scores.changes` is wanted."""
    sums_reports: bool = False
    """Whether `Scores.totals` is wanted of a stand-in. An environment itself always gives them."""
    key: InstanceKey = field(default_factory=InstanceKey)

    @property
    def has_body(self) -> bool:
        """Whether its stand-in has compiled rigid bodies."""
        return bool(self.stand_in and self.stand_in.program.calls)

    @property
    def cut_short(self) -> str:
        return self.stand_in.cut_short if self.stand_in else ""


class Cases(NamedTuple):
    """The episodes that rows of weights are to play."""

    seeds: np.ndarray
    """(rows, episodes)."""
    drawn: Drawn
    """For each range, the values (rows, episodes), or (1, episodes) if all rows have the same."""
    marks: Sequence[int]
    """The steps after which a return is noted. Episodes end at the last."""
    nominal: bool = False
    """Whether the task has one fixed start, and these episodes have it without any change."""


@dataclass(frozen=True, eq=False)
class Backend(ABC):
    """Plays a controller's episodes. It keeps nothing that would change a later one."""

    simulation: Simulation
    controller: Controller
    adapter: Adapter

    compiled: ClassVar[bool] = False
    """Whether it runs a stand-in as machine code: in float32, and on threads of its own."""

    @abstractmethod
    def fits(self) -> bool:
        """Whether it can play this controller on this simulation."""

    @property
    @abstractmethod
    def step_cost(self) -> float:
        """As `Task.step_cost`."""

    @abstractmethod
    def play(self, weights: np.ndarray, cases: Cases) -> Scores:
        """Of weights (rows, size)."""

    @property
    def detailed(self) -> bool:
        return self.simulation.detailed

    @property
    def divisible(self) -> bool:
        """As `Task.divisible`."""
        return True

    @property
    def lanes(self) -> object:
        """Back ends for which this is equal, and not None, can now play in one `SharedRollout`."""
        return None

    def mean_returns(self, genes: np.ndarray, cases: Cases) -> np.ndarray:
        """Where nothing else is wanted, a back end may know a quicker way."""
        return self.play(self.controller.decode(genes), cases).values

    def new_record(self, shape: tuple[int, ...], marks: Sequence[int]) -> Record:
        return Record(shape, self.adapter.inputs, marks, self.simulation.sums_changes)

    def prepare(self) -> None:
        """Do now what would make the first episode in this process slow."""
        return


def one_row_if_alike(seeds: np.ndarray) -> np.ndarray:
    """Of seeds (n, episodes). A generation's members all meet the same episodes."""
    return seeds[:1] if (seeds == seeds[0]).all() else seeds
