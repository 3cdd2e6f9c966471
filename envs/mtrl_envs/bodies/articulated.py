"""Featherstone's articulated bodies: accelerations from forces, in a time linear in the dofs.

No mass matrix is formed. A soft constraint against the world adds to one body's inertia, or to one
dof's armature, so the same pass solves MuJoCo's constraints once it is known which are active.
"""

from collections.abc import Callable

from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.spatial import Array, packed_outer, unpacked, zeros

Load = Callable[[int, Array, Array], tuple[Array, Array]]
"""From a dof, and the inertia and the wrench beyond it, to the two with its contacts added."""


class Articulated:
    def __init__(
        self,
        kinematics: Kinematics,
        inertias: list[Array],
        armature: Array,
        forces: Array,
        load: Load = lambda _, inertia, wrench: (inertia, wrench),
    ) -> None:
        self._axes, self._parents = kinematics.axes, [d.parent for d in kinematics.mechanism.dofs]
        count = len(self._axes)
        self._lightness, self._coupling = zeros(count), [zeros(6)] * count
        inertias, wrenches, alone = list(inertias), [zeros(6)] * (count + 1), zeros(count)
        for index in reversed(range(count)):
            inertia, wrenches[index] = load(index, inertias[index], wrenches[index])
            momentum, parent = unpacked(inertia) @ self._axes[index], self._parents[index]
            self._lightness[index] = 1 / (self._axes[index] @ momentum + armature[index])
            coupling = self._coupling[index] = momentum * self._lightness[index]
            inertias[parent] = inertias[parent] + (inertia - packed_outer(coupling, momentum))
            alone[index] = self._pass_on(index, forces[index], wrenches)
        self.accelerations = self._outwards(alone)

    def response(self, forces: Array) -> Array:
        """The accelerations that other forces on the dofs would add."""
        wrenches, alone = [zeros(6)] * (len(forces) + 1), zeros(len(forces))
        for index in reversed(range(len(forces))):
            alone[index] = self._pass_on(index, forces[index], wrenches)
        return self._outwards(alone)

    def _pass_on(self, index: int, force: Array, wrenches: list[Array]) -> Array:
        """Returns the dof's acceleration if its parent had none."""
        total, parent = force + self._axes[index] @ wrenches[index], self._parents[index]
        wrenches[parent] = wrenches[parent] + (wrenches[index] - self._coupling[index] * total)
        return total * self._lightness[index]

    def _outwards(self, alone: Array) -> Array:
        found, beyond = zeros(len(alone)), [zeros(6)] * (len(alone) + 1)
        for index, parent in enumerate(self._parents):
            found[index] = alone[index] - self._coupling[index] @ beyond[parent]
            beyond[index] = beyond[parent] + self._axes[index] * found[index]
        return found
