"""Which geoms of a MuJoCo model may touch, and with which parameters."""

import functools
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import mujoco
import numpy as np

from mtrl_envs.bodies.collisions.reach import out_of_reach
from mtrl_envs.bodies.collisions.table import COLLIDERS
from mtrl_envs.bodies.parts import names_of
from mtrl_envs.bodies.self_contacts import NEVER, is_within_a_robot
from mtrl_envs.bodies.support import (
    MAX_HEIGHTS,
    MAX_HULL_FACES,
    MAX_PAIRS,
    MAX_SHAPES,
    is_off,
    too_many,
    word,
)

_MIXED = ("priority", "condim", "solmix", "solref", "solimp", "margin", "gap")
_TWO_BALLS = """<mujoco><worldbody><geom size="1"/>
<body pos="0 0 1"><freejoint/><geom size="1"/></body></worldbody></mujoco>"""
_FAR_TOO_MANY = 10 * MAX_PAIRS
"""So many pairs are not looked at one by one, so that the refusal comes soon."""
_probing = threading.Lock()


class Touch(NamedTuple):
    """A contact's parameters, by MuJoCo's names."""

    dim: int
    solref: np.ndarray
    solimp: np.ndarray
    margin: float
    listed: int | None = None
    """The number of its `<pair>`."""


def candidates(model: Any) -> list[tuple[int, int]]:
    """Each pair of geoms that may touch, in the order of their kinds."""
    pairs = in_order(model, _possible(model))
    if len(pairs) > _FAR_TOO_MANY:
        return pairs
    kinds, apart = [word(mujoco.mjtGeom, each) for each in model.geom_type], out_of_reach(model)
    return [(a, b) for a, b in pairs if (kinds[a], kinds[b]) in COLLIDERS or not apart(a, b)]


def in_order(model: Any, pairs: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    kinds = model.geom_type.tolist()
    return [(b, a) if kinds[a] > kinds[b] else (a, b) for a, b in pairs]


def obstacles_of_contacts(model: Any, pairs: Sequence[tuple[int, int]]) -> list[str]:
    """Of the candidates."""
    remedy = 'give a Body contacts="ground", or more geoms contype="0" conaffinity="0"'
    found = too_many("pairs of geoms that may touch", len(pairs), MAX_PAIRS, remedy)
    if pairs and len(_listed_pairs(model)) < model.npair:
        found.append("its model lists a pair of geoms twice (keep one <pair> of the two)")
    pairs = pairs[:_FAR_TOO_MANY]
    return found + _too_much_to_compile(model, pairs) + obstacles_of_kinds(model, pairs)


def _too_much_to_compile(model: Any, pairs: Sequence[tuple[int, int]]) -> list[str]:
    """Each body has code for each kind of contact with the ground. Meshes and terrain are in it."""
    geoms = np.array(pairs, int).reshape(-1, 2)
    kinds, assets, moves = model.geom_type[geoms], model.geom_dataid[geoms], _moves(model)[geoms]
    bodies = (model.body_weldid[model.geom_bodyid[geoms]] * moves).sum(axis=1) * ~moves.all(axis=1)
    known = [
        (int(getattr(mujoco.mjtGeom, f"mjGEOM_{k.upper()}")) for k in key) for key in COLLIDERS
    ]
    compiled = np.isin(kinds @ [100, 1], [100 * first + second for first, second in known])
    shapes = np.unique(np.c_[bodies, kinds, assets][compiled], axis=0)
    meshes, terrains = (
        np.unique(assets[compiled][kinds[compiled] == int(kind)])
        for kind in (mujoco.mjtGeom.mjGEOM_MESH, mujoco.mjtGeom.mjGEOM_HFIELD)
    )
    if len(meshes) and not hasattr(model, "mesh_polynum"):
        return ["its model needs contacts with meshes in an old MuJoCo (install a newer one)"]
    faces = sum(int(model.mesh_polynum[each]) for each in meshes)
    heights = int(model.hfield_nrow[terrains] @ model.hfield_ncol[terrains])
    return [
        *too_many(
            "combinations of a body and a shape", len(shapes), MAX_SHAPES, "use fewer meshes"
        ),
        *too_many("faces of convex hulls", faces, MAX_HULL_FACES, 'try <mesh maxhullvert="64"/>'),
        *too_many("points of height fields", heights, MAX_HEIGHTS, "use a coarser grid"),
    ]


def obstacles_of_kinds(model: Any, pairs: Sequence[tuple[int, int]]) -> list[str]:
    """One for each two kinds of geom that have no collision function, named by its first pair."""
    kinds = [word(mujoco.mjtGeom, each) for each in model.geom_type]
    lacking: dict[tuple[str, str, bool], tuple[int, int]] = {}
    within = is_within_a_robot(model, *np.array(pairs, int).reshape(-1, 2).T).tolist()
    for (first, second), own in zip(pairs, within, strict=True):
        if (kinds[first], kinds[second]) not in COLLIDERS:
            lacking.setdefault((kinds[first], kinds[second], own), (first, second))
    names, found = names_of(model, "body"), dict[bool, list[str]]()
    for (*_, own), pair in lacking.items():
        one, other = (
            f"a {kinds[g]} of {names[model.geom_bodyid[g]] or 'a nameless body'}" for g in pair
        )
        found.setdefault(own, []).append(f"between {one} and {other}".replace("a ell", "an ell"))
    remedies = {
        True: 'give a Body contacts="ground", which leaves out those of a robot with itself',
        False: 'use spheres, capsules and boxes, or give one of them contype="0" conaffinity="0"',
    }
    return [
        f"its model needs contacts {', '.join(each)} ({remedies[own]})"
        for own, each in found.items()
    ]


def in_place_of_contacts(model: Any, geom: int) -> list[int] | None:
    """For a geom that can have no contact, the others that it may overlap. Else None.

    They are the planes and solid geoms outside its own robot, or if there are none, all of those.
    """
    if any(geom in pair for pair in _possible(model)):
        return None
    flexes = (model.flex_contype & model.geom_conaffinity[geom]) | (
        model.flex_conaffinity & model.geom_contype[geom]
    )
    if flexes.any() and not is_off(model, "CONSTRAINT", "CONTACT"):
        return None
    roots, moves = model.body_rootid[model.geom_bodyid], _moves(model)
    apart = (roots != roots[geom]) & (moves | moves[geom])
    planes = model.geom_type == int(mujoco.mjtGeom.mjGEOM_PLANE)
    solid = apart & (planes | ((model.geom_contype | model.geom_conaffinity) != 0))
    return list(np.flatnonzero(solid if solid.any() else apart).tolist())


def _moves(model: Any) -> np.ndarray:
    """Of each geom."""
    return np.asarray(model.body_dofnum[model.body_weldid[model.geom_bodyid]] > 0)


def _possible(model: Any) -> list[tuple[int, int]]:
    if is_off(model, "CONSTRAINT", "CONTACT"):
        return []
    listed, moves = _listed_pairs(model), _moves(model).tolist()
    pairs = dict.fromkeys([*listed, *_filtered(model)])
    for left_out in (pair for pair, index in listed.items() if model.pair_margin[index] == NEVER):
        del pairs[left_out]
    return [(first, second) for first, second in pairs if moves[first] or moves[second]]


def touches_of(model: Any, pairs: Sequence[tuple[int, int]]) -> list[Touch]:
    listed, known, found = _listed_pairs(model), dict[object, Touch](), []
    columns = [getattr(model, f"geom_{name}") for name in _MIXED if hasattr(model, f"geom_{name}")]
    own = [row.tobytes() for row in np.column_stack(columns)]
    for first, second in pairs:
        index = listed.get((min(first, second), max(first, second)))
        if (key := (own[first], own[second]) if index is None else index) not in known:
            known[key] = _mixed(model, first, second) if index is None else _listed(model, index)
        found.append(known[key])
    return found


def _listed_pairs(model: Any) -> dict[tuple[int, int], int]:
    pairs = zip(model.pair_geom1.tolist(), model.pair_geom2.tolist(), strict=True)
    return {(min(pair), max(pair)): index for index, pair in enumerate(pairs)}


def _filtered(model: Any) -> Iterator[tuple[int, int]]:
    geoms = np.flatnonzero(model.geom_contype | model.geom_conaffinity)
    bodies = model.geom_bodyid[geoms].astype(np.int64)
    welds = model.body_weldid[bodies]
    wanted = (model.geom_contype[geoms, None] & model.geom_conaffinity[geoms]) != 0
    barred = (welds[:, None] == welds) | np.isin(
        (bodies[:, None] << 16) + bodies, model.exclude_signature
    )
    if not is_off(model, "FILTERPARENT"):
        parents = model.body_weldid[model.body_parentid[welds]]
        barred |= (parents[:, None] == welds) & (welds != 0)
    for first, second in np.argwhere(np.triu((wanted | wanted.T) & ~(barred | barred.T))):
        yield int(geoms[first]), int(geoms[second])


def _listed(model: Any, index: Any) -> Touch:
    # Releases differ in what the gap takes from the margin.
    margin = _probe({"margin": model.pair_margin[index], "gap": model.pair_gap[index]}, {}).margin
    solver = model.pair_solref[index], model.pair_solimp[index]
    return Touch(int(model.pair_dim[index]), *solver, margin, index)


def _mixed(model: Any, *geoms: int) -> Touch:
    names = [name for name in _MIXED if hasattr(model, f"geom_{name}")]
    first, second = ({k: getattr(model, f"geom_{k}")[geom] for k in names} for geom in geoms)
    return _probe(first, second, model.opt)


@functools.cache
def _two_balls() -> tuple[Any, Any]:
    model = mujoco.MjModel.from_xml_string(_TWO_BALLS)
    mujoco.mj_kinematics(model, data := mujoco.MjData(model))
    return model, data


def _probe(first: dict[str, Any], second: dict[str, Any], options: Any = None) -> Touch:
    """Rules for mixing two geoms change between releases, so the installed MuJoCo is asked."""
    with _probing:
        model, data = _two_balls()
        model.geom_margin[:] = model.geom_gap[:] = 0
        for geom, values in enumerate((first, second)):
            for name, value in values.items():
                getattr(model, f"geom_{name}")[geom] = value
        if hasattr(options, "solmix"):
            model.opt.solmix = options.solmix
        mujoco.mj_collision(model, data)
        contact = data.contact[0]
        arrays = contact.solref.copy(), contact.solimp.copy()
        return Touch(contact.dim, *arrays, float(contact.includemargin))
