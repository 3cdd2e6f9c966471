"""What a collision function takes and gives."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from mtrl_envs.bodies.spatial import Array, zeros
from mtrl_envs.compiler.folding import Number

ROUNDING = 1e-12
"""A sum of squares that is no larger may be 0 in MuJoCo's float64."""


class Shape(NamedTuple):
    """A geom where it is now."""

    centre: Array
    rotation: Array
    size: Array
    asset: Any = None

    @property
    def axis(self) -> Array:
        return self.rotation[:, 2]

    def local(self, point: Array) -> Array:
        return (point - self.centre) @ self.rotation

    def place(self, point: Array) -> Array:
        return self.centre + self.rotation @ point

    def relative_to(self, other: "Shape") -> "Shape":
        return self._replace(
            centre=other.local(self.centre), rotation=other.rotation.T @ self.rotation
        )


class Contact(NamedTuple):
    touching: Number
    position: Array
    """Halfway between the surfaces."""
    normal: Array
    """From the first geom to the second."""
    distance: Number
    heading: Array = zeros(3)
    """If it is not 0, the first tangent lies along it."""

    def seen_from_outside(self, shape: Shape) -> "Contact":
        """If it was found in the frame of this shape."""
        return self._replace(
            position=shape.place(self.position), normal=shape.rotation @ self.normal
        )


Contacts = Iterator[Contact]
"""Each may be yielded inside a block or a loop of the tape."""
