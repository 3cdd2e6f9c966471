"""How often a robot would have touched itself, where `contacts="ground"` lets it pass through."""

import contextlib
from typing import Any

import gymnasium
import numpy as np

from mtrl.tasks.backends.plain import play_episode
from mtrl.tasks.control import ControlTask
from mtrl.tasks.gym import instances

_EPISODES, _STEPS = 5, 1_000


class _Counting(gymnasium.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: Any, found: list[bool]) -> None:
        super().__init__(env)
        self._found = found

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self._found.append(any(body._touches_itself() for body in _bodies(self.env)))
        return result


def _bodies(env: Any) -> list[Any]:
    model = getattr(env.unwrapped, "model", None)
    bodies = [getattr(model, name) for name in getattr(model, "_bodies", ())]
    return [body for body in bodies if body._left_out]


def share_of_self_contacts(task: ControlTask, genes: np.ndarray, seeds: np.ndarray) -> float | None:
    """Of the steps of the first of these episodes, in MuJoCo. None if none is left out."""
    if not task.simulation.traits.has_bodies:
        return None
    from mtrl.controllers.actor import Actor  # Numba takes a while to import

    found: list[bool] = []
    for seed in seeds[:_EPISODES].tolist():
        drawn = {name: each.item() for name, each in task.drawn(np.array([seed])).items()}
        own = task.environment.but(values={**task.environment.values, **drawn})
        with instances.own_generators(), contextlib.closing(own.opened()) as env:
            if not _bodies(env):
                return None
            act = Actor(task.controller, task.adapter, env.observation_space).begin(
                task.decode(genes)
            )
            play_episode(_Counting(env, found), act, seed, [min(_STEPS, task.horizon)], False)
    return float(np.mean(found))
