"""Which geoms of a MuJoCo model may touch, and with which parameters."""

import functools
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import mujoco
import numpy as np

from mtrl_envs.bodies.parts import names_of
from mtrl_envs.bodies.support import MAX_PAIRS, Unsupported, check_size, is_off, word

_ROUND = ("sphere", "capsule")
_MIXED = ("priority", "condim", "friction", "solmix", "solref", "solimp", "margin", "gap")
_TWO_BALLS = """<mujoco><worldbody><geom size="1"/>
<body pos="0 0 1"><freejoint/><geom size="1"/></body></worldbody></mujoco>"""
_probing = threading.Lock()


class Touch(NamedTuple):
    """A contact's parameters, by MuJoCo's names."""

    dim: int
    friction: np.ndarray
    solref: np.ndarray
    solimp: np.ndarray
    margin: float
    listed: bool = False


def candidates(model: Any) -> list[tuple[int, int]]:
    """Each pair of geoms, in the order of their kinds. Raises `Unsupported`."""
    if pairs := _possible(model):
        check_size("pairs of geoms that may touch", len(pairs), MAX_PAIRS)
        if len(_listed_pairs(model)) < model.npair:
            raise Unsupported("its model lists a pair of geoms twice (keep one <pair> of the two)")
    pairs = [checked_pair(model, *pair) for pair in pairs]
    elliptic = word(mujoco.mjtCone, model.opt.cone) != "pyramidal"
    if elliptic and any(touch.dim > 1 for touch in touches_of(model, pairs)):
        raise Unsupported('its model needs elliptic friction (try cone="pyramidal")')
    return pairs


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
    pairs, moves = dict.fromkeys([*_listed_pairs(model), *_filtered(model)]), _moves(model).tolist()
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


def checked_pair(model: Any, first: int, second: int) -> tuple[int, int]:
    """Two geoms in the order of their kinds, if it is compiled where those touch."""
    first, second = sorted((first, second), key=lambda geom: model.geom_type[geom])
    kinds = [word(mujoco.mjtGeom, model.geom_type[geom]) for geom in (first, second)]
    on_a_plane = kinds[0] == "plane" and kinds[1] in (*_ROUND, "box") and not _moves(model)[first]
    if not (on_a_plane or {*kinds} <= {*_ROUND}):
        one, other = (
            f"a {kind} of {names_of(model, 'body')[model.geom_bodyid[geom]] or 'a nameless body'}"
            for kind, geom in zip(kinds, (first, second), strict=True)
        )
        raise Unsupported(
            f"its model needs contacts between {one} and {other} (use spheres and capsules, "
            'give one of them contype="0" conaffinity="0", or give a Body contacts=False)'
        )
    return first, second


def _listed(model: Any, index: Any) -> Touch:
    # Releases differ in what the gap takes from the margin.
    margin = _probe({"margin": model.pair_margin[index], "gap": model.pair_gap[index]}, {}).margin
    friction = np.maximum(model.pair_friction[index], mujoco.mjMINMU)
    solver = model.pair_solref[index], model.pair_solimp[index]
    return Touch(int(model.pair_dim[index]), friction, *solver, margin, listed=True)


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
        for rule in ("fricmix", "solmix"):
            if hasattr(options, rule):
                setattr(model.opt, rule, getattr(options, rule))
        mujoco.mj_collision(model, data)
        contact = data.contact[0]
        arrays = contact.friction.copy(), contact.solref.copy(), contact.solimp.copy()
        return Touch(contact.dim, *arrays, float(contact.includemargin))
