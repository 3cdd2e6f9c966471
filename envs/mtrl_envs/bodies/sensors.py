"""What MuJoCo's sensors read, from an evaluation of the dynamics. Its mj_sensorPos, Vel and Acc."""

import functools
from collections.abc import Callable

from mtrl_envs.bodies import smooth
from mtrl_envs.bodies.collisions.nearby import contacts_of
from mtrl_envs.bodies.dynamics import Dynamics
from mtrl_envs.bodies.kinematics import Pose
from mtrl_envs.bodies.mechanism import Mount, Sensor
from mtrl_envs.bodies.spatial import (
    TINY,
    Array,
    array,
    cross,
    joined,
    product,
    velocity_at,
    wrench_at,
    zeros,
)
from mtrl_envs.compiler.folding import (
    Number,
    at_least,
    at_most,
    clip,
    cos,
    signed,
    sin,
    sqrt,
    where,
)
from mtrl_envs.compiler.memory import Cell


class _Reading:
    """One sensor's. Vectors are along the world's axes, until a method turns them."""

    def __init__(self, dynamics: Dynamics, sensor: Sensor) -> None:
        self.dynamics, self.sensor, self.kinematics = dynamics, sensor, dynamics.kinematics
        self.mechanism, self.target = self.kinematics.mechanism, sensor.target
        self.pose, self.base = map(self._pose, (sensor.mount, sensor.reference))

    def _pose(self, mount: Mount) -> Pose:
        return self.kinematics.poses[mount.site.body].of(mount.site)

    def motion(self, body: int) -> Array:
        return self.kinematics.motions[self.mechanism.links[body].dof]

    @property
    def relative_motion(self) -> Array:
        return self.motion(self.sensor.mount.site.body) - self.motion(
            self.sensor.reference.site.body
        )

    def acceleration(self, body: int, point: Array) -> Array:
        """Angular, and then of the point. As in an accelerometer, standing counts as rising."""
        dof, motion = self.mechanism.links[body].dof, self.motion(body)
        rates = self.kinematics.sums(self.dynamics.accelerations)[dof] + self.kinematics.drifts[dof]
        linear = velocity_at(point, rates) + cross(motion[:3], velocity_at(point, motion))
        return joined(rates[:3], linear - array(self.mechanism.gravity))

    @property
    def own_acceleration(self) -> Array:
        return self.acceleration(self.sensor.mount.site.body, self.pose.position)

    def subtree(self, root: int) -> list[int]:
        found = [root]
        for body, link in enumerate(self.mechanism.links):
            found += [body] * (body > root and link.parent in found)
        return found

    def mean_over_subtree(self, of: Callable[[int, Array], Array]) -> Array:
        masses = {body: smooth.mass_of(self.kinematics, body) for body in self.subtree(self.target)}
        total = sum(of(body, own.centre) * own.mass for body, own in masses.items())
        return total * (1 / sum(own.mass for own in masses.values()))

    @property
    def load(self) -> Array:
        """The wrench of a body's parent on it, about the sensor."""
        total, outer = zeros(6), self.dynamics.outer_wrenches
        for body in self.subtree(self.sensor.mount.site.body):
            own, spin = smooth.mass_of(self.kinematics, body), self.motion(body)[:3]
            rates = self.acceleration(body, own.centre)
            torque = own.inertia @ rates[:3] + cross(spin, own.inertia @ spin)
            total = total + wrench_at(own.centre, rates[3:] * own.mass, torque) - outer[body]
        return wrench_at(-self.pose.position, total[3:], total[:3])

    def quaternion(self, mount: Mount) -> Array:
        """A matrix would not tell its sign, which follows from those of the file and the state."""
        found, qpos = array([1.0, 0.0, 0.0, 0.0]), self.kinematics.qpos
        for body, fixed in mount.turns:
            found = product(found, array(fixed))
            for joint in self.mechanism.links[body].joints:
                if joint.kind == "hinge":
                    half = (qpos[joint.qpos] - joint.zero) * 0.5
                    found = product(found, joined([cos(half)], array(joint.axis) * sin(half)))
                elif joint.kind == "ball":
                    found = product(found, _unit(qpos[joint.qpos :][:4]))
                elif joint.kind == "free":
                    found = _unit(qpos[joint.qpos + 3 :][:4])
        return found

    def covers(self, point: Array, direction: Array) -> Number:
        """Whether a ray meets the site. That is how MuJoCo finds a touch sensor's contacts."""
        start, way = (
            (point - self.pose.position) @ self.pose.rotation,
            direction @ self.pose.rotation,
        )
        shape, size = self.sensor.shape, self.sensor.size
        if shape == "box":
            return _meets(*(_inside(start[[n]], way[[n]], size[n]) for n in range(3)))
        if shape in ("sphere", "ellipsoid"):
            scales = 1 / array(size if shape == "ellipsoid" else size[:1] * 3)
            return _meets(_inside(start * scales, way * scales, 1.0))
        found = _meets(_inside(start[:2], way[:2], size[0]), _inside(start[2:], way[2:], size[1]))
        for end in (-size[1], size[1]) if shape == "capsule" else ():
            found = found | _meets(_inside(start - array([0.0, 0.0, end]), way, size[0]))
        return found

    @property
    def contacts(self) -> Number:
        """How many its two geoms have."""
        geoms, count = {*self.sensor.geoms}, Cell(tape := self.dynamics.tape, 0.0)
        pairs = [each for each in self.mechanism.pairs if {g.number for g in each[:2]} == geoms]
        for _, contact in contacts_of(tape, self.kinematics, pairs) if pairs else ():
            count.set(count.get() + where(contact.touching, 1.0, 0.0))
        return count.get()


def _unit(quaternion: Array) -> Array:
    return quaternion * (1 / sqrt(quaternion @ quaternion))


def _inside(start: Array, way: Array, radius: float) -> tuple[Number, Number]:
    """From where to where a line is within a radius of 0. If it never is, the first is larger."""
    per_square = 1 / at_least(way @ way, TINY)
    nearest = -(start @ way) * per_square
    aside = start + way * nearest
    spare = radius * radius - aside @ aside
    half = signed(sqrt(abs(spare) * per_square), spare)
    return nearest - half, nearest + half


def _meets(*spans: tuple[Number, Number]) -> Number:
    enters, leaves = zip(*spans, strict=True)
    return functools.reduce(at_most, leaves) > functools.reduce(at_least, enters, 0.0)


def _joint(own: _Reading, values: Array, place: str, count: int = 1) -> Array:
    return values[getattr(own.mechanism.joints[own.target], place) :][:count]


def _relative_quaternion(own: _Reading) -> Array:
    base = own.quaternion(own.sensor.reference) * array([1.0, -1.0, -1.0, -1.0])
    return product(base, own.quaternion(own.sensor.mount))


SENSORS: dict[str, Callable[[_Reading], Array]] = {
    "jointpos": lambda own: _joint(own, own.kinematics.qpos, "qpos"),
    "jointvel": lambda own: _joint(own, own.kinematics.qvel, "dof"),
    "jointactfrc": lambda own: _joint(own, own.dynamics.actuation.forces, "dof"),
    "ballquat": lambda own: _unit(_joint(own, own.kinematics.qpos, "qpos", 4)),
    "ballangvel": lambda own: _joint(own, own.kinematics.qvel, "dof", 3),
    "tendonpos": lambda own: [own.dynamics.tendons[own.target].value],
    "tendonvel": lambda own: [own.dynamics.tendons[own.target].speed],
    "actuatorpos": lambda own: [own.dynamics.actuation.lengths[own.target].value],
    "actuatorvel": lambda own: [own.dynamics.actuation.lengths[own.target].speed],
    "actuatorfrc": lambda own: [own.dynamics.actuation.each[own.target]],
    "gyro": lambda own: own.relative_motion[:3] @ own.pose.rotation,
    "velocimeter": lambda own: (
        velocity_at(own.pose.position, own.relative_motion) @ own.pose.rotation
    ),
    "accelerometer": lambda own: own.own_acceleration[3:] @ own.pose.rotation,
    "magnetometer": lambda own: array(own.sensor.size) @ own.pose.rotation,
    "force": lambda own: own.load[3:] @ own.pose.rotation,
    "torque": lambda own: own.load[:3] @ own.pose.rotation,
    "touch": lambda own: [own.dynamics.pressure(own.sensor.mount.site.body, own.covers)],
    "contact": lambda own: [own.contacts],
    "framepos": lambda own: (own.pose.position - own.base.position) @ own.base.rotation,
    "framequat": _relative_quaternion,
    "framexaxis": lambda own: own.pose.rotation[:, 0] @ own.base.rotation,
    "frameyaxis": lambda own: own.pose.rotation[:, 1] @ own.base.rotation,
    "framezaxis": lambda own: own.pose.rotation[:, 2] @ own.base.rotation,
    "framelinvel": lambda own: (
        velocity_at(own.pose.position, own.relative_motion) @ own.base.rotation
    ),
    "frameangvel": lambda own: own.relative_motion[:3] @ own.base.rotation,
    "framelinacc": lambda own: own.own_acceleration[3:],
    "frameangacc": lambda own: own.own_acceleration[:3],
    "subtreecom": lambda own: own.mean_over_subtree(lambda _, at: at) + own.kinematics.origin,
    "subtreelinvel": lambda own: own.mean_over_subtree(
        lambda b, at: velocity_at(at, own.motion(b))
    ),
}


def sensed(dynamics: Dynamics, sensor: Sensor) -> Array:
    values = SENSORS[sensor.kind](_Reading(dynamics, sensor))
    return array(
        [clip(v, -sensor.cutoff, sensor.cutoff) for v in values] if sensor.cutoff else values
    )
