"""What the equations need to know of a MuJoCo model, in plain tuples.

Its shape is built into the machine code. What a task may vary, such as a mass, is a `Coefficient`,
so that one compilation serves a whole family.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mtrl_envs.compiler.folding import Number

Vector = tuple[Number, ...]
"""A matrix has its rows one after another."""


class Coefficient(NamedTuple):
    place: int


class Softness(NamedTuple):
    """MuJoCo's solref and solimp, as the equations use them."""

    damping: float
    stiffness: float
    first_impedance: float
    last_impedance: float
    width: float
    midpoint: float
    power: float


class Limit(NamedTuple):
    low: float
    high: float
    margin: float
    softness: Softness


class Joint(NamedTuple):
    kind: str
    """"free", "hinge" or "slide"."""
    qpos: int
    dof: int
    anchor: Vector
    axis: Vector
    zero: float
    stiffness: Number
    rest: float
    limit: Limit | None
    force_range: Vector | None
    """For all of its actuators together."""


class Dof(NamedTuple):
    parent: int
    bodies: range
    """Those that it moves."""
    armature: Number
    damping: Number
    explicit_damping: Number
    """What Euler does not take implicitly: all of it, if no dof's is positive."""
    weight: Number
    """The mass that a limit or dry friction feels here."""
    dry_friction: Number
    friction_softness: Softness


class Drag(NamedTuple):
    """Along and about the principal axes: the force for each unit of speed, and of its square."""

    axes: Vector
    viscous: Vector
    quadratic: Vector


class Link(NamedTuple):
    """One of MuJoCo's bodies."""

    parent: int
    root: int
    dof: int
    """The last that moves it, or -1."""
    position: Vector
    rotation: Vector
    joints: tuple[Joint, ...]
    mass: Number
    centre: Vector
    inertia: Vector
    """About its centre of mass, along its own axes."""
    drag: Drag | None


class Actuator(NamedTuple):
    qpos: int
    dof: int
    gear: Number
    gain: Vector
    bias: Vector
    """Like the gain: a constant, and factors of its length and its speed."""
    control_range: Vector | None
    force_range: Vector | None


class Site(NamedTuple):
    body: int
    position: Vector
    rotation: Vector


class Geom(NamedTuple):
    number: int
    kind: str
    body: int
    position: Vector
    rotation: Vector
    size: Vector


class Pair(NamedTuple):
    """Two geoms that may touch. A plane comes first."""

    first: Geom
    second: Geom
    margin: float
    softness: Softness
    friction: Vector
    """Sliding twice, spinning, and rolling twice, as far as the contact has them."""
    weight: Number
    """The mass that each of its rows feels."""
    listed: bool
    """Only a `<pair>` can have friction that differs by direction."""


class Mechanism(NamedTuple):
    positions: int
    links: tuple[Link, ...]
    dofs: tuple[Dof, ...]
    actuators: tuple[Actuator, ...]
    sites: tuple[Site, ...]
    pairs: tuple[Pair, ...]
    gravity: Vector
    wind: Vector
    timestep: float
    integrator: str
    """"euler", "damped euler", "implicitfast", "rk4" or "corrected rk4"."""

    @property
    def joints(self) -> list[Joint]:
        return [joint for link in self.links for joint in link.joints]


def with_coefficients(part: Any, values: Sequence[Number]) -> Any:
    """A mechanism, or any part of one, with a value in the place of each `Coefficient`."""
    if isinstance(part, Coefficient):
        return values[part.place]
    if not isinstance(part, tuple):
        return part
    parts = [with_coefficients(each, values) for each in part]
    return type(part)(*parts) if hasattr(part, "_fields") else tuple(parts)
