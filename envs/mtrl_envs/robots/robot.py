"""What Gymnasium's MuJoCo environments have in common."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from mtrl_envs import maths
from mtrl_envs.bodies.settings import Settings
from mtrl_envs.bodies.simulator import Simulator
from mtrl_envs.bodies.variants import Variants
from mtrl_envs.compiler.program import numbers_of
from mtrl_envs.compiler.symbols import as_array
from mtrl_envs.model import Model

ALL = slice(None)


class Robot(Model):
    """A state is the body's, and then its `readings`.

    Those are arrays of `MjData` as a step leaves them: from its last evaluation of the dynamics.
    """

    frame_skip = 4
    reset_noise_scale = 0.1
    _normal_speeds = False
    _ranges: tuple[str, ...] = ()
    """Parameters that are pairs of numbers."""

    def __init__(self, env: Any, variants: Variants, scales: Mapping[str, float]) -> None:
        """With the parameters of `env`, whose model is that of `variants` under `scales`."""
        own = {k: getattr(env, f"_{k}", default) for k, default in self.defaults().items()}
        vars(self).update(own | variants.defaults | dict(scales), frame_skip=env.frame_skip)
        vars(self).update({name: tuple(getattr(env, f"_{name}")) for name in self._ranges})
        self.variants, self.action_space = variants, env.action_space
        self._home, self._timestep = (*env.init_qpos, *env.init_qvel), float(env.model.opt.timestep)
        self._positions, self._speeds = env.model.nq, env.model.nv

    @property
    def scales(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.variants.defaults}

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | self.scales

    def but(self, numbers: Mapping[str, float]) -> Self:
        other = copy.copy(self)
        vars(other).update(numbers)
        return other

    def has_equations_of(self, other: "Robot", pinned: Iterable[str]) -> bool:
        """Whether the two differ only in numbers that a trace leaves open."""
        # Zero gravity is left out of the equations, so it cannot share them with any other.
        free = numbers_of(self).keys() - {
            *pinned,
            *["gravity"] * (not self.variants.defaults["gravity"]),
        }
        ours, theirs = (
            {k: v for k, v in vars(each).items() if k not in free} for each in (self, other)
        )
        return type(self) is type(other) and ours == theirs

    @property
    def simulator(self) -> Simulator:
        return Simulator(self.variants, Settings(tuple(self.scales)), list(self.scales.values()))

    def _mujoco_models(self) -> list[Any]:
        return [self.simulator.simulation.model]

    @property
    def readings(self) -> dict[str, Any]:
        """Names of arrays, each with the index of the part that is needed."""
        return {}

    @property
    def dt(self) -> Any:
        return self.frame_skip * self._timestep

    def start(self, rng: np.random.Generator) -> Any:
        state, readings = self._first_state(rng), self.readings
        return self.simulator.simulation.with_readings(state, readings) if readings else state

    def _first_state(self, rng: np.random.Generator) -> np.ndarray:
        scale = self.reset_noise_scale
        if not self._normal_speeds:
            return self._home + rng.uniform(-scale, scale, len(self._home))
        positions = rng.uniform(-scale, scale, self._positions)
        return self._home + np.concatenate([positions, scale * rng.standard_normal(self._speeds)])

    def step(self, state: Any, action: Any) -> Any:
        return self.simulator.step(state, action, int(self.frame_skip), self.readings)

    def qpos(self, state: Any) -> Any:
        return state[: self._positions]

    def qvel(self, state: Any) -> Any:
        return state[self._positions : len(self._home)]

    def read(self, state: Any, name: str) -> Any:
        sizes = {key: len(places) for key, places in self.simulator.places(self.readings)}
        start = len(self._home) + sum(list(sizes.values())[: list(sizes).index(name)])
        return state[start : start + sizes[name]]


class Runner(Robot):
    """It is paid for going along x."""

    forward_reward_weight = 1.0
    ctrl_cost_weight = 0.0
    exclude_current_positions_from_observation = True
    _coordinates = 1
    """Its first positions, which say where on the floor it is."""

    def x(self, state: Any) -> Any:
        return state[0]

    def pose(self, state: Any) -> Any:
        hidden = self._coordinates if self.exclude_current_positions_from_observation else 0
        return self.qpos(state)[hidden:]

    def observe(self, state: Any) -> Any:
        return joined(self.pose(state), self.qvel(state))

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        forward = (self.x(after) - self.x(state)) * (self.forward_reward_weight / self.dt)
        return forward - self.ctrl_cost_weight * squares(action)


class Faller(Runner):
    """It is also paid for staying healthy."""

    healthy_reward = 1.0
    terminate_when_unhealthy = True
    healthy_z_range: tuple[float, float]
    _paid_for_the_fall = False

    def healthy(self, state: Any) -> Any:
        raise NotImplementedError

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        always = self._paid_for_the_fall and self.terminate_when_unhealthy
        pay = maths.where(always or self.healthy(after), self.healthy_reward, 0.0)
        return super().reward(state, action, after) + pay

    def ended(self, state: Any) -> Any:
        return ~self.healthy(state) if self.terminate_when_unhealthy else False


def joined(*parts: Any) -> Any:
    return as_array([each for part in parts for each in part])


def squares(values: Any) -> Any:
    return sum(each * each for each in values)


def inside(value: Any, ends: tuple[float, float]) -> Any:
    return (value > ends[0]) & (value < ends[1])
