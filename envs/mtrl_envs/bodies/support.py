"""What a MuJoCo model may need that cannot be compiled."""

from collections.abc import Iterator
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies.fields import REFUSED
from mtrl_envs.compiler.program import InexactError, UsageError

MAX_DOFS, MAX_BODIES, MAX_PAIRS = 64, 96, 4_000
MAX_GEOMS, MAX_TENDONS, MAX_EQUALITIES = 2_000, 64, 32
MAX_SHAPES, MAX_HULL_FACES, MAX_HEIGHTS = 200, 200_000, 1_100_000

_Needs = Iterator[tuple[str, str]]
"""Each with its remedy."""
_ACTUATORS = {"none", "fixed", "affine", "integrator", "filter", "filterexact"}
_MAY_BE_OFF = {"CONSTRAINT", "EQUALITY", "FRICTIONLOSS", "LIMIT", "CONTACT", "GRAVITY", "CLAMPCTRL"}
_MAY_BE_OFF |= {"WARMSTART", "FILTERPARENT", "REFSAFE", "SENSOR", "MIDPHASE", "EULERDAMP"}
_MAY_BE_OFF |= {"AUTORESET", "NATIVECCD", "ISLAND", "MULTICCD"}
_MAY_BE_ON = {"ENERGY", "FWDINV", "INVDISCRETE", "MULTICCD"}


class Unsupported(InexactError):
    """The model has to run in MuJoCo. Each obstacle names what it needs, and a remedy."""

    def __init__(self, *obstacles: str) -> None:
        super().__init__(*obstacles)
        self.obstacles = obstacles

    def __str__(self) -> str:
        return "; ".join(self.obstacles)


def word(kind: Any, value: Any) -> str:
    """A member of one of MuJoCo's enumerations, as a file spells it."""
    return str(kind(int(value)).name.partition("_")[2].lower())


def is_off(model: Any, *flags: str) -> bool:
    return any(model.opt.disableflags & getattr(mujoco.mjtDisableBit, f"mjDSBL_{f}") for f in flags)


def too_many(what: str, count: int, most: int, remedy: str) -> list[str]:
    return [f"its model has {count:,} {what}, over the limit of {most:,} ({remedy})"] * (
        count > most
    )


def check_time_step(model: Any) -> None:
    if not 0 < (seconds := model.opt.timestep) < np.inf:
        raise UsageError(f"the robot's timestep is {seconds:g}; give it one above 0, such as 0.002")


def callbacks() -> list[str]:
    """Those that are set, and may change the physics of every model in this process."""
    kinds = ("passive", "control", "contactfilter", "act_dyn", "act_gain", "act_bias")
    return [f"mjcb_{kind}" for kind in kinds if getattr(mujoco, f"get_mjcb_{kind}")()]


def check_callbacks() -> None:
    if names := callbacks():
        raise Unsupported(f"MuJoCo has the callback {', '.join(names)}")


def too_many_geoms(model: Any) -> list[str]:
    solid = int(np.count_nonzero(model.geom_contype | model.geom_conaffinity))
    solid *= not is_off(model, "CONSTRAINT", "CONTACT")
    return too_many("geoms that may touch", solid, MAX_GEOMS, "use a height field for terrain")


def obstacles(model: Any) -> list[str]:
    """All but those of its pairs of geoms."""
    found = [
        *too_many("degrees of freedom", model.nv, MAX_DOFS, "remove joints"),
        *too_many("bodies", model.nbody - 1, MAX_BODIES, 'try <compiler fusestatic="true"/>'),
        *too_many_geoms(model),
        *too_many("tendons", model.ntendon, MAX_TENDONS, "remove some"),
        *too_many("equality constraints", model.neq, MAX_EQUALITIES, "remove some"),
        *["its model has no joint (add one)"] * (not model.nv),
    ]
    needs = dict.fromkeys(need for find in _FINDERS for need in find(model))
    return found + [f"its model needs {need} ({remedy})" for need, remedy in needs]


def _of_fields(model: Any) -> _Needs:
    for name, need in REFUSED.items():
        owner = model.opt if name.startswith("opt_") else model
        if np.any(getattr(owner, name.removeprefix("opt_"), 0)):
            yield need


def _of_options(model: Any) -> _Needs:
    options = model.opt
    integrator = word(mujoco.mjtIntegrator, options.integrator)
    if integrator not in ("euler", "rk4", "implicitfast"):
        yield f"the {integrator} integrator", 'try integrator="implicitfast"'
    if integrator == "implicitfast" and (options.density or options.viscosity):
        yield "a fluid under implicitfast", 'try integrator="Euler"'
    for kind, flags, allowed, state in (
        (mujoco.mjtDisableBit, options.disableflags, _MAY_BE_OFF, "disable"),
        (mujoco.mjtEnableBit, options.enableflags, _MAY_BE_ON, "enable"),
    ):
        for name, bit in kind.__members__.items():
            if (flag := name.partition("_")[2]) and flags & int(bit) and flag not in allowed:
                yield f'the flag {flag.lower()}="{state}"', "remove it"


def _of_limits(model: Any) -> _Needs:
    for kind, name in (("jnt", "joint"), ("tendon", "tendon")):
        limited, ends, margin = (
            getattr(model, f"{kind}_{k}") for k in ("limited", "range", "margin")
        )
        if (limited & (ends[:, 1] - ends[:, 0] < 2 * margin)).any():
            yield f"a {name} that is within the margins of both its limits", "use a smaller margin"


def _of_actuators(model: Any) -> _Needs:
    for index, (target, reference) in enumerate(model.actuator_trnid):
        through = word(mujoco.mjtTrn, model.actuator_trntype[index])
        turns = through.startswith("joint") and word(mujoco.mjtJoint, model.jnt_type[target])
        if through not in ("joint", "jointinparent", "tendon", "site"):
            yield f"actuators on a {through}", "drive a joint, a tendon or a site"
        elif through == "site" and reference >= 0:
            yield "actuators with a refsite", "drive the joints"
        elif through == "jointinparent" and turns in ("ball", "free"):
            yield f"jointinparent on a {turns} joint", "use joint"
        elif turns == "ball" and model.actuator_biasprm[index, 1]:
            yield "a position servo on a ball joint", "use a motor, or three hinges"
        kinds = {
            word(mujoco.mjtGain, model.actuator_gaintype[index]),
            word(mujoco.mjtBias, model.actuator_biastype[index]),
            word(mujoco.mjtDyn, model.actuator_dyntype[index]),
        }
        for kind in sorted(kinds - _ACTUATORS):
            yield f"{kind} actuators", "use motors, servos or filters"


def _of_tendons(model: Any) -> _Needs:
    kinds = [word(mujoco.mjtWrap, each) for each in model.wrap_type]
    remedy = "lead it through sites"
    for kind in sorted(set(kinds) - {"joint", "site", "pulley", "sphere", "cylinder"}):
        yield f"a tendon on a {kind}", remedy
    wraps = [place for place, kind in enumerate(kinds) if kind in ("sphere", "cylinder")]
    if any(place + 1 in wraps for place in wraps):
        yield "a tendon from one cylinder straight to another", "put a site between them"
    if sided := [place for place in wraps if model.wrap_prm[place] >= 0]:
        mujoco.mj_kinematics(model, data := mujoco.MjData(model))
        geoms, sites = model.wrap_objid[sided], model.wrap_prm[sided].round().astype(int)
        apart = np.linalg.norm(data.geom_xpos[geoms] - data.site_xpos[sites], axis=1)
        if (apart < model.geom_size[geoms, 0]).any():
            yield "a tendon whose sidesite is inside its geom", remedy


def _of_equalities(model: Any) -> _Needs:
    kinds = {word(mujoco.mjtEq, each) for each in model.eq_type}
    for kind in sorted(kinds - {"joint", "tendon", "connect", "weld"}):
        yield f"a {kind} equality", "remove it"


_FINDERS = _of_options, _of_fields, _of_limits, _of_actuators, _of_tendons, _of_equalities
