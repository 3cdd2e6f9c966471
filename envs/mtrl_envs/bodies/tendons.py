"""The length of each tendon, and its spring. MuJoCo's mj_tendon."""

import itertools
from collections.abc import Iterator

from mtrl_envs.bodies.kinematics import Coordinate, Kinematics
from mtrl_envs.bodies.mechanism import Site, Tendon, Wrap
from mtrl_envs.bodies.spatial import (
    IDENTITY,
    TINY,
    Array,
    array,
    cross,
    either,
    unit,
    wrench_at,
    zeros,
)
from mtrl_envs.compiler.folding import Number, arctan2, at_least, clip, signed, sqrt, where

_Point = tuple[Array, int]
"""With the dof that moves it."""


def length_of(kinematics: Kinematics, tendon: Tendon) -> Coordinate:
    length, jacobian = 0.0, zeros(len(kinematics.axes))
    for joint, factor in tendon.joints:
        own = kinematics.of(kinematics.mechanism.joints[joint])
        length, jacobian = length + own.value * factor, jacobian + own.jacobian * factor
    for divisor, path in tendon.branches:
        for span, pull in _spans(kinematics, path):
            length, jacobian = length + span / divisor, jacobian + pull / divisor
    return kinematics.coordinate(length, jacobian)


def pull_of(tendon: Tendon, own: Coordinate) -> tuple[Number, Number]:
    """The tension of its spring and damper, and how that grows with its speed."""
    stretch = own.value - clip(own.value, *tendon.slack)
    spring, damper = tendon.stiffness * stretch, tendon.damping * own.speed
    if not tendon.is_cable:
        return spring + damper, tendon.damping
    most = where(damper > 0.0, spring * 2, spring)  # a cable's damper levels off
    share = most / sqrt(at_least(most * most + damper * damper, TINY))
    return spring + damper * share, tendon.damping * share * share * share


def _point(kinematics: Kinematics, site: Site) -> _Point:
    return kinematics.poses[site.body].place(site.position), kinematics.mechanism.links[
        site.body
    ].dof


def _spans(kinematics: Kinematics, path: tuple[Site | Wrap, ...]) -> Iterator[tuple[Number, Array]]:
    """The length and the Jacobian from each site to the next."""
    sites = [(place, each) for place, each in enumerate(path) if isinstance(each, Site)]
    for (place, first), (_, second) in itertools.pairwise(sites):
        start, end = _point(kinematics, first), _point(kinematics, second)
        length, jacobian = _straight(kinematics, start, end)
        if isinstance(wrap := path[place + 1], Wrap):
            wraps, on, off, arc = _around(kinematics, wrap, start[0], end[0])
            dof = kinematics.mechanism.links[wrap.centre.body].dof
            before = _straight(kinematics, start, (on, dof))
            after = _straight(kinematics, (off, dof), end)
            length = where(wraps, before[0] + arc + after[0], length)
            jacobian = either(wraps, before[1] + after[1], jacobian)
        yield length, jacobian


def _straight(kinematics: Kinematics, start: _Point, end: _Point) -> tuple[Number, Array]:
    direction, length = unit(end[0] - start[0], IDENTITY[0])
    return length, kinematics.jacobian(end[1], wrench_at(end[0], direction), start[1])


def _around(
    kinematics: Kinematics, wrap: Wrap, start: Array, end: Array
) -> tuple[Number, Array, Array, Number]:
    """Whether it touches the sphere or cylinder, where it meets and leaves it, and the arc."""
    centre, rotation = kinematics.poses[wrap.centre.body].of(wrap.centre)
    ends, radius = [start - centre, end - centre], wrap.radius
    axis = unit(cross(*ends), rotation[:, 2])[0] if wrap.is_sphere else rotation[:, 2]
    heights = [each @ axis for each in ends]
    flat = [each - axis * height for each, height in zip(ends, heights, strict=True)]
    way = [flat[0], *(_point(kinematics, site)[0] - centre for site in wrap.sides), flat[1]]
    winding = sum(arctan2(cross(a, b) @ axis, a @ b) for a, b in itertools.pairwise(way))
    squares = [each @ each - radius * radius for each in flat]
    tangents = [sqrt(at_least(each, 0.0)) for each in squares]
    arc = (abs(winding) - sum(arctan2(each, radius) for each in tangents)) * radius
    rise = (heights[1] - heights[0]) / (arc + sum(tangents))
    on, off = (
        centre
        + (point * radius + cross(axis, point) * signed(tangent, winding))
        * (radius / (point @ point))
        + axis * (height + rise * tangent)
        for point, height, tangent in zip(flat, heights, array(tangents) * [1, -1], strict=True)
    )
    wraps = (arc > 0.0) & (squares[0] > 0.0) & (squares[1] > 0.0)
    return wraps, on, off, arc * sqrt(1 + rise * rise)
