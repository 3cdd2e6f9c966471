"""The collision function for each two kinds of geom, in the order of MuJoCo's kinds."""

from collections.abc import Callable
from typing import NamedTuple

from mtrl_envs.bodies.collisions import boxes, planes, rounded, terrain
from mtrl_envs.bodies.collisions.shapes import Contacts, Shape
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Number


class Collider(NamedTuple):
    contacts: Callable[[Flow, Shape, Shape, Number], Contacts]
    """Its last argument is the margin."""
    most: int


COLLIDERS = {
    ("plane", "sphere"): Collider(planes.sphere, 1),
    ("plane", "capsule"): Collider(planes.capsule, 2),
    ("plane", "ellipsoid"): Collider(planes.ellipsoid, 1),
    ("plane", "cylinder"): Collider(planes.cylinder, 4),
    ("plane", "box"): Collider(planes.box, 4),
    ("plane", "mesh"): Collider(planes.mesh, 4),
    ("hfield", "sphere"): Collider(terrain.sphere, terrain.MOST_CONTACTS),
    ("hfield", "capsule"): Collider(terrain.capsule, terrain.MOST_CONTACTS),
    ("hfield", "box"): Collider(terrain.box, terrain.MOST_CONTACTS),
    ("sphere", "sphere"): Collider(rounded.spheres, 1),
    ("sphere", "capsule"): Collider(rounded.sphere_and_capsule, 1),
    ("sphere", "cylinder"): Collider(rounded.sphere_and_cylinder, 1),
    ("sphere", "box"): Collider(boxes.sphere_and_box, 1),
    ("capsule", "capsule"): Collider(rounded.capsules, 2),
    ("capsule", "box"): Collider(boxes.capsule_and_box, 2),
    ("box", "box"): Collider(boxes.two_boxes, 8),
}
