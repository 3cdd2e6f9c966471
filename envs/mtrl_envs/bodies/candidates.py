"""Which geoms of a MuJoCo model may touch, and with which parameters."""

import functools
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import mujoco
import numpy as np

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


def candidates(model: Any) -> list[tuple[int, int, Touch]]:
    """Each pair of geoms, in the order of their kinds."""
    if is_off(model, "CONSTRAINT", "CONTACT"):
        return []
    moves = model.body_dofnum[model.body_weldid[model.geom_bodyid]] > 0
    listed = {
        (int(min(pair)), int(max(pair))): index
        for index, pair in enumerate(zip(model.pair_geom1, model.pair_geom2, strict=True))
    }
    pairs = [pair for pair in dict.fromkeys([*listed, *_filtered(model)]) if moves[[*pair]].any()]
    check_size("pairs of geoms that may touch", len(pairs), MAX_PAIRS)
    own = np.column_stack([getattr(model, f"geom_{k}", np.zeros(model.ngeom)) for k in _MIXED])
    found, known = [], dict[object, Touch]()
    for pair in pairs:
        first, second = sorted(pair, key=lambda geom: model.geom_type[geom])
        key = listed.get(pair, own[[first, second]].tobytes())
        if key not in known:
            known[key] = _listed(model, key) if pair in listed else _mixed(model, first, second)
        _check(model, first, second, known[key], moves[first])
        found.append((first, second, known[key]))
    return found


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


def _check(model: Any, first: int, second: int, touch: Touch, first_moves: bool) -> None:
    kinds = [word(mujoco.mjtGeom, model.geom_type[geom]) for geom in (first, second)]
    on_the_ground = kinds[0] == "plane" and kinds[1] in (*_ROUND, "box") and not first_moves
    if not (on_the_ground or {*kinds} <= {*_ROUND}):
        one, other = (
            f"a {kind} of {model.body(model.geom_bodyid[geom]).name or 'a nameless body'}"
            for kind, geom in zip(kinds, (first, second), strict=True)
        )
        raise Unsupported(
            f"its model needs contacts between {one} and {other} (use spheres and capsules, or "
            'give one of them contype="0" conaffinity="0")'
        )
    if touch.dim > 1 and word(mujoco.mjtCone, model.opt.cone) != "pyramidal":
        raise Unsupported('its model needs elliptic friction (try cone="pyramidal")')


def _listed(model: Any, index: Any) -> Touch:
    # Releases differ in what the gap takes from the margin.
    margin = _probe({"margin": model.pair_margin[index], "gap": model.pair_gap[index]}, {}).margin
    friction = np.maximum(model.pair_friction[index], mujoco.mjMINMU)
    solver = model.pair_solref[index], model.pair_solimp[index]
    return Touch(int(model.pair_dim[index]), friction, *solver, margin)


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
