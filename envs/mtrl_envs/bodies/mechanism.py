"""What the equations need to know of a MuJoCo model, in plain tuples.

Its shape is built into the machine code. What a task may vary, such as a mass, is a `Coefficient`,
so that one compilation serves a whole family.
"""

from collections.abc import Mapping, Sequence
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
    """"free", "ball", "hinge" or "slide"."""
    qpos: int
    dof: int
    anchor: Vector
    axis: Vector
    zero: float
    stiffness: Number
    rest: Vector
    limit: Limit | None
    force_range: Vector | None
    """For all of its actuators together."""

    @property
    def turning(self) -> range:
        """Its last dofs, whose axes do not turn each other."""
        first = self.dof + 3 * (self.kind == "free")
        return range(first, first + (3 if self.kind in ("free", "ball") else 1))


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
    is_simple: bool
    """MuJoCo then keeps only the diagonal of its row of the mass matrix."""
    is_lifted_actively: bool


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
    lifted_mass: Number
    """That whose weight is compensated."""


class Activation(NamedTuple):
    """An actuator's state, which integrates its control or else follows it."""

    place: int
    integrates: bool
    quickness: Number
    seconds: Number
    """For which its rate acts in one time step."""
    range: Vector | None
    is_early: bool


class Actuator(NamedTuple):
    through: str
    """"joint", "tendon" or "site"."""
    target: int
    gear: Vector
    gain: Vector
    bias: Vector
    """Like the gain: a constant, and factors of its length and its speed."""
    control_range: Vector | None
    force_range: Vector | None
    activation: Activation | None


class Site(NamedTuple):
    body: int
    position: Vector
    rotation: Vector


class Mount(NamedTuple):
    """A frame that a sensor refers to."""

    site: Site
    turns: tuple[tuple[int, Vector], ...]
    """From the world to it: each body, with the quaternion that comes before its joints."""


class Sensor(NamedTuple):
    kind: str
    target: int
    """The joint, tendon, actuator or body that it reads."""
    mount: Mount
    reference: Mount
    cutoff: float
    shape: str
    """Of a touch sensor's site."""
    size: Vector
    """Of that site; or the magnetic field."""
    geoms: tuple[int, int]
    """Of a contact sensor."""


class Wrap(NamedTuple):
    """A sphere or a cylinder that a tendon passes, on the side of a site if it has one."""

    centre: Site
    radius: float
    is_sphere: bool
    sides: tuple[Site, ...]


class Tendon(NamedTuple):
    joints: tuple[tuple[int, float], ...]
    """Of a fixed tendon, each with its factor."""
    branches: tuple[tuple[float, tuple[Site | Wrap, ...]], ...]
    """Of a spatial tendon, each with the divisor of its pulley."""
    stiffness: Number
    damping: Number
    slack: Vector
    """The lengths between which its spring has no force."""
    is_cable: bool
    limit: Limit | None
    weight: Number
    dry_friction: Number
    friction_softness: Softness


class Coupling(NamedTuple):
    """An equality that makes a joint or a tendon a polynomial of another, or a constant."""

    of_tendons: bool
    parts: tuple[int, ...]
    zeros: Vector
    polynomial: Vector
    softness: Softness
    weights: Vector


class Tie(NamedTuple):
    """An equality that connects two points, or with a `torque_scale` welds two frames."""

    ends: tuple[Site, Site]
    torque_scale: float
    softness: Softness
    weights: Vector
    """The mass that its forces feel, and the inertia that its torques do."""


class Geom(NamedTuple):
    number: int
    kind: str
    body: int
    carrier: int
    """The nearest body that has a joint and moves it, or the world. Its pose is in that frame."""
    position: Vector
    rotation: Vector
    size: Vector
    reach: float
    """The radius of a sphere around it."""
    asset: Any
    """Its `Hull` or `HeightField`, or None."""
    lightness: Number = 0.0
    """The inverse of the mass that a contact feels of its body."""


class Pair(NamedTuple):
    """Two geoms that may touch, in the order of their kinds."""

    first: Geom
    second: Geom
    margin: float
    softness: Softness
    friction_damping: float
    dim: int
    frictions: tuple[Vector, Vector]
    """The two that are mixed. Each is for sliding twice, spinning, and rolling twice."""
    listed: bool
    """Only a `<pair>` can have friction that differs by direction."""

    @property
    def kinds(self) -> tuple[str, str]:
        return self.first.kind, self.second.kind


class Mechanism(NamedTuple):
    positions: int
    links: tuple[Link, ...]
    dofs: tuple[Dof, ...]
    actuators: tuple[Actuator, ...]
    sites: tuple[Site, ...]
    pairs: tuple[Pair, ...]
    tendons: tuple[Tendon, ...]
    equalities: tuple[Coupling | Tie, ...]
    gravity: Vector
    wind: Vector
    timestep: float
    integrator: str
    """"euler", "damped euler", "implicitfast", "rk4" or "corrected rk4"."""
    elliptic: bool
    impratio: float
    friction_mix: str

    @property
    def joints(self) -> list[Joint]:
        return [joint for link in self.links for joint in link.joints]

    @property
    def size(self) -> int:
        """Of a state."""
        return self.positions + len(self.dofs) + sum(bool(a.activation) for a in self.actuators)

    @property
    def ties_bodies(self) -> bool:
        """Whether anything but joints and contacts acts between them."""
        ties = any(isinstance(each, Tie) for each in self.equalities)
        return ties or any(not tendon.joints for tendon in self.tendons)

    def parts_of(self, state: Any) -> tuple[Any, Any, Any]:
        """MuJoCo's qpos, qvel and act."""
        end = self.positions + len(self.dofs)
        return state[: self.positions], state[self.positions : end], state[end:]

    def chain(self, dof: int) -> list[int]:
        """A dof, and all above it."""
        return [dof, *self.chain(self.dofs[dof].parent)] if dof >= 0 else []


def with_coefficients(part: Any, values: Sequence[Number] | Mapping[int, Number]) -> Any:
    """A mechanism, or any part of one, with a value in the place of each `Coefficient`."""
    if isinstance(part, Coefficient):
        return values[part.place]
    if not isinstance(part, tuple):
        return part
    parts = [with_coefficients(each, values) for each in part]
    return type(part)(*parts) if hasattr(part, "_fields") else tuple(parts)
