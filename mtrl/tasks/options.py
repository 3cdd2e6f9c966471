"""The options that every family of control tasks takes."""

from dataclasses import dataclass, replace
from typing import Any, Self

from mtrl.basics.arguments import truth
from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_EPISODES, MAX_HORIZON
from mtrl.controllers.choosing import make_controller
from mtrl.controllers.network import Controller
from mtrl_solvers.validation import finite_number, whole_number

DEFAULT_EPISODES = 4
DEFAULT_WEIGHT_LIMIT = 6.0
DEFAULT_HIDDEN_UNITS = 8
ONE_RULE_OF_SUCCESS = "give --threshold or --success-at-end; each says what succeeds"


@dataclass(frozen=True)
class ControlOptions:
    """None stands for the family's default."""

    horizon: Any = None
    episodes: Any = None
    controller: Any = None
    hidden: Any = None
    bias: Any = None
    weight_limit: Any = None
    linear: Any = None

    def __post_init__(self) -> None:
        if self.horizon is not None:
            whole_number("horizon", self.horizon, 1, MAX_HORIZON)
        if self.episodes is not None:
            whole_number("episodes", self.episodes, 1, MAX_EPISODES)
        for name in ("bias", "linear"):
            if getattr(self, name) is not None:
                truth(name, getattr(self, name))

    def or_else(self, **defaults: Any) -> Self:
        return replace(self, **{k: v for k, v in defaults.items() if getattr(self, k) is None})

    def build_controller(self, inputs: int, outputs: int) -> Controller:
        shape = self.hidden, self.bias, self.weight_limit, bool(self.linear)
        return make_controller(self.controller, inputs, outputs, *shape)


@dataclass(frozen=True)
class FamilyOptions:
    """Those that only families of Gymnasium environments have, with today's defaults."""

    threshold: float | None = None
    normalise: bool = True
    running_statistics: bool = True
    alive_bonus: float | None = None
    """None: what the environment declares."""
    short_episodes: bool = True
    compiled: bool = True
    change_cost: float = 0.0
    success_at_end: bool = False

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
    """Whether solvers that start all over the cube keep to small weights, at the default limit."""
    scales_small: bool = True
    """Whether observations are scaled even if they vary by less than a millionth."""
    pole_preset: bool = True
    """Whether the double cart-pole's environment gets its own set-up."""

    def __post_init__(self) -> None:
        if self.threshold is not None:
            object.__setattr__(self, "threshold", finite_number("threshold", self.threshold))
        if self.alive_bonus is not None:
            bonus = finite_number("alive_bonus", self.alive_bonus, 0)
            object.__setattr__(self, "alive_bonus", bonus)
        object.__setattr__(self, "change_cost", finite_number("change_cost", self.change_cost, 0))
        for name in (
            "normalise",
            "running_statistics",
            "short_episodes",
            "compiled",
            "success_at_end",
        ):
            object.__setattr__(self, name, truth(name, getattr(self, name)))
        if self.success_at_end and self.threshold is not None:
            raise InputError(ONE_RULE_OF_SUCCESS)

    @property
    def aided(self) -> bool:
        asked = self.running_statistics or self.short_episodes or self.alive_bonus != 0
        return asked or self.adaptive or bool(self.change_cost)
