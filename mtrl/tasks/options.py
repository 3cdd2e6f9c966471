"""The options that every family of control tasks takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from mtrl.basics.limits import MAX_EPISODES, MAX_HORIZON
from mtrl.basics.options import Group, MaybeNone, Options

if TYPE_CHECKING:
    from mtrl.controllers.network import Controller

DEFAULT_EPISODES = 4
DEFAULT_WEIGHT_LIMIT = 6.0
DEFAULT_HIDDEN_UNITS = 8
ONE_RULE_OF_SUCCESS = "give --threshold or --success-at-end; each says what succeeds"


@dataclass(frozen=True)
class ControlOptions(Options):
    """None stands for the family's default."""

    horizon: int | MaybeNone = Group.TASKS.option(
        "The most steps of an episode (poles: 100,000, or 10,000 with random starts or a range; "
        "environments: their own, or else 1,000).",
        within=(1, MAX_HORIZON),
    )
    episodes: int | MaybeNone = Group.TASKS.option(
        "Random episodes in an evaluation (poles: 4, or 8 with a range; environments: 1, or more "
        "where noise or ranges need them, or steps are cheap).",
        within=(1, MAX_EPISODES),
    )
    controller: Any = Group.CONTROLLER.option(
        "'mlp', 'recurrent', or a torch module's 'module:Class', which is called with the numbers "
        "of inputs and outputs. In Python, also that class or a module.",
        metavar="KIND",
    )
    hidden: int | Sequence[int] | MaybeNone = Group.CONTROLLER.option(
        "The sizes of the hidden layers; the flag also takes 'none' (poles: 10, or 3 if recurrent; "
        f"environments: {DEFAULT_HIDDEN_UNITS}).",
        metavar="A,B",
    )
    bias: bool | MaybeNone = Group.CONTROLLER.option(
        "Whether units have biases (poles: no, environments: yes)."
    )
    weight_limit: float | MaybeNone = Group.CONTROLLER.option(
        f"Weights lie within plus or minus this ({DEFAULT_WEIGHT_LIMIT:g}; on environments, less "
        "for solvers that start all over that range)."
    )
    linear: bool | MaybeNone = Group.ENVIRONMENTS.option(
        "Whether inputs also go straight to the outputs (yes)."
    )

    def or_else(self, **defaults: Any) -> Self:
        return replace(self, **{k: v for k, v in defaults.items() if getattr(self, k) is None})

    def build_controller(self, inputs: int, outputs: int) -> "Controller":
        from mtrl.controllers.choosing import make_controller

        shape = self.hidden, self.bias, self.weight_limit, bool(self.linear)
        return make_controller(self.controller, inputs, outputs, *shape)


@dataclass(frozen=True)
class FamilyOptions(Options):
    """Those that only families of Gymnasium environments have, with today's defaults."""

    threshold: float | None = Group.ENVIRONMENTS.option(
        "The mean return that solves a task (the success that the environment reports, or else its "
        "reward_threshold).",
        within=(-math.inf, math.inf),
    )
    normalise: bool = Group.ENVIRONMENTS.option(
        "Scale observations by their mean and deviation.", default=True, always_stored=True
    )
    running_statistics: bool = Group.ENVIRONMENTS.option(
        "Whether the mean and deviation follow what training sees, and not random actions.",
        default=True,
        flag="--running-statistics/--fixed-statistics",
        always_stored=True,
    )
    alive_bonus: float | None = Group.ENVIRONMENTS.option(
        "Reward for each step alive, which the search leaves out (what the environment declares).",
        within=(0, math.inf),
    )
    short_episodes: bool = Group.ENVIRONMENTS.option(
        "Let the search end episodes early while that ranks alike.",
        default=True,
        always_stored=True,
    )
    compiled: bool = Group.ENVIRONMENTS.option(
        "Train on compiled equations, where there are any.", default=True
    )
    change_cost: float = Group.ENVIRONMENTS.option(
        "What the search pays for an action's swing from one bound to the other. It goes with the "
        "square of the change, and is in no reported return.",
        default=0.0,
        within=(0, math.inf),
    )
    success_at_end: bool = Group.ENVIRONMENTS.option(
        "Whether a success that the environment reports must hold at an episode's last step.",
        default=False,
        flag="--success-at-end/--success-at-any-step",
    )

    # No user sets the rest. They are for the poles, and for runs that were stored without them.
    adaptive: bool = True
    """Whether the search has aids that nobody has asked for, and a reported success counts."""
    budget_in_steps: bool = True
    statistics_at_own_horizon: bool = False
    """Whether fixed statistics come from episodes of the registered length."""
    charge_crashes: bool = True
    budget_by_cost: bool = True
    compiled_robots: bool = True
    narrow_weights: bool = True
    """Whether solvers that start all over the cube keep to small weights, if no limit is given."""
    scales_small: bool = True
    """Whether observations are scaled even if they vary by less than a millionth."""
    pole_preset: bool = True
    """Whether the double cart-pole's environment gets its own set-up."""

    def __post_init__(self) -> None:
        from mtrl.basics.errors import InputError

        super().__post_init__()
        if self.success_at_end and self.threshold is not None:
            raise InputError(ONE_RULE_OF_SUCCESS)

    @property
    def aided(self) -> bool:
        asked = self.running_statistics or self.short_episodes or self.alive_bonus != 0
        return asked or self.adaptive or bool(self.change_cost)
