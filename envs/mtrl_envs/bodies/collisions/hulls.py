"""A mesh's convex hull as tables, and the walk over it to its lowest face."""

import functools
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mtrl_envs.bodies.spatial import Array, array
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Number, at_least, at_most, floor, where
from mtrl_envs.compiler.memory import Cell, Table, gathered

_GRID = 16
"""Directions along each side of a cube's face, for which the lowest vertex is known."""
_MOST_ROUNDS = 10_000


class _Tables(NamedTuple):
    """A corner is a vertex in one of its faces. Those of one vertex follow each other."""

    vertices: np.ndarray
    """(3, vertices)."""
    first_corners: np.ndarray
    normals: np.ndarray
    """(3, corners)."""
    others: np.ndarray
    """(3, corners) the face's other vertices that may touch, or -1."""
    first_edges: np.ndarray
    neighbours: np.ndarray
    starts: np.ndarray


@dataclass(frozen=True)
class Hull:
    digest: str
    middle: tuple[float, ...]
    half: tuple[float, ...]
    """Of the box around it."""
    arrays: tuple[np.ndarray, ...] = field(repr=False, compare=False)

    @classmethod
    def of(cls, model: Any, mesh: int) -> "Hull":
        vertices = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]].copy()
        faces = slice(first := model.mesh_polyadr[mesh], first + model.mesh_polynum[mesh])
        sizes = model.mesh_polyvertnum[faces].copy()
        corners = model.mesh_polyvert[model.mesh_polyvertadr[first] :][: sizes.sum()].copy()
        arrays = vertices, model.mesh_polynormal[faces].copy(), sizes, corners
        digest = hashlib.sha256(vertices.tobytes() + corners.tobytes()).hexdigest()
        low, high = vertices.min(axis=0), vertices.max(axis=0)
        box = (tuple((each / 2).tolist()) for each in (high + low, high - low))
        return cls(digest, next(box), next(box), arrays)

    @functools.cached_property
    def tables(self) -> _Tables:
        points, normals, sizes, corners = self.arrays
        used, corners = np.unique(corners, return_inverse=True)
        points, face = points[used].astype(float), np.repeat(np.arange(len(sizes)), sizes)
        first, size = (np.cumsum(sizes) - sizes)[face], sizes[face]
        place = np.arange(len(corners)) - first
        ahead = np.tile([[1], [2], [3]], len(corners))
        for corner in np.flatnonzero(size > 4):
            around = corners[first[corner] :][: size[corner]]
            ahead[:, corner] = _wide_quadrilateral(points[np.roll(around, -place[corner])])
        others = np.where(ahead < size, corners[first + (place + ahead) % size], -1)
        following = corners[first + (place + 1) % size]
        edges = np.unique(np.c_[[corners, following], [following, corners]], axis=1)
        order, each = np.argsort(corners, kind="stable"), np.arange(len(used) + 1)
        across = (np.arange(_GRID) + 0.5) / _GRID * 2 - 1
        directions = [
            np.roll([sign, u, v], axis)
            for axis in range(3)
            for sign in (1, -1)
            for u in across
            for v in across
        ]
        return _Tables(
            points.T,
            np.searchsorted(corners[order], each),
            normals[face[order]].T,
            others[:, order],
            np.searchsorted(edges[0], each),
            edges[1],
            (np.array(directions) @ points.T).argmin(axis=1),
        )


def _wide_quadrilateral(polygon: np.ndarray) -> list[int]:
    """MuJoCo's choice, beside the first vertex: each moves on while that makes the area larger."""
    spokes = polygon - polygon[0]
    areas = np.cross(spokes[:, None], spokes) @ np.cross(spokes[:-1], spokes[1:]).sum(axis=0)
    chosen = [1, 2, 3]

    def moves_on(which: int) -> bool:
        trial = [(each + (n == which)) % len(polygon) for n, each in enumerate(chosen)]
        before, after = (abs(areas[b, c] + areas[c, d]) for b, c, d in (chosen, trial))
        if after > before:
            chosen[:] = trial
        return bool(after > before)

    while moves_on(2):
        for which in (1, 0):
            while moves_on(which):
                pass
    return chosen


def lowest_face(
    tape: Flow, hull: Hull, upward: Array, level: Number, wanted: Number
) -> Iterator[tuple[Array, Number]]:
    """Vertices, each with the lanes in which it counts. None does unless one is below `level`."""
    tables = hull.tables
    lowest = _lowest_vertex(tape, tables, upward, wanted)
    vertex = _vector(tape, tables.vertices, lowest)
    with tape.skipped_unless(wanted := wanted & (upward @ vertex < level)):
        yield vertex, wanted
        first, end = (gathered(tape, tables.first_corners, lowest + n) for n in (0, 1))
        best = Table.of(tape, [first, 2.0])
        with tape.each(where(wanted, end - first, 0.0), _MOST_ROUNDS) as place:
            slope = upward @ _vector(tape, tables.normals, first + place)
            best.set([first + place, slope], only=(first + place < end) & (slope < best.get()[1]))
        with tape.loop(3) as loop:
            row = loop.index * tables.others.shape[1] + best.get()[0]
            other = gathered(tape, tables.others.ravel(), row)
            vertex = _vector(tape, tables.vertices, other)
            yield vertex, wanted & (other > -1.0) & (upward @ vertex < 0.0)


def _vector(tape: Flow, table: np.ndarray, index: Number) -> Array:
    return array([gathered(tape, column, index) for column in table])


def _lowest_vertex(tape: Flow, tables: _Tables, upward: Array, wanted: Number) -> Number:
    """From one that is nearly so, go to any lower neighbour until there is none."""
    vertex = gathered(tape, tables.starts, _place_on_cube(upward))
    best = Table.of(tape, [vertex, upward @ _vector(tape, tables.vertices, vertex)])
    tried = Cell(tape, 0.0)
    with tape.loop(_MOST_ROUNDS) as loop:
        (vertex, height), count = best.get(), tried.get()
        first, end = (gathered(tape, tables.first_edges, vertex + n) for n in (0, 1))
        neighbour = gathered(tape, tables.neighbours, first + count)
        its_height = upward @ _vector(tape, tables.vertices, neighbour)
        lower = (first + count < end) & (its_height < height)
        best.set([neighbour, its_height], only=lower)
        tried.set(where(lower, 0.0, count + 1))
        loop.again = wanted & (lower | (first + count + 1 < end))
    return best.get()[0]


def _place_on_cube(direction: Array) -> Number:
    sizes = abs(direction)
    largest, place = at_least(at_least(sizes[0], sizes[1]), sizes[2]), 0.0
    for axis in range(3):
        own, u, v = np.roll(direction, -axis)
        u, v = (at_most(floor((x / largest + 1) * (_GRID / 2)), _GRID - 1.0) for x in (u, v))
        side = where(own < 0.0, 2 * axis + 1.0, 2.0 * axis)
        place = where(sizes[axis] < largest, place, (side * _GRID + u) * _GRID + v)
    return place
