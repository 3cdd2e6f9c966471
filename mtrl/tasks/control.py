"""A task that trains a controller."""

import dataclasses
import math
import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.ranges import Range, span
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Controller
from mtrl.controllers.saved import SavedPolicy
from mtrl.tasks import draws
from mtrl.tasks.aid_options import ALL_OFF, AidOptions
from mtrl.tasks.backends.backend import Backend, Cases, Simulation, one_row_if_alike
from mtrl.tasks.backends.choosing import choose_backend
from mtrl.tasks.backends.equations import Equations
from mtrl.tasks.gym import attributes, instances
from mtrl.tasks.gym.making import Environment
from mtrl.tasks.gym.random_play import play_randomly
from mtrl.tasks.gym.spaces import make_adapter
from mtrl.tasks.task import PARTS, Scores, Task

_OBSERVATIONS_OF_A_CHECK = 5


class Family(ABC):
    """Makes the relatives of a task."""

    @abstractmethod
    def with_values(self, task: "ControlTask", changes: Mapping[str, Any]) -> "ControlTask":
        """The member that has these values, and is named after them too."""

    def with_random_starts(self, task: "ControlTask", angle: float | None) -> "ControlTask":
        """The task on which a trained policy is evaluated."""
        if angle is not None:
            raise InputError("--start-angle is for double-pole tasks")
        return task


class Origin(NamedTuple):
    """The call that made a task, so that it can be made again with earlier defaults."""

    arguments: Mapping[str, Any]
    place: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ControlTask(Task):
    """An evaluation is the mean return of `episodes` episodes, from consecutive seeds.

    `Task` explains the fields that it has too.
    """

    name: str
    family: Family
    values: Mapping[str, Any]
    """Its parameters, as far as they were given. Some may be ranges."""
    varied: tuple[str, ...]
    """The names of those that tell a family's tasks apart."""
    parameter: float | None
    simulation: Simulation
    controller: Controller
    adapter: Adapter
    episodes: int
    origin: Origin | None = None

    target: float | None
    lost_target: float | None = None
    heeds_success: bool = False
    counts_successes: bool = False
    tolerated_failures: int = 0
    counts_steps: bool = False
    """Whether its return is the steps survived, and the whole horizon succeeds."""
    noisy: bool = True
    confirmations: int = 0
    held_out: int
    spot_check: int | None = None
    validation_episodes: int

    aids: AidOptions = ALL_OFF
    prefers_es: bool
    effort_in_steps: bool
    logs_success_rate: bool
    span: float = 1.0
    change_cost: float = 0.0
    """What the search and the choice of a policy pay for `Scores.changes`."""
    step_size: float | None = None
    population: int | None = None
    cut: int | None = None
    """Episodes end after so many steps, short of the horizon."""

    maximize = True
    measure = "return"

    def but(self, **changes: Any) -> Self:
        """A copy with other fields, such as `adapter` or `episodes`."""
        return dataclasses.replace(self, **changes)

    def __getstate__(self) -> dict[str, Any]:
        """For a worker: without machine code, and without the values of all its relatives."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return fields | {"origin": None}

    @cached_property
    def backend(self) -> Backend:
        return choose_backend(self.simulation, self.controller, self.adapter)

    @property
    def environment(self) -> Environment:
        return self.simulation.environment

    @property
    def horizon(self) -> int:
        assert self.environment.horizon
        return self.environment.horizon

    @property
    def ranges(self) -> Mapping[str, Range]:
        return self.simulation.ranges

    @property
    def reports_success(self) -> bool:
        """Whether the environment is known to say if an episode succeeds."""
        return self.simulation.traits.reports_success

    @property
    def has_reports(self) -> bool:
        """Whether a model's terms or measures can be had with no effect on the search."""
        if stand_in := self.simulation.stand_in:
            return bool(stand_in.program.reported)
        return self.simulation.traits.has_reports and not self.simulation.traits.unseeded

    @cached_property
    def dimension(self) -> int:  # type: ignore[override]
        return self.controller.size

    @property
    def blocks(self) -> dict[str, tuple[int, ...]]:
        return self.controller.blocks

    @property
    def whole(self) -> bool:
        return (self.cut or self.horizon) >= self.horizon

    @property
    def step_cost(self) -> float:
        return self.backend.step_cost

    @property
    def compiled(self) -> bool:
        return self.backend.compiled

    @property
    def has_body(self) -> bool:
        return self.simulation.has_body

    @property
    def divisible(self) -> bool:
        return self.backend.divisible and not self.one_instance

    @property
    def lanes(self) -> object:
        """Details are kept to change the statistics by, and all lanes must have the same."""
        return None if self.simulation.detailed else self.backend.lanes

    @property
    def one_process(self) -> bool:
        return bool(self.simulation.traits.alone)

    @property
    def one_instance(self) -> bool:
        return self.simulation.one_instance

    def fingerprint(self) -> list[object]:
        known = super().fingerprint()
        known[3] = self.lost_target if self.target is None else self.target
        own = [self.horizon, self.episodes, self.controller.weight_limit, *self.ranges.items()]
        own += [("change_cost", self.change_cost)] * bool(self.change_cost)
        own += ["success_at_end"] * self.simulation.success_at_end
        return [*known, *own, *self.aids.as_given]

    def decode(self, genes: np.ndarray) -> np.ndarray:
        return self.controller.decode(genes)

    def encode(self, weights: np.ndarray) -> np.ndarray:
        """The genes that `decode` turns into these weights."""
        return self.controller.encode(weights)

    def policy(self, weights: np.ndarray) -> SavedPolicy:
        controller = self.controller
        if len(weights) != controller.size:
            raise InputError(
                f"{self.name!r} has {controller.size:,} weights, not {len(weights):,}; a run that "
                "learns chooses its own network, so use result.policy(task)"
            )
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

    def episode_seeds(self, seeds: np.ndarray) -> np.ndarray:
        return seeds[:, None] + np.arange(self.episodes) if self.episodes > 1 else seeds[:, None]

    def shares(self, seeds: np.ndarray) -> np.ndarray:
        """(..., ranges) how far along each range the episodes of these seeds lie."""
        return draws.shares(seeds, len(self.ranges))

    def drawn(self, seeds: np.ndarray) -> dict[str, np.ndarray]:
        """Each range's value in the episodes of these seeds."""
        if not self.ranges:
            return {}
        shares = self.shares(seeds)
        return {k: each.at(shares[..., n]) for n, (k, each) in enumerate(self.ranges.items())}

    @cached_property
    def marks(self) -> list[int]:
        return [min(math.ceil(part * self.horizon), self.cut or self.horizon) for part in PARTS]

    def cases(self, seeds: np.ndarray, checking: bool = False) -> Cases:
        """For the seeds (rows, episodes)."""
        drawn = self.drawn(one_row_if_alike(seeds)) if self.simulation.ranges else {}
        return Cases(seeds, drawn, self.marks, not (self.noisy or checking))

    def play(self, weights: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Scores:
        """Episodes of weights (n, size) from the starts that seeds (n, episodes) give."""
        try:
            return self.backend.play(weights, self.cases(seeds, checking))
        except BaseException:
            self.release()  # its instance may have been left in any state
            raise

    def score(self, genes: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Scores:
        return self.play(self.decode(genes), self.episode_seeds(seeds), checking)

    def values_of(self, genes: np.ndarray, seed: int) -> np.ndarray:
        seeds = self.episode_seeds(np.array([seed]))
        cases = self.cases(seeds)._replace(seeds=np.broadcast_to(seeds, (len(genes), seeds.size)))
        try:
            return self.backend.mean_returns(genes, cases)
        except BaseException:
            self.release()
            raise

    def failed(self) -> Scores:
        record = self.backend.new_record((1, self.episodes), self.marks)
        record.returns[:] = record.moments[:] = np.nan
        record.steps[:] = record.marks[-1]  # or a budget of steps might never be reached
        scores = record.scores()
        if self.compiled and not self.backend.detailed:
            return Scores(*scores[:3], lengths=scores.lengths, changes=scores.changes)
        return scores

    def prepare(self) -> None:
        self.backend.prepare()

    def release(self) -> None:
        instances.close(self.simulation.key.name)

    def make_env(self, render_mode: str | None = None) -> Any:
        """The task as a Gymnasium environment, at the middle of any range."""
        return self.environment.make(render_mode)

    def value_of(self, name: str) -> Any:
        """A parameter's value or range, also where it is the default. None if it is not known."""
        environment = self.environment
        if name in (given := {**environment.signature()[0], **environment.values, **self.ranges}):
            return given[name]
        self.release()
        with environment.opened() as env:
            return attributes.value_of(env.unwrapped, name)

    def with_values(self, changes: Mapping[str, Any]) -> "ControlTask":
        return self.family.with_values(self, changes)

    def with_random_starts(self, angle: float | None) -> "ControlTask":
        return self.family.with_random_starts(self, angle)

    def at(self, parameter: float) -> "ControlTask":
        return self.with_values({self.varied[0]: parameter})

    def check(self) -> None:
        """Raise InputError if `with_values` gave it values with which it cannot be played."""
        environment = self.environment
        instances.close_all(threading.get_ident())  # some environments allow only one instance
        with instances.own_generators(), environment.opened() as env:
            adapter = make_adapter(env, environment.name)
            play_randomly(environment, env, adapter, _OBSERVATIONS_OF_A_CHECK)
            unsafe = environment.split_values[1].keys() - attributes.safe_to_set(env.unwrapped)
        for text in attributes.doubts(environment.name, unsafe):
            warnings.warn(text, stacklevel=1)  # from one place, so that it is shown once

    def describe_starts(self, episodes: int) -> str:
        """How so many episodes begin, in words."""
        if not (self.noisy and self.counts_steps):
            return f"{episodes:,} random starts" * self.noisy
        starts = "episodes from the standard start"
        if angle := self.value_of("start_angle"):
            starts = f"random starts within ±{angle if isinstance(angle, Range) else f'{angle:g}'}°"
        return f"{episodes:,} {starts}, of up to {self.horizon:,} steps"

    def in_environment(self) -> Self:
        """Played in the environment itself, as a user's own loop would play it."""
        traits = self.simulation.traits
        return self._simulated(
            stand_in=None, one_instance=bool(traits.unseeded or traits.remembers)
        )

    def in_float64(self) -> Self:
        """Its stand-in's equations played by NumPy, to tell whether rounding is to blame."""
        other = self.but()
        vars(other)["backend"] = Equations(self.simulation, self.controller, self.adapter)
        return other

    def for_testing(self) -> Self:
        stand_in = self.simulation.stand_in
        return self if stand_in and stand_in.plays_results else self.in_environment()

    def on_kept_instance(self) -> Self:
        traits = dataclasses.replace(self.simulation.traits, remembers=False)
        return self._simulated(one_instance=False, traits=traits)

    def summing_changes(self) -> Self:
        return self._simulated(sums_changes=True)

    def summing_reports(self) -> Self:
        return self._simulated(sums_reports=True, detailed=True)

    def with_success_at_end(self) -> Self:
        """A reported success counts, in place of any threshold of the environment's own."""
        if not self.reports_success:
            warnings.warn(
                f"{self.environment.name} has not been seen to report is_success or success, so "
                "--success-at-end may have no effect; a model does with a method succeeded(state)",
                stacklevel=1,  # from one place, so that it is shown once
            )
        return self._simulated(success_at_end=True).but(heeds_success=True)

    def _simulated(self, **changes: Any) -> Self:
        return self.but(simulation=dataclasses.replace(self.simulation, **changes))
