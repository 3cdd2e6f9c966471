"""The table of defaults from which every control task is made."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Controller, Network
from mtrl.tasks.backends.backend import Simulation
from mtrl.tasks.backends.choosing import choose_backend
from mtrl.tasks.control import ControlTask
from mtrl.tasks.options import DEFAULT_HIDDEN_UNITS, DEFAULT_WEIGHT_LIMIT
from mtrl.tasks.task import CHEAP_STEP

SPOT_CHECK_EPISODES = 20
"""For a body, whose held-out episodes in MuJoCo could take longer than its training."""
_USEFUL_WEIGHTS = 6
"""Times the first step size. Weights that are drawn from a wider range saturate the network."""
_FIRST_STEP = 0.9
"""The length of a first change of the weights that lead straight from inputs to outputs."""
_LONGEST_STEP = 1 / 4  # of the cube, or many samples would lie on its faces


class Checks(NamedTuple):
    """Numbers of episodes."""

    validation: int
    tolerated_failures: int
    held_out: int


@dataclass(frozen=True)
class Preset:
    """`Task` explains the fields that it has too."""

    prefers_es: bool
    effort_in_steps: bool
    logs_success_rate: bool
    detailed: bool
    """As `Simulation.detailed`."""
    counts_steps: bool
    """As `ControlTask.counts_steps`."""
    confirmations: int
    checks: Checks
    range_checks: Checks
    cheap_range_checks: Checks
    """For ranges whose steps are cheap."""
    range_population: int | None
    suggests_step_size: bool
    """Whether the first step follows from the controller's size, or is left to the solver."""

    def task(
        self,
        simulation: Simulation,
        controller: Controller,
        adapter: Adapter,
        episodes: int,
        narrow_weights: bool = False,
        **fields: Any,
    ) -> ControlTask:
        """`fields` are those that no preset decides, such as the name and the target."""
        simulation = dataclasses.replace(simulation, detailed=self.detailed)
        ranged, has_body = bool(simulation.ranges), simulation.has_body
        checks = self.range_checks if ranged else self.checks
        if ranged and choose_backend(simulation, controller, adapter).step_cost < CHEAP_STEP:
            cheap = self.cheap_range_checks  # but a body's held-out episodes are played in MuJoCo
            checks = cheap._replace(held_out=checks.held_out) if has_body else cheap
        step_size = first_step_size(controller, adapter) if self.suggests_step_size else None
        narrow = narrow_weights and controller.weight_limit == DEFAULT_WEIGHT_LIMIT
        return ControlTask(
            simulation=simulation,
            controller=controller,
            adapter=adapter,
            episodes=episodes,
            prefers_es=self.prefers_es,
            effort_in_steps=self.effort_in_steps,
            logs_success_rate=self.logs_success_rate,
            counts_steps=self.counts_steps,
            counts_successes=self.counts_steps or ranged,  # a mean would hide the hard part
            confirmations=self.confirmations,
            validation_episodes=checks.validation,
            tolerated_failures=checks.tolerated_failures,
            held_out=-(-checks.held_out // episodes),
            spot_check=SPOT_CHECK_EPISODES if has_body and not ranged else None,
            population=self.range_population if ranged else None,
            step_size=step_size,
            span=min(1.0, 2 * _USEFUL_WEIGHTS * step_size) if narrow and step_size else 1.0,
            **fields,
        )


ENVIRONMENTS = Preset(
    prefers_es=True,
    effort_in_steps=True,
    logs_success_rate=True,
    detailed=True,
    counts_steps=False,
    confirmations=0,
    checks=Checks(100, 1, 100),
    range_checks=Checks(100, 0, 100),
    cheap_range_checks=Checks(4_000, 0, 300),  # a range's failures may be rare
    range_population=None,
    suggests_step_size=True,
)
UNAIDED = dataclasses.replace(
    ENVIRONMENTS, prefers_es=False, effort_in_steps=False, logs_success_rate=False, detailed=False
)
"""Environments as format version 1 trained them."""


def first_step_size(controller: Controller, adapter: Adapter) -> float:
    step = _FIRST_STEP / math.sqrt((adapter.inputs + 1) * adapter.outputs)
    if not (isinstance(controller, Network) and (controller.linear or not controller.hidden)):
        # Through two layers, small weights multiply to nothing. So this is the step whose
        # products, summed over a usual hidden layer, make the first step.
        step = math.sqrt(step / DEFAULT_HIDDEN_UNITS)
    return min(step / (2 * controller.weight_limit), _LONGEST_STEP)
