"""The mass matrix, and solving with it. MuJoCo's mj_crb, mj_factorM and mj_solveM.

Only a dof's entries for those above it in the tree are not 0, and the others fold away. Solving
from the last dof to the first keeps them so.
"""

import functools
from collections.abc import Mapping

import numpy as np

from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.smooth import Mass
from mtrl_envs.bodies.spatial import Array, array, mirrored, velocity_at, wrench_at, zeros
from mtrl_envs.compiler.folding import is_zero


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


def solve(matrix: Array, vector: Array, symmetric: bool = True) -> Array:
    """Of a symmetric matrix, only the lower triangle is read."""
    rest, vector, factors = matrix.copy(), vector.copy(), []
    for last in reversed(range(len(vector))):
        column = rest[last, :last] if symmetric else rest[:last, last]
        row = rest[last, :last] * (inverse := 1 / rest[last, last])
        for other in (n for n in range(last) if not is_zero(column[n])):
            end = other + 1 if symmetric else last
            rest[other, :end] -= row[:end] * column[other]
        vector[last] = vector[last] * inverse
        vector[:last] -= column * vector[last]
        factors.append(row)
    found = zeros(len(vector))
    for index, row in enumerate(reversed(factors)):
        found[index] = vector[index] - sum(row * found[:index])
    return found
