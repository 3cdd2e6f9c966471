"""The options that every family of control tasks takes."""

from dataclasses import dataclass, replace
from typing import Any, Self

from mtrl.basics.arguments import truth
from mtrl.basics.limits import MAX_EPISODES, MAX_HORIZON
from mtrl.controllers.choosing import make_controller
from mtrl.controllers.network import Controller
from mtrl_solvers.validation import whole_number

DEFAULT_EPISODES = 4
DEFAULT_WEIGHT_LIMIT = 6.0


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
