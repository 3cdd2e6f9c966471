"""Two poles hinged on one cart (Wieland, 1991)."""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from mtrl_envs import maths
from mtrl_envs.compiler.program import is_number
from mtrl_envs.double_pole import drawing
from mtrl_envs.model import Model

HORIZON = 100_000
STEP_SECONDS = 0.02
SUBSTEPS = 2
TRACK_LIMIT = 2.4
ANGLE_LIMIT_DEGREES = 36
ANGLE_LIMIT = math.radians(ANGLE_LIMIT_DEGREES)
STANDARD_START_DEGREES = 1.0
POLE_KG_PER_METRE = 0.1

# The state is x, x_dot, long_angle, long_spin, short_angle, short_spin.
OBSERVATION_SCALE = (TRACK_LIMIT, 10.0, ANGLE_LIMIT, 5.0, ANGLE_LIMIT, 13.0)
POSITIONS = (0, 2, 4)

_POSITIVE = ("short_pole_length", "long_pole_length", "cart_mass")


class Coefficients(NamedTuple):
    """What the equations need of the parameters, with the divisions done."""

    max_force: Any
    gravity: Any
    cart_friction: Any
    total_mass: Any
    long_damping: Any
    long_moment: Any
    long_weight: Any
    long_lever: Any
    short_damping: Any
    short_moment: Any
    short_weight: Any
    short_lever: Any


@dataclass
class DoubleCartPole(Model):
    """The keywords of the environment, in SI units; `start_angle` is in degrees.

    Nothing derived is stored, so a parameter may be changed between steps.
    """

    short_pole_length: float = 0.1
    long_pole_length: float = 1.0
    cart_mass: float = 1.0
    gravity: float = 9.8
    cart_friction: float = 0.0005
    hinge_friction: float = 0.000002
    max_force: float = 10.0
    start_angle: float | None = None
    velocities: bool = True

    _frames_per_second = round(1 / STEP_SECONDS)
    _at_rest = 1e-10
    _quick = _ends_if_not_finite = True

    def __post_init__(self) -> None:
        if not isinstance(self.velocities, bool | np.bool_):
            raise ValueError(f"velocities must be true or false, not {self.velocities!r}")
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if name == "velocities" or (name == "start_angle" and value is None):
                continue
            if not (is_number(value) and abs(value) < 1e300):
                raise ValueError(f"{name} must be a finite number, not {value!r}")
            if float(value) < 0 or (value == 0 and name in _POSITIVE):
                bound = "above 0" if name in _POSITIVE else "0 or more"
                raise ValueError(f"{name} must be {bound}, not {value}")
        if self.start_angle is not None and self.start_angle >= ANGLE_LIMIT_DEGREES:
            raise ValueError(
                f"start_angle must be under {ANGLE_LIMIT_DEGREES} degrees, where a pole counts as "
                f"fallen, not {self.start_angle}"
            )

    def coefficients(self) -> Coefficients:
        total_mass, poles = self.cart_mass, []
        for length in (self.long_pole_length, self.short_pole_length):
            half, mass = length / 2, length * POLE_KG_PER_METRE
            total_mass = total_mass + mass
            poles += [self.hinge_friction / mass / half, mass * half, 0.75 * mass, -0.75 / half]
        return Coefficients(self.max_force, self.gravity, self.cart_friction, total_mass, *poles)

    @property
    def action_space(self) -> Box:
        return Box(-1, 1, (1,), np.float32)

    @property
    def action_names(self) -> list[str]:
        return ["force, scaled"]

    @property
    def observation_names(self) -> list[str]:
        names = ["cart's position", "cart's speed"]
        for pole in ("long", "short"):
            names += [f"{pole} pole's angle", f"{pole} pole's spin"]
        return [f"{name}, scaled" for name in names[:: 1 if self.velocities else 2]]

    @property
    def observation_space(self) -> Box:
        return Box(-1, 1, (6 if self.velocities else 3,), np.float32)

    def start(self, rng: np.random.Generator | None) -> np.ndarray:
        degrees = STANDARD_START_DEGREES
        if self.start_angle is not None and rng is not None:
            degrees = rng.uniform(-self.start_angle, self.start_angle)
        return np.array([0.0, 0.0, math.radians(degrees), 0.0, 0.0, 0.0])

    def step(self, state: np.ndarray, action: np.ndarray) -> np.ndarray:
        k = self.coefficients()
        force = k.max_force * action[0]
        return maths.rk4(lambda now: slope(now, force, k), state, STEP_SECONDS, SUBSTEPS)

    def observe(self, state: np.ndarray) -> np.ndarray:
        scaled = maths.clip(state / OBSERVATION_SCALE, -1, 1)
        return scaled if self.velocities else scaled[..., POSITIONS]

    def reward(self, state: np.ndarray, action: np.ndarray, after: np.ndarray) -> Any:
        return inside_limits(after)

    def ended(self, state: np.ndarray) -> Any:
        return ~inside_limits(state)

    def draw(self, state: np.ndarray) -> np.ndarray:
        return drawing.draw(state, self.long_pole_length, self.short_pole_length, TRACK_LIMIT)


def slope(state: Any, force: Any, k: Coefficients) -> list[Any]:
    """The time derivative of the state."""
    _, x_dot, long_angle, long_spin, short_angle, short_spin = state
    push = force - k.cart_friction * maths.sign(x_dot)
    inertia = k.total_mass
    poles = []
    for angle, spin, damping, moment, weight in (
        (long_angle, long_spin, k.long_damping, k.long_moment, k.long_weight),
        (short_angle, short_spin, k.short_damping, k.short_moment, k.short_weight),
    ):
        sine, cosine = maths.small_sin(angle), maths.small_cos(angle)
        pull = damping * spin - k.gravity * sine
        leaning = weight * cosine
        push = push + moment * spin * spin * sine + leaning * pull
        inertia = inertia - leaning * cosine
        poles.append((cosine, pull))
    acceleration = push / inertia
    long_turn, short_turn = (acceleration * cosine + pull for cosine, pull in poles)
    return [
        x_dot,
        acceleration,
        long_spin,
        k.long_lever * long_turn,
        short_spin,
        k.short_lever * short_turn,
    ]


def inside_limits(state: Any) -> Any:
    """False for a state that is not a number, too."""
    x, long_angle, short_angle = (abs(state[index]) for index in POSITIONS)
    return (x <= TRACK_LIMIT) & (long_angle <= ANGLE_LIMIT) & (short_angle <= ANGLE_LIMIT)
