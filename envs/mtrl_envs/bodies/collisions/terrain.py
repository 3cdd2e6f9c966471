"""Geoms against a height field. As in MuJoCo, each triangle's prism has a contact of its own."""

import functools
import hashlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mtrl_envs.bodies.collisions.rounded import nearest_places
from mtrl_envs.bodies.collisions.shapes import ROUNDING, Contact, Contacts, Shape
from mtrl_envs.bodies.spatial import IDENTITY, Array, array, cross, either, joined, unit, zeros
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import (
    Number,
    at_least,
    at_most,
    clip,
    floor,
    is_zero,
    signed,
    sqrt,
    where,
)
from mtrl_envs.compiler.memory import Table, gathered, lookup

MOST_CONTACTS = 50
"""MuJoCo's own limit for one pair."""
_HAIR = 1e-5
"""Across a smaller gap, float32 cannot find the direction from point to point."""
_UP = IDENTITY[2]


@dataclass(frozen=True)
class HeightField:
    digest: str
    size: tuple[float, ...]
    """Half its length and width, its greatest height, and the depth of its base."""
    heights: np.ndarray = field(repr=False, compare=False)
    """(rows, columns)."""

    @classmethod
    def of(cls, model: Any, index: int) -> "HeightField":
        shape, size = (model.hfield_nrow[index], model.hfield_ncol[index]), model.hfield_size[index]
        shares = model.hfield_data[model.hfield_adr[index] :][: np.prod(shape)].reshape(shape)
        digest = hashlib.sha256(np.array(shape).tobytes() + shares.tobytes()).hexdigest()
        return cls(digest, tuple(size.tolist()), shares * size[2])


class _Prism(NamedTuple):
    """Its top has a right angle at the origin, with its other corners along x and along y."""

    x: Array
    y: Array

    @property
    def top(self) -> Array:
        normal = cross(self.x, self.y)
        return normal * (1 / sqrt(normal @ normal))

    @property
    def edges(self) -> list[tuple[Array, Array]]:
        """Of its top, each as its start and the way to its end."""
        return [(zeros(3), self.x), (self.x, self.y - self.x), (self.y, -self.y)]

    @property
    def walls(self) -> list[Array]:
        """The outward normal under each edge."""
        return [unit(cross(way, _UP), zeros(3))[0] for _, way in self.edges]

    def reach(self, direction: Array) -> Number:
        """Along a direction that does not point down."""
        return at_least(at_least(direction @ self.x, direction @ self.y), 0.0)

    def furthest(self, direction: Array) -> Array:
        x, y = direction @ self.x, direction @ self.y
        return either(at_least(x, y) > 0.0, either(x > y, self.x, self.y), zeros(3))

    def covers(self, point: Array) -> Number:
        """Whether the point is straight above or below its top."""
        x, y = point[0] / self.x[0], point[1] / self.y[1]
        return (at_most(x, y) > 0.0) & (x + y < 1.0)


class _Core(NamedTuple):
    """A point, a segment or a box, and the radius by which the geom is thicker."""

    centre: Array
    axes: Sequence[Array]
    halves: Sequence[Number]
    radius: Number

    def reach(self, direction: Array) -> Number:
        """From its centre."""
        pairs = zip(self.axes, self.halves, strict=True)
        return sum((abs(direction @ axis) * half for axis, half in pairs), 0.0)

    def furthest(self, direction: Array) -> Array:
        pairs = zip(self.axes, self.halves, strict=True)
        return sum((axis * signed(half, direction @ axis) for axis, half in pairs), self.centre)


def sphere(tape: Flow, terrain: Shape, shape: Shape, margin: Number) -> Contacts:
    core = _Core(terrain.local(shape.centre), [], [], shape.size[0])
    return _contacts(tape, terrain, core, margin)


def capsule(tape: Flow, terrain: Shape, shape: Shape, margin: Number) -> Contacts:
    own = shape.relative_to(terrain)
    return _contacts(
        tape, terrain, _Core(own.centre, [own.axis], [own.size[1]], own.size[0]), margin
    )


def box(tape: Flow, terrain: Shape, shape: Shape, margin: Number) -> Contacts:
    own = shape.relative_to(terrain)
    return _contacts(tape, terrain, _Core(own.centre, own.rotation.T, own.size, 0.0), margin)


def _contacts(tape: Flow, terrain: Shape, core: _Core, margin: Number) -> Contacts:
    for prism, corner, side, near in _prisms_under(
        tape, terrain.asset, core._replace(radius=core.radius + margin)
    ):
        # Mirrored, both triangles of a cell have the same form.
        turn = array([side, -side, 1.0])
        own = core._replace(
            centre=(core.centre - corner) * turn, axes=[a * turn for a in core.axes]
        )
        normals = [prism.top, *(a * signed(1.0, a[2]) for a in own.axes if len(own.axes) == 3)]
        for normal in normals + prism.walls:
            near = near & (_gap(prism, own, normal) < own.radius + margin)
        with tape.skipped_unless(near):
            point, normal, gap = _nearest(tape, prism, own, near, own.radius + margin)
            distance = gap - own.radius
            position = corner + (point + normal * (distance * 0.5)) * turn
            contact = Contact(near & (distance < margin), position, normal * turn, distance)
            yield contact.seen_from_outside(terrain)


def _prisms_under(
    tape: Flow, terrain: HeightField, core: _Core
) -> Iterator[tuple[_Prism, Array, Number, Number]]:
    """Each with its corner, the side of its cell as 1 or -1, and the lanes in which it counts."""
    heights, cells = terrain.heights.ravel(), [each - 1.0 for each in terrain.heights.shape[::-1]]
    halves = array(terrain.size[:2])
    steps, reach = halves * 2 / cells, array([core.reach(each) + core.radius for each in IDENTITY])
    low, high = ((core.centre[:2] + halves + reach[:2] * sign) / steps for sign in (-1, 1))
    first = array([at_least(floor(each), 0.0) for each in low])
    end = array([at_most(floor(each) + 1, most) for each, most in zip(high, cells, strict=True)])
    bottom = core.centre[2] - reach[2]
    wanted = (first[0] < end[0]) & (first[1] < end[1]) & (bottom < float(heights.max()))
    wanted = wanted & (core.centre[2] + reach[2] > -terrain.size[3])
    with tape.skipped_unless(wanted):
        cell = Table.of(tape, first)
        with tape.loop(heights.size) as loop:
            column, row = cell.get()
            place = row * (cells[0] + 1) + column
            offsets = 0.0, 1.0, cells[0] + 1, cells[0] + 2
            own, right, above, across = (gathered(tape, heights, place + n) for n in offsets)
            with tape.loop(2) as half:
                is_first = half.index < 1.0
                side, height = where(is_first, 1.0, -1.0), where(is_first, above, right)
                x, y = where(is_first, across, own), where(is_first, own, across)
                near = wanted & (row < end[1]) & (at_least(at_least(own, across), height) > bottom)
                with tape.skipped_unless(near):
                    prism = _Prism(
                        array([steps[0], 0.0, x - height]), array([0.0, steps[1], y - height])
                    )
                    # Counted from the middle, where float32 is finest.
                    corner = array([column + half.index, row + 1 - half.index])
                    corner = (corner - array(cells) / 2) * steps
                    yield prism, joined(corner, [height]), side, near
            last = column + 1.5 > end[0]
            cell.set([where(last, first[0], column + 1), row := where(last, row + 1, row)])
            loop.again = wanted & (row < end[1])


def _gap(prism: _Prism, core: _Core, normal: Array) -> Number:
    return normal @ core.centre - core.reach(normal) - prism.reach(normal)


def _nearest(
    tape: Flow, prism: _Prism, core: _Core, wanted: Number, within: Number
) -> tuple[Array, Array, Number]:
    """The point on the prism, the normal, and the gap to the core, which is below 0 inside."""

    def outside(pair: Array) -> Array:
        normal, gap = unit(pair[3:], prism.top, ROUNDING)
        return joined(pair[:3], normal, [gap])

    def if_any(truth: Number, work: Callable[[], Array], otherwise: Array) -> Array:
        return array(
            tape.if_any(wanted & truth, lambda: either(truth, work(), otherwise), otherwise)
        )

    found = _shortest_way_out(prism, core)
    if len(core.axes) < 3:
        gaps = [_gap(prism, core, normal) for normal, _, _ in _directions(prism, core)]
        apart = outside(_beside_segment(tape, prism, core, wanted))
        # A deep ball comes to rest with its centre in the wall between two prisms.
        inside = (functools.reduce(at_least, gaps) < 0.0) | (apart[6] < _HAIR)
        found = if_any(inside, found.copy, apart)
    elif not is_zero(within):
        in_the_margin = (found[6] > _HAIR) & (found[6] < within)
        found = if_any(
            in_the_margin, lambda: outside(_beside_box(tape, prism, core, wanted)), found
        )
    return found[:3], found[3:6], found[6]


def _beside_segment(tape: Flow, prism: _Prism, core: _Core, wanted: Number) -> Array:
    ends = [core.furthest(axis * sign) for axis in core.axes for sign in (1, -1)]
    pairs = [_beside_point(tape, prism, each, wanted) for each in ends or [core.centre]]
    return functools.reduce(_nearer, [*pairs, *(_beside_edges(prism, core) if core.axes else [])])


def _beside_box(tape: Flow, prism: _Prism, core: _Core, wanted: Number) -> Array:
    """The nearest points are a corner of the prism, or else on one of the box's twelve edges."""
    axes, halves, pairs = array(core.axes), array(core.halves), []
    for corner, _ in prism.edges:
        own = [
            clip(x, -half, half)
            for x, half in zip(axes @ (corner - core.centre), halves, strict=True)
        ]
        pairs.append(joined(corner, core.centre + array(own) @ axes - corner))
    sides = itertools.product(range(3), (1.0, -1.0), (1.0, -1.0))
    edge_at = lookup(tape, [(IDENTITY[n], np.roll(array([0.0, a, b]), n)) for n, a, b in sides])
    best = Table.of(tape, functools.reduce(_nearer, pairs))
    with tape.loop(12) as loop:
        along, aside = edge_at(loop.index)
        edge = _Core(core.centre + aside * halves @ axes, [along @ axes], [along @ halves], 0.0)
        best.set(_nearer(best.get(), _beside_segment(tape, prism, edge, wanted)))
    return best.get()


def _nearer(one: Array, other: Array) -> Array:
    """Each is a point on the prism, and the way from there to the core."""
    return either(other[3:] @ other[3:] < one[3:] @ one[3:], other, one)


def _on_triangle(prism: _Prism, point: Array) -> Array:
    def on_edge(start: Array, way: Array) -> Array:
        nearest = start + way * clip((point - start) @ way / (way @ way), 0.0, 1.0)
        return joined(nearest, point - nearest)

    above = prism.top * (prism.top @ point)
    on_edges = functools.reduce(_nearer, (on_edge(*each) for each in prism.edges))
    return either(prism.covers(point - above), joined(point - above, above), on_edges)


def _beside_point(tape: Flow, prism: _Prism, point: Array, wanted: Number) -> Array:
    on_top, level = _on_triangle(prism, point), array([1.0, 1.0, 0.0])

    def or_on_a_wall() -> Array:
        apart = _on_triangle(_Prism(prism.x * level, prism.y * level), point * level)[3:]
        return either(
            low & (prism.top @ (point - apart) < 0.0), joined(point - apart, apart), on_top
        )

    low = point[2] < prism.reach(_UP)
    return array(tape.if_any(wanted & low, or_on_a_wall, on_top, rare=True))


def _beside_edges(prism: _Prism, core: _Core) -> Iterator[Array]:
    (axis,), (half,) = core.axes, core.halves
    down = -_UP * ((half + core.radius) * 4 + prism.reach(_UP))
    for start, way in [*prism.edges, *((start, down) for start, _ in prism.edges)]:
        (direction, length), middle = unit(way, _UP), start + way * 0.5
        s, t = nearest_places(core.centre - middle, direction, axis, length * 0.5, half)
        yield joined(point := middle + direction * s, core.centre + axis * t - point)


def _directions(prism: _Prism, core: _Core) -> Iterator[tuple[Array, Array, Array]]:
    """Those along which the two may part, each with the edges that it lies across, if any."""
    nothing = zeros(3)
    for normal in (prism.top, *prism.walls):
        yield normal, nothing, nothing
    for axis in core.axes:
        if len(core.axes) == 3:
            yield axis * signed(1.0, axis[2]), nothing, axis
        for _, way in prism.edges:
            across = unit(cross(way, axis), prism.top, 1e-10)[0]
            yield across * signed(1.0, across[2]), way, axis
        across = unit(cross(_UP, axis), prism.walls[0], 1e-8)[0]
        yield from ((across, _UP, axis), (-across, _UP, axis))


def _shortest_way_out(prism: _Prism, core: _Core) -> Array:
    """As `_nearest`, for a core that overlaps the prism."""
    best = None
    for normal, edge, axis in _directions(prism, core):
        own = joined(normal, edge, axis, [_gap(prism, core, normal)])
        best = own if best is None else either(own[-1] > best[-1] + 1e-8, own, best)
    normal, edge, axis, (gap,) = np.split(array(best), [3, 6, 9])
    ours, theirs = prism.furthest(normal), core.furthest(-normal) - normal * gap
    across = cross(edge, axis)
    along = cross(theirs - ours, axis) @ across / at_least(across @ across, ROUNDING)
    return joined(either(axis @ axis > 0.0, ours + edge * along, theirs), normal, [gap])
