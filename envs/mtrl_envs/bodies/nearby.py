"""Going through the pairs of round geoms, to find those that are near each other."""

from collections.abc import Iterator, Sequence

from mtrl_envs.bodies.collision import Axis, Closest, within_reach
from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.mechanism import Geom, Pair
from mtrl_envs.bodies.spatial import joined
from mtrl_envs.compiler.flow import Flow, Table
from mtrl_envs.compiler.folding import Number

MOST_UNROLLED = 128
"""Code of its own for each pair runs faster than a loop, but takes long to compile."""
_IN_A_BLOCK = 32
"""LLVM's time grows with the square of a block's length."""

Nearby = Iterator[tuple[Closest, Number]]


def nearby_pairs(tape: Flow, kinematics: Kinematics, pairs: Sequence[Pair]) -> Nearby:
    """Each with the lanes in which it is near, inside a block that is skipped if there are none."""
    if len(pairs) > MOST_UNROLLED:
        yield from _in_loops(tape, kinematics, pairs)
        return
    for pair in pairs:
        centres = (kinematics.poses[geom.body].place(geom.position) for geom in pair[:2])
        with tape.skipped_unless(near := within_reach(pair, *centres)):
            yield Closest.of(kinematics, pair), near


def _in_loops(tape: Flow, kinematics: Kinematics, pairs: Sequence[Pair]) -> Nearby:
    """Pairs that differ only in their geoms and coefficients share a loop."""
    geoms = {geom.number: geom for pair in pairs for geom in pair[:2]}
    places, table = {number: n for n, number in enumerate(geoms)}, Table(tape, 9, len(geoms))
    for place, geom in enumerate(geoms.values()):
        table.set(joined(*Axis.of(kinematics, geom), geom.size[:2], [geom.body]), place)

    def looked_up(like: Geom, place: Number) -> tuple[Geom, Axis]:
        row = table.get(place)
        return like._replace(size=tuple(row[6:8]), body=row[8]), Axis(row[:3], row[3:6])

    groups: dict[object, list[Pair]] = {}
    for pair in pairs:
        kind = pair.first.kind, pair.second.kind, pair.margin, pair.softness, len(pair.friction)
        groups.setdefault(kind, []).append(pair)
    for group in groups.values():
        rows = [[*(places[g.number] for g in p[:2]), p.weight, *p.friction] for p in group]
        listed, like = _unchanging_table(tape, rows), group[0]
        with tape.loop(len(group)) as loop:
            row = listed.get(loop.index)
            (first, one), (second, other) = map(looked_up, like[:2], row[:2])
            pair = like._replace(first=first, second=second, weight=row[2], friction=tuple(row[3:]))
            with tape.skipped_unless(near := within_reach(pair, one.centre, other.centre)):
                yield Closest.between(pair, one, other), near


def _unchanging_table(tape: Flow, rows: Sequence[Sequence[Number]]) -> Table:
    """It is filled once in a call of the routine."""
    table, filled = Table(tape, len(rows[0]), len(rows)), tape.lasting_cell()
    for start in range(0, len(rows), _IN_A_BLOCK):
        with tape.skipped_unless(filled.get() < 0.5):
            for place, row in enumerate(rows[start : start + _IN_A_BLOCK], start):
                table.set(row, place)
    filled.set(1.0)
    return table
