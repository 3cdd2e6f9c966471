"""How a constraint's force follows from its residual: its acceleration less its reference.

Each law is the slope of one of MuJoCo's convex costs, and is linear in pieces or nearly so.
"""

import itertools
import math
from typing import NamedTuple, Protocol

import numpy as np

from mtrl_envs.bodies.spatial import TINY, Array, array, either, joined, mirrored, zeros
from mtrl_envs.compiler.folding import Number, at_least, signed, sqrt, where

_CLOSE = 1e-4
"""A row that is taken to be slack may go so far wrong. That keeps rounding from cycling."""
_SHARE_OF_FORCE = 1e-4


class Law(Protocol):
    def near(self, residual: Array) -> tuple[Array, Array]:
        """A matrix and a vector. There, the force is the vector less the matrix times it."""

    def review(self, guess: Array, found: Array) -> tuple[Number, Array]:
        """Whether the law near the guess is wrong at the residual found, and the next guess."""

    def carried(self, residual: Array, change: Array) -> Array:
        """A first guess, from the last evaluation's residual and what the new reference adds."""


class Bilateral(NamedTuple):
    """One row that pushes and pulls."""

    weight: Number

    def near(self, residual: Array) -> tuple[Array, Array]:
        return array([[self.weight]]), zeros(1)

    def review(self, guess: Array, found: Array) -> tuple[Number, Array]:
        return False, found

    def carried(self, residual: Array, change: Array) -> Array:
        return residual


class Unilateral(NamedTuple):
    """One row that only pushes."""

    weight: Number

    def near(self, residual: Array) -> tuple[Array, Array]:
        return array([[where(residual[0] > 0.0, 0.0, self.weight)]]), zeros(1)

    def review(self, guess: Array, found: Array) -> tuple[Number, Array]:
        return _has_crossed(guess[0], found[0]), found

    def carried(self, residual: Array, change: Array) -> Array:
        return residual


def _has_crossed(guess: Number, found: Number) -> Number:
    return where(guess > 0.0, -_CLOSE - found, found) > 0.0


class DryFriction(NamedTuple):
    """One row that sticks until its force is `most`."""

    weight: Number
    most: Number
    mass: Number

    def _slips(self, residual: Array) -> Number:
        return abs(residual[0]) > self.most / self.weight

    def near(self, residual: Array) -> tuple[Array, Array]:
        slips = self._slips(residual)
        force = where(slips, signed(-self.most, residual[0]), 0.0)
        return array([[where(slips, 0.0, self.weight)]]), array([force])

    def review(self, guess: Array, found: Array) -> tuple[Number, Array]:
        """A slip that turns round may have been turned by the friction itself, and then sticks."""
        slips = self._slips(guess)
        onward = signed(found[0], guess[0])
        edge = self.most / self.weight
        wrong = where(slips, edge - _CLOSE - onward, abs(found[0]) - edge) > 0.0
        turned = slips & (onward < 0.0) & (onward > self.most / self.mass * -2.5)
        return wrong, either(turned, zeros(1), found)

    def carried(self, residual: Array, change: Array) -> Array:
        return either(self._slips(residual), residual + change, residual)


class Pyramid(NamedTuple):
    """A normal row, and rows that each lean it both ways by their friction. Each edge pushes."""

    weight: Number
    shares: Array
    """Of the weight, for the two edges of each further row."""

    def near(self, residual: Array) -> tuple[Array, Array]:
        stiffness = np.outer(zeros(len(residual)), zeros(len(residual)))
        for row, share in enumerate(self.shares, 1):
            edges = residual[0] + residual[row], residual[0] - residual[row]
            plus, minus = (where(each > 0.0, 0.0, self.weight * share) for each in edges)
            stiffness[0, row], stiffness[row, row] = plus - minus, plus + minus
            stiffness[0, 0] += plus + minus
        return mirrored(stiffness), zeros(len(residual))

    def review(self, guess: Array, found: Array) -> tuple[Number, Array]:
        wrong = False
        for row, sign in itertools.product(range(1, len(found)), (1, -1)):
            wrong |= _has_crossed(guess[0] + guess[row] * sign, found[0] + found[row] * sign)
        return wrong, found

    def carried(self, residual: Array, change: Array) -> Array:
        return residual


class Cone(NamedTuple):
    """The same rows in an elliptic cone, where the contact opens, slides or sticks."""

    weight: Number
    slope: Number
    """The square of MuJoCo's regularised friction, mu."""

    def _zone(self, residual: Array) -> tuple[Number, Number, Array, Number]:
        """Whether it sticks; and if it slides, its weight, its way, and its weight across that."""
        slip = sqrt(at_least(residual[1:] @ residual[1:], TINY))
        sticks = self.slope * residual[0] + slip < 2 * math.sqrt(TINY)
        sliding = where(sticks | (residual[0] > slip), 0.0, self.weight / (1 + self.slope))
        return sticks, sliding, residual[1:] * (1 / slip), sliding * (1 - residual[0] * (1 / slip))

    def near(self, residual: Array) -> tuple[Array, Array]:
        sticks, sliding, way, turning = self._zone(residual)
        stiffness = np.outer(zeros(len(residual)), zeros(len(residual)))
        stiffness[0] = joined([where(sticks, self.weight, sliding)], way * -sliding)
        stiffness[1:, 1:] = np.outer(way * (sliding - turning), way)
        for row in range(1, len(residual)):
            stiffness[row, row] += where(sticks, self.weight / self.slope, turning)
        return mirrored(stiffness), zeros(len(residual))

    def _resistance(self, guess: Array, residual: Array) -> Array:
        """The matrix near the guess times a residual, in fewer operations."""
        sticks, sliding, way, turning = self._zone(guess)
        along = way @ residual[1:]
        normal = where(sticks, self.weight * residual[0], sliding * (residual[0] - along))
        across = residual[1:] * where(sticks, self.weight / self.slope, turning)
        return joined([normal], across - way * (sliding * (residual[0] - along) + turning * along))

    def review(self, guess: Array, found: Array) -> tuple[Number, Array]:
        """As with dry friction, a slip that turns round has passed through sticking."""
        force, assumed = self._resistance(found, found), self._resistance(guess, found)
        error, least = force - assumed, self.weight * (_CLOSE / 10)
        wrong = error @ error > force @ force * _SHARE_OF_FORCE**2 + least * least
        turned = wrong & (self._zone(guess)[1] > 0.0) & (guess[1:] @ found[1:] < 0.0)
        return wrong, either(turned, found * 0.0, found)

    def carried(self, residual: Array, change: Array) -> Array:
        return residual
