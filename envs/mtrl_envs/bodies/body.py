"""A robot's file, for use inside a `Model`."""

import copy
import multiprocessing
import operator
import os
import sys
import warnings
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import Any, Literal, Self, cast

import mujoco
import numpy as np
from gymnasium.spaces import Box

from mtrl_envs.bodies import digests, frames, loading
from mtrl_envs.bodies.controls import Controls
from mtrl_envs.bodies.describing import overlap
from mtrl_envs.bodies.outline import Outline
from mtrl_envs.bodies.parts import sensor_places
from mtrl_envs.bodies.self_contacts import LeftOut
from mtrl_envs.bodies.settings import grounds_of, settings_of
from mtrl_envs.bodies.simulator import Simulator, graph_of
from mtrl_envs.bodies.variants import Variants
from mtrl_envs.compiler.program import UsageError
from mtrl_envs.compiler.symbols import as_array

MAX_STEPS = 1_000


class Body:
    """A MuJoCo robot, as a class attribute of a `Model`.

    The model's state begins with the body's, which has `size` numbers: MuJoCo's `qpos`, `qvel`,
    whatever its actuators, springs and plugins remember, and what its `sensors` have last read.
    Numbers of the model's own may follow.
    The model gains the parameters `gravity`, `mass_scale` and so on, and a `draw`. If it has a
    method `adjust(self, model)`, that is handed MuJoCo's `MjModel` to change by the model's own
    parameters, and `self.body` answers for the changed one.

    Args:
        file: MJCF or URDF. A relative path counts from the module in which it is written.
        keyframe: the name of the pose to start from. The default is the file's own pose.
        steps: MuJoCo's time steps in one step of the model.
        contacts: False lets all geoms pass through each other, and through the floor. With
            "ground", only a robot's contacts with itself are left out.
        free_base: whether the first link of a URDF file moves freely. By default it is fixed.
        floor: add a plane at a height of 0. A free base is lifted until the robot is clear of it.
        driven: in a file without actuators, the joints that get a motor. The default is all.
        sensors: names of the file's sensors, for `sensor` to read.
    """

    size: int
    digest: str | None = None
    """Of its file's text."""
    _variants: Variants
    _owner: Any
    _steps: int
    _welded: Collection[str]
    _physical: int
    """The numbers of its state that come before its sensors'."""
    _sensors: dict[str, slice]
    _sensed: np.ndarray
    _left_out: LeftOut | None = None
    _token: object
    """The same in all its copies."""

    def __init__(
        self,
        file: str | os.PathLike[str],
        keyframe: str | None = None,
        *,
        steps: int = 1,
        contacts: bool | Literal["ground"] = True,
        free_base: bool | None = None,
        floor: bool = False,
        driven: Sequence[str] | None = None,
        sensors: Sequence[str] = (),
    ) -> None:
        if isinstance(steps, bool) or not (isinstance(steps, Integral) and 1 <= steps <= MAX_STEPS):
            raise UsageError(f"steps is a whole number from 1 to {MAX_STEPS:,}, not {steps!r}")
        if not isinstance(driven, list | tuple | None):
            raise UsageError(f"driven is a list of the names of joints, not {driven!r}")
        if isinstance(contacts, str) and contacts != "ground":
            raise UsageError(f'contacts is True, False or "ground", not {contacts!r}')
        additions, loaded = loading.Additions(free_base, floor, driven), loading.Loaded(file)
        if not isinstance(file, mujoco.MjModel):
            path = loading.find(file, sys._getframe(1).f_globals.get("__file__"))
            loaded, self.digest = loading.load(path, additions), digests.of_text(path)
            for doubt in () if multiprocessing.parent_process() else loaded.doubts:  # said once
                warnings.warn(f"{path.name}: {doubt}", stacklevel=2)
        elif additions != loading.Additions():
            raise UsageError("free_base, floor and driven need a file, and not an MjModel")
        if contacts == "ground":
            loaded = loaded._replace(model=copy.copy(loaded.model))  # it may be the caller's
            self._left_out = LeftOut(loaded.model)
        elif not contacts:
            loaded.model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT
        self._variants, self._welded = Variants(loaded.model, keyframe), loaded.welded
        self._steps, self._owner, self._token = int(steps), None, object()
        self._sensors, self._sensed = sensor_places(loaded.model, sensors)
        self._physical = len(self._variants.unadjusted.home)
        self.size = self._physical + len(self._sensed)

    @property
    def dt(self) -> float:
        """The seconds of one step of the model."""
        return self._outline().timestep * self._steps

    @property
    def action_space(self) -> Box:
        """The ranges of the actuators' controls, or ±1 where the file gives none."""
        space = self._outline().action_space
        return Controls(space, self._token) if self._owner is None else space

    @property
    def home_controls(self) -> np.ndarray:
        """The keyframe's. For servos, those are the angles that hold its pose."""
        return np.array(self._outline().controls)

    def start(self, rng: np.random.Generator | None = None, noise: float = 0.0) -> np.ndarray:
        """The keyframe's state, each hinge and slide moved by up to `noise` within its limits."""
        state = self._outline().start(rng, noise)
        return (
            np.r_[state, self._simulator().sensed(state, self._sensed)] if self._sensors else state
        )

    def step(self, state: Any, controls: Any, forces: Mapping[Any, Any] | None = None) -> Any:
        """The body's next state. It is NaN if the simulation has blown up.

        `forces` has, for some of its bodies, a force on the centre of mass along the world's axes.
        Three more numbers are a torque.
        """
        controls, model = np.ravel(as_array(controls)), self._variants.model
        if len(controls) != model.nu:
            raise UsageError(f"the robot takes {model.nu} control(s), not {len(controls)}")
        own, simulator = self._own(state), self._simulator()
        outline = simulator.outline
        whole = as_array([*own, *outline.home[len(own) :]]) if len(own) < self._physical else own
        readings = outline.changing | ({"sensordata": self._sensed} if self._sensors else {})
        found = simulator.step(whole, controls, self._steps, readings, self._pushes(forces or {}))
        moved = min(len(own), sensed := len(found) - len(self._sensed))
        if moved == len(own) and not self._sensors:
            return found[:moved]
        return as_array([*found[:moved], *own[moved:], *found[sensed:]])

    def sensor(self, state: Any, name: str) -> Any:
        """An array, as MuJoCo has it in `sensordata` after the step that led to this state."""
        if (places := self._sensors.get(name)) is None:
            self._variants.number_of(name, "sensor")
            raise UsageError(f"to read the sensor {name!r}, give the Body sensors=[{name!r}]")
        if len(state) < self.size:
            raise UsageError(f"a state begins with the body's {self.size} numbers; use body.start")
        return as_array(state[self._physical : self.size][places])

    def joint_positions(self, state: Any, *names: str) -> Any:
        """Of these hinges and slides, or else of all."""
        return self._own(state)[self._variants.places_of_joints(*names)[0]]

    def joint_speeds(self, state: Any, *names: str) -> Any:
        return self._own(state)[self._variants.places_of_joints(*names)[1]]

    def position(self, state: Any, name: str | int) -> Any:
        """Of a body or a site, along the world's axes, as are the next three."""
        return self._frame(state, name).position

    def rotation(self, state: Any, name: str | int) -> Any:
        """A matrix whose columns are its own axes. `vector @ rotation` is a vector along those."""
        return self._frame(state, name).rotation

    def velocity(self, state: Any, name: str | int) -> Any:
        return self._frame(state, name).velocity

    def spin(self, state: Any, name: str | int) -> Any:
        """Its angular velocity."""
        return self._frame(state, name).spin

    def touches(self, state: Any, geom: str) -> Any:
        """Whether the geom has a contact. If it can have none, whether it overlaps something."""
        index, own = self._variants.number_of(geom, "geom")[1], self._own(state)
        simulator = self._simulator()
        simulation = simulator.simulation
        if (others := simulation.in_place_of_contacts(index)) == []:
            warnings.warn(f"{geom!r} can never touch anything; add a floor", stacklevel=2)
        if graph := graph_of(own):
            mechanism = simulator.described()[0]
            pairs = [p for p in mechanism.pairs if index in (p.first.number, p.second.number)]
            pairs += [overlap(simulation.model, (index, other)) for other in others or ()]
            return frames.traced_touch(graph, mechanism, own, pairs)
        return frames.touches_in_mujoco(*simulation.placed(own), index, others)

    def draw(self, state: Any) -> np.ndarray:
        """An RGB picture."""
        model, data = self._simulator().simulation.placed(self._own(state))
        return self._variants.camera(model).picture(data)

    def _pushes(self, forces: Mapping[Any, Any]) -> dict[int, Any]:
        pushes = {}
        for name, force in forces.items():
            if len(given := np.ravel(as_array(force))) not in (3, 6):
                raise UsageError(f"the force on {name} has 3 numbers, or 6 with a torque")
            pushes[self._variants.number_of(name, "body")[1]] = as_array([*given, 0, 0, 0][:6])
        return pushes

    def _has_contacts(self) -> bool:
        """In MuJoCo's last step."""
        return bool(self._simulator().simulation.data.ncon)

    def _touches_itself(self) -> bool:
        """Whether a contact that is left out would be there, after MuJoCo's last step."""
        own = self._simulator().simulation
        return bool(self._left_out and self._left_out.would_happen(own.model, own.data.qpos))

    def _own(self, state: Any) -> Any:
        size, least = self._physical, self._variants.unadjusted.without_memory
        if len(state) < size:
            lacking = f"a state begins with the body's {size} numbers; it has {len(state)}"
            if len(state) < least:
                raise UsageError(lacking)
            remedy = "so delays and plastic springs start anew at each step; use body.start"
            warnings.warn(f"{lacking}, {remedy}", stacklevel=1)
            size = least
        return as_array(state[:size])

    def _without_memory(self, state: Any) -> Any:
        """That has a clock in it, and is nothing that a sensor could tell."""
        if (least := self._variants.unadjusted.without_memory) == self._physical:
            return state
        return as_array([*state[:least], *state[len(self._own(state)) :]])

    def _frame(self, state: Any, name: str | int) -> frames.Frame:
        part, own = self._variants.number_of(name, "body", "site"), self._own(state)
        if name in self._welded:
            warnings.warn(
                f"the link {name!r} is fixed to the world and cannot move; give the Body "
                "free_base=True and floor=True, or free_base=False if that is meant",
                stacklevel=1,  # from one place, so that it is shown once
            )
        if graph := graph_of(own):
            return frames.traced_frame(graph, self._simulator().described()[0], own, *part)
        return frames.Frame.of(self._simulator().simulation.frame(own, *part))

    def _outline(self) -> Outline:
        adjusted = hasattr(self._owner, "adjust")  # the scales do not change it
        return self._simulator().outline if adjusted else self._variants.unadjusted

    def _simulator(self) -> Simulator:
        """A step asks many times, and finding it anew would take longer than MuJoCo does."""
        variants, (known, found) = self._variants, self._variants.last_asked
        grounds = grounds_of(self._owner, variants.defaults)
        if len(known) != len(grounds) or not all(map(operator.is_, known, grounds)):
            found = Simulator(variants, *settings_of(self._owner, variants.defaults))
            variants.last_asked = grounds, found
        return cast(Simulator, found)

    def __get__(self, owner: Any, _: type | None = None) -> Self:
        """With the parameters of the model that it is asked of."""
        bound = object.__new__(type(self))  # `copy.copy` takes five times as long
        vars(bound).update(vars(self), _owner=owner)
        return bound

    def __set_name__(self, model_class: Any, name: str) -> None:
        model_class._bodies = tuple(dict.fromkeys([*model_class._bodies, name]))
        inherited = getattr(model_class, "_of_bodies", set()) - vars(model_class).keys()
        self._give(model_class, name, replacing=inherited)

    def _become(self, other: "Body", model_class: Any, name: str) -> None:
        """Take the robot of `other`, which is this body as another process has loaded it."""
        vars(self).update(vars(other) | {"_token": self._token})
        self._give(model_class, name, replacing=model_class._of_bodies)

    def _give(self, model_class: Any, name: str, replacing: set[str]) -> None:
        """The parameters and the `draw` that the class lacks."""
        given: dict[str, Any] = dict(self._variants.defaults)
        given["draw"] = lambda model, state: getattr(model, name).draw(state)
        if name == model_class._bodies[0]:
            model_class._usual_gravity = given["gravity"]
        else:
            del given["gravity"]
        lacking = {key for key in given if not hasattr(model_class, key)} | replacing
        for key in (key for key in given if key in lacking):
            setattr(model_class, key, given[key])
        model_class._of_bodies = lacking | vars(model_class).get("_of_bodies", set())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Body) and self._variants is other._variants

    def __hash__(self) -> int:
        return hash(self._variants)
