"""Arrays of MuJoCo's `MjData`, by their names, from an evaluation of the dynamics."""

import functools
from collections.abc import Callable

from mtrl_envs.bodies.dynamics import Dynamics
from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.smooth import Mass, mass_of
from mtrl_envs.bodies.spatial import Array, array, joined, velocity_at, wrench_at, zeros


def _xpos(dynamics: Dynamics) -> Array:
    return [pose.position + dynamics.kinematics.origin for pose in dynamics.kinematics.poses]


def _site_xpos(dynamics: Dynamics) -> Array:
    poses, origin = dynamics.kinematics.poses, dynamics.kinematics.origin
    return [poses[s.body].place(s.position) + origin for s in dynamics.kinematics.mechanism.sites]


def _centre(kinematics: Kinematics, bodies: list[int]) -> Array:
    return functools.reduce(Mass.joined, (mass_of(kinematics, body) for body in bodies)).centre


def _subtree_com(dynamics: Dynamics) -> Array:
    kinematics = dynamics.kinematics
    subtrees = [[body] for body in range(len(kinematics.poses))]
    for body, link in reversed(list(enumerate(kinematics.mechanism.links))[1:]):
        subtrees[link.parent] += subtrees[body]
    return [_centre(kinematics, bodies) + kinematics.origin for bodies in subtrees]


def _centres_of_trees(kinematics: Kinematics) -> list[Array]:
    """For each body, the point about which MuJoCo gives its inertia, motion and wrench."""
    roots = [link.root for link in kinematics.mechanism.links]
    trees = {root: [body for body, own in enumerate(roots) if own == root] for root in roots}
    centres = {root: _centre(kinematics, bodies) for root, bodies in trees.items()}
    return [centres[root] for root in roots]


def _cinert(dynamics: Dynamics) -> Array:
    rows = [zeros(10)]
    for body, centre in list(enumerate(_centres_of_trees(dynamics.kinematics)))[1:]:
        moment, inertia = (own := mass_of(dynamics.kinematics, body)).about(centre)
        rows.append(joined(inertia.ravel()[[0, 4, 8, 1, 2, 5]], moment, [own.mass]))
    return rows


def _cvel(dynamics: Dynamics) -> Array:
    kinematics = dynamics.kinematics
    motions = [kinematics.motions[link.dof] for link in kinematics.mechanism.links]
    pairs = zip(_centres_of_trees(kinematics), motions, strict=True)
    return [joined(motion[:3], velocity_at(centre, motion)) for centre, motion in pairs]


def _cfrc_ext(dynamics: Dynamics) -> Array:
    pairs = zip(_centres_of_trees(dynamics.kinematics), dynamics.outer_wrenches, strict=True)
    return [zeros(6), *[wrench_at(-centre, own[3:], own[:3]) for centre, own in pairs][1:]]


_READINGS: dict[str, Callable[[Dynamics], Array]] = {
    "xpos": _xpos,
    "site_xpos": _site_xpos,
    "subtree_com": _subtree_com,
    "cinert": _cinert,
    "cvel": _cvel,
    "cfrc_ext": _cfrc_ext,
    "qfrc_actuator": lambda dynamics: dynamics.actuation.forces,
    "qfrc_constraint": Dynamics.constraint_forces,
}
NAMES = tuple(_READINGS)


def reading(dynamics: Dynamics, name: str) -> Array:
    return array(_READINGS[name](dynamics)).ravel()
