"""The mass matrix, and solving with it. MuJoCo's mj_crb, mj_factorM and mj_solveM.

Only a dof's entries for those above it in the tree are not 0, and the others fold away. Solving
from the last dof to the first keeps them so.
"""

import functools
import itertools
from collections.abc import Mapping

import numpy as np

from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.smooth import Mass
from mtrl_envs.bodies.spatial import Array, array, mirrored, velocity_at, wrench_at, zeros
from mtrl_envs.compiler.folding import fused, is_zero

_AT_ONCE = 13
"""Sums that are under way. AVX2 has 16 registers."""


def mass_matrix(kinematics: Kinematics, masses: Mapping[int, Mass]) -> Array:
    """From the mass that is fixed to each dof, if any is.

    What a dof moves is summed about its own centre, or float32 would lose a small, distant part.
    """
    dofs = kinematics.mechanism.dofs
    matrix = np.diag(array([dof.armature for dof in dofs])) * 1.0
    parts = {dof: [mass] for dof, mass in masses.items()}
    for index, dof in reversed(list(enumerate(dofs))):
        beyond, axis = functools.reduce(Mass.joined, parts[index]), kinematics.axes[index]
        push = velocity_at(beyond.centre, axis) * beyond.mass
        momentum = wrench_at(beyond.centre, push, beyond.inertia @ axis[:3])
        matrix[index] = matrix[index] + kinematics.jacobian(index, momentum)
        parts.setdefault(dof.parent, []).append(beyond)
    return mirrored(matrix.T)


class Factors:
    """Of a symmetric matrix, of which only the lower triangle is read."""

    def __init__(self, matrix: Array) -> None:
        """A row is finished at a time, from those below it, so that its sums stay in registers."""
        rows, inverses = self._rows, self._inverses = matrix.copy(), zeros(len(matrix))
        for own in reversed(range(len(rows))):
            below = [n for n in range(len(rows) - 1, own, -1) if not is_zero(rows[n, own])]
            wanted = [n for n in range(own + 1) if not all(map(is_zero, rows[below, n]))]
            for start, other in itertools.product(range(0, len(wanted), _AT_ONCE), below):
                factor = -(rows[other, own] * inverses[other])
                for n in wanted[start : start + _AT_ONCE]:
                    rows[own, n] = fused(factor, rows[other, n], rows[own, n])
            inverses[own] = 1 / rows[own, own]

    def solve(self, vector: Array) -> Array:
        """Branches take turns, so that the processor has sums that do not wait on each other."""
        rows, found, depths = self._rows, zeros(len(vector)), list[int]()
        for own, row in enumerate(rows):
            depths.append(
                max((depths[n] + 1 for n in range(own) if not is_zero(row[n])), default=0)
            )
        outwards = sorted(range(len(rows)), key=depths.__getitem__)
        for own in reversed(outwards):
            passed_on = sum(rows[n, own] * found[n] for n in reversed(outwards) if n > own)
            found[own] = (vector[own] - passed_on) * self._inverses[own]
        for own in outwards:
            found[own] -= sum(rows[own, :own] * found[:own]) * self._inverses[own]
        return found


def solve_unsymmetric(matrix: Array, vector: Array) -> Array:
    """Of a small one that is close to a mass matrix, and so needs no pivoting."""
    rows = np.c_[matrix, vector]
    for own in range(len(vector)):
        row = rows[own] * (1 / rows[own, own])
        rows = rows - np.outer(rows[:, own], row)
        rows[own] = row
    return rows[:, -1]
