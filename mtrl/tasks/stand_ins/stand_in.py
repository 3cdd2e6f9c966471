"""A model that stands in for an environment in training."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mtrl_envs.compiler.program import Program, numbers_of
from mtrl_envs.model import Model

Drawn = Mapping[str, np.ndarray]
"""For each range, the value of each episode."""

_STARTS_KEPT = 8192
_SECONDS_OF_A_NETWORK, _SECONDS_OF_AN_OPERATION = 5e-9, 5e-11
"""In a step of one episode, of the many that share an instruction."""
_SECONDS_IN_A_ROUTINE = 2e-11
"""For each operation. Those are plain products and sums."""


class Unfit(Exception):
    """Why a model cannot stand in for an environment."""


class StandIn:
    plays_results = False
    """Whether even held-out episodes are played on it, and not in the environment."""

    def __init__(self, model: Model, program: Program) -> None:
        self.model, self.program, self.numbers = model, program, numbers_of(model)
        self.coefficients = program.coefficients_for(self.numbers)[0]
        self._starts: dict[tuple[Any, ...], np.ndarray] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_starts": {}}

    @property
    def step_cost(self) -> float:
        """As `Task.step_cost`, when it is compiled."""
        called = sum(callee.operations for callee in self.program.calls.values())
        own = _SECONDS_OF_AN_OPERATION * len(self.program.order)
        return float(_SECONDS_OF_A_NETWORK + own + _SECONDS_IN_A_ROUTINE * called)

    @cached_property
    def cut_short(self) -> str:
        """What a user must know, if its robot's file stops MuJoCo's solver early."""
        if not self.program.calls:
            return ""
        from mtrl_envs.bodies.iterations import cut_short

        options = next(filter(None, map(cut_short, self.model._mujoco_models())), "")
        return options and (
            f"its file has {options}, but the compiled step solves constraints to the end"
        )

    @cached_property
    def nominal_start(self) -> np.ndarray:
        """The start of a task that is not noisy."""
        return np.asarray(self.starts(np.zeros(1, dtype=int), {})[0])

    def parameters_for(self, drawn: Drawn) -> Drawn:
        """The drawn values, by the names that the program has for them."""
        return drawn

    def coefficients_for(self, drawn: Drawn) -> np.ndarray:
        """(*the drawn values' shape, coefficients)."""
        if not drawn:
            return np.asarray(self.coefficients)
        some = next(iter(drawn.values()))
        values = self.numbers | {
            name: own.ravel() for name, own in self.parameters_for(drawn).items()
        }
        each = self.program.coefficients_for(values, some.size)
        return each.reshape(*some.shape, each.shape[1])

    def starts(self, seeds: np.ndarray, drawn: Drawn) -> np.ndarray:
        """(*seeds.shape, size) the states in which the environment begins with these seeds."""
        if len(self._starts) > _STARTS_KEPT:
            self._starts.clear()
        model = copy.copy(self.model) if drawn else self.model
        cases = list(
            zip(*(np.ravel(each).tolist() for each in (seeds, *drawn.values())), strict=True)
        )
        for case in cases:
            if case not in self._starts:
                vars(model).update(zip(drawn, case[1:], strict=True))
                self._starts[case] = np.ravel(model.start(np.random.default_rng(case[0])))
        return np.array([self._starts[case] for case in cases], float).reshape(*seeds.shape, -1)

    def starts_in_turn(
        self, rng: np.random.Generator, seeds: np.ndarray, drawn: Drawn
    ) -> np.ndarray:
        """(episodes, size) those of one instance with this generator. Noise follows the seeds."""
        model, starts = copy.copy(self.model) if drawn else self.model, []
        for place in range(len(seeds)):
            vars(model).update({name: each[place].item() for name, each in drawn.items()})
            starts.append(model.start(rng))
        return np.array(starts, float).reshape(len(seeds), -1)
