"""A robot's file, for use inside a `Model`."""

import copy
import os
import sys
from numbers import Integral
from typing import Any, Self

import mujoco
import numpy as np
from gymnasium.spaces import Box

from mtrl_envs.bodies import frames, loading
from mtrl_envs.bodies.simulator import Simulator, graph_of
from mtrl_envs.bodies.variants import Settings, Variants
from mtrl_envs.compiler.program import ModelError, is_number
from mtrl_envs.compiler.symbols import as_array

MAX_STEPS = 1_000


class Body:
    """A MuJoCo robot, as a class attribute of a `Model`.

    The model's state begins with the body's, which has `size` numbers: MuJoCo's `qpos`, and then
    `qvel`. Numbers of the model's own may follow. The model gains the parameters `gravity`,
    `mass_scale` and so on, and a `draw`. If it has a method `adjust(self, model)`, that is handed
    MuJoCo's `MjModel` to change by the model's own parameters.

    Args:
        file: MJCF or URDF. A relative path counts from the module in which it is written.
        keyframe: the name of the pose to start from. The default is the file's own pose.
        steps: MuJoCo's time steps in one step of the model.
        contacts: False lets all geoms pass through each other, and through the floor.
    """

    size: int
    dt: float
    """The seconds of one step of the model."""
    digest: str | None = None
    """Of its file."""
    _variants: Variants
    _owner: Any
    _steps: int
    _home: np.ndarray
    _controls: np.ndarray

    def __init__(
        self,
        file: str | os.PathLike[str],
        keyframe: str | None = None,
        *,
        steps: int = 1,
        contacts: bool = True,
    ) -> None:
        if isinstance(steps, bool) or not (isinstance(steps, Integral) and 1 <= steps <= MAX_STEPS):
            raise ModelError(f"steps is a whole number from 1 to {MAX_STEPS:,}, not {steps!r}")
        model: Any = file
        if not isinstance(file, mujoco.MjModel):
            path = loading.find(file, sys._getframe(1).f_globals.get("__file__"))
            model, self.digest = loading.load(path), loading.digest(path)
        if not contacts:
            model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT
        data = mujoco.MjData(model)
        if keyframe is not None:
            mujoco.mj_resetDataKeyframe(model, data, loading.number_of(model, keyframe, "key")[1])
        self._variants, self._steps, self._owner = Variants(model), int(steps), None
        self._home, self._controls = np.r_[data.qpos, data.qvel, data.act], data.ctrl.copy()
        self.size, self.dt = len(self._home), float(model.opt.timestep) * self._steps

    @property
    def action_space(self) -> Box:
        """The ranges of the actuators' controls, or ±1 where the file gives none."""
        model = self._variants.model
        low, high = np.where(model.actuator_ctrllimited, model.actuator_ctrlrange.T, [[-1], [1]])
        return Box(low.astype(np.float32), high.astype(np.float32))

    @property
    def home_controls(self) -> np.ndarray:
        """The keyframe's. For servos, those are the angles that hold its pose."""
        return np.array(self._controls)

    def start(self, rng: np.random.Generator | None = None, noise: float = 0.0) -> np.ndarray:
        """The keyframe's state, with each hinge and slide moved by up to `noise`."""
        state, model = self._home.copy(), self._variants.model
        places = model.jnt_qposadr[loading.driven_joints(model)]
        if noise and rng is not None:
            state[places] += rng.uniform(-noise, noise, len(places))
        return np.asarray(state)

    def step(self, state: Any, controls: Any) -> Any:
        """The body's next state. It is NaN if the simulation has blown up."""
        controls, model = np.ravel(as_array(controls)), self._variants.model
        if len(controls) != model.nu:
            raise ModelError(f"the robot takes {model.nu} control(s), not {len(controls)}")
        own = {"act": slice(None)} if model.na else {}
        return self._simulator().step(self._own(state), controls, self._steps, own)

    def joint_positions(self, state: Any, *names: str) -> Any:
        """Of these hinges and slides, or else of all."""
        return self._own(state)[self._variants.model.jnt_qposadr[self._joints(names)]]

    def joint_speeds(self, state: Any, *names: str) -> Any:
        model = self._variants.model
        return self._own(state)[model.nq + model.jnt_dofadr[self._joints(names)]]

    def position(self, state: Any, name: str) -> Any:
        """Of a body or a site, along the world's axes, as are the next three."""
        return self._frame(state, name).position

    def rotation(self, state: Any, name: str) -> Any:
        """A matrix whose columns are its own axes. `vector @ rotation` is a vector along those."""
        return self._frame(state, name).rotation

    def velocity(self, state: Any, name: str) -> Any:
        return self._frame(state, name).velocity

    def spin(self, state: Any, name: str) -> Any:
        """Its angular velocity."""
        return self._frame(state, name).spin

    def touches(self, state: Any, geom: str) -> Any:
        """Whether the geom has a contact."""
        index, own = loading.number_of(self._variants.model, geom, "geom")[1], self._own(state)
        if graph := graph_of(own):
            return frames.traced_touch(graph, self._simulator().described()[0], own, index)
        return frames.touches_in_mujoco(*self._simulator().placed(own), index)

    def draw(self, state: Any) -> np.ndarray:
        """An RGB picture."""
        model, data = self._simulator().placed(self._own(state))
        return self._variants.camera(model).picture(data)

    def _has_contacts(self) -> bool:
        """In MuJoCo's last step."""
        return self._simulator().has_contacts()

    def _own(self, state: Any) -> Any:
        if len(state) < self.size:
            raise ModelError(
                f"a state begins with the body's {self.size} numbers; it has {len(state)}"
            )
        return as_array(state[: self.size])

    def _joints(self, names: tuple[str, ...]) -> list[int]:
        model = self._variants.model
        driven = loading.driven_joints(model)
        named = [loading.number_of(model, name, "joint")[1] for name in names]
        for name in (name for name, index in zip(names, named, strict=True) if index not in driven):
            raise ModelError(
                f"the joint {name!r} is no hinge or slide; ask for its body's position"
            )
        return named or driven

    def _frame(self, state: Any, name: str) -> frames.Frame:
        part, own = loading.number_of(self._variants.model, name, "body", "site"), self._own(state)
        if graph := graph_of(own):
            return frames.traced_frame(graph, self._simulator().described()[0], own, *part)
        return frames.frame_in_mujoco(*self._simulator().placed(own), *part)

    def _simulator(self) -> Simulator:
        owner = self._owner
        values = {
            name: getattr(owner, name, usual) for name, usual in self._variants.defaults.items()
        }
        if not hasattr(owner, "adjust"):
            return Simulator(self._variants, Settings(tuple(values)), list(values.values()))
        everything = owner.parameters()
        words = {k: v for k, v in everything.items() if not (is_number(v) or graph_of([v]))}
        names = tuple(values), tuple(k for k in everything if k not in words)
        settings = Settings(*names, type(owner), tuple(words.items()))
        return Simulator(
            self._variants, settings, [*values.values(), *map(everything.get, names[1])]
        )

    def __get__(self, owner: Any, _: type | None = None) -> Self:
        """With the parameters of the model that it is asked of."""
        bound = copy.copy(self)
        bound._owner = owner
        return bound

    def __set_name__(self, model_class: Any, name: str) -> None:
        inherited: set[str] = getattr(model_class, "_of_bodies", set())
        given: dict[str, Any] = self._variants.defaults | {
            "_frames_per_second": max(1, round(1 / self.dt))
        }
        given["draw"] = lambda model, state: getattr(model, name).draw(state)
        lacking = {k for k in given if not hasattr(model_class, k)} | (
            inherited - vars(model_class).keys()
        )
        for key in (key for key in given if key in lacking):
            setattr(model_class, key, given[key])
        model_class._of_bodies, model_class._bodies = lacking, {*model_class._bodies, name}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Body) and self._variants is other._variants

    def __hash__(self) -> int:
        return hash(self._variants)
