"""What becomes of each field of MuJoCo's model. A test fails when a release adds one."""

import re


def _named(**groups: str) -> frozenset[str]:
    """Each keyword is a prefix, and `_` is none."""
    return frozenset(
        name if prefix == "_" else f"{prefix}_{name}"
        for prefix, names in groups.items()
        for name in names.split()
    )


COMPILED = _named(
    _="qpos0 qpos_spring exclude_signature",
    opt="timestep integrator gravity wind density viscosity cone impratio fricmix solmix "
    "disableflags enableflags",
    body="parentid rootid weldid mocapid jntadr jntnum dofadr dofnum pos quat ipos iquat mass "
    "inertia invweight0 gravcomp",
    jnt="type qposadr dofadr bodyid pos axis stiffness limited range margin solref solimp "
    "actfrclimited actfrcrange actgravcomp",
    dof="bodyid jntid parentid simplenum armature damping frictionloss solref solimp invweight0",
    geom="type bodyid dataid contype conaffinity condim priority solmix solref solimp size rbound "
    "pos quat friction margin gap",
    site="bodyid pos quat",
    mesh="vertadr vertnum vert polyadr polynum polynormal polyvertadr polyvertnum polyvert",
    hfield="adr nrow ncol size data",
    pair="dim geom1 geom2 solref solreffriction solimp margin gap friction",
    eq="type objtype obj1id obj2id active0 solref solimp data",
    tendon="adr num limited range margin solref_lim solimp_lim solref_fri solimp_fri stiffness "
    "damping frictionloss lengthspring length0 invweight0",
    wrap="type objid prm",
    actuator="trntype trnid dyntype gaintype biastype dynprm gainprm biasprm gear actadr actnum "
    "actearly actlimited actrange ctrllimited ctrlrange forcelimited forcerange",
    key="time qpos qvel act ctrl mpos mquat",
)
"""Some values of these are refused all the same, by `support.py`."""

_LINEAR = "use a plain stiffness or damping"
_ON_THE_JOINT = "put it on the joint"
REFUSED = {
    "nflex": ("deformable bodies", "make them of rigid bodies"),
    "nplugin": ("plugins", "remove the <extension>"),
    "nplastic": ("plastic springs", "remove springyield"),
    "opt_noslip_iterations": ("the noslip solver", 'try cone="elliptic" and a larger impratio'),
    "opt_disableactuator": ("disabled groups of actuators", "remove those actuators"),
    "geom_fluid": ("the ellipsoid model of fluids", "remove fluidshape"),
    "geom_adhesion": ("adhesion", "remove it"),
    "pair_adhesion": ("adhesion", "remove it"),
    "geom_surfacevel": ("moving surfaces", "remove surfacevel"),
    "dof_dampingpoly": ("polynomial damping", _LINEAR),
    "tendon_dampingpoly": ("polynomial damping", _LINEAR),
    "jnt_stiffnesspoly": ("polynomial springs", _LINEAR),
    "tendon_stiffnesspoly": ("polynomial springs", _LINEAR),
    "tendon_armature": ("armature on a tendon", _ON_THE_JOINT),
    "tendon_actfrclimited": ("actuatorfrcrange on a tendon", "give its actuators a forcerange"),
    "actuator_damping": ("damping on an actuator", _ON_THE_JOINT),
    "actuator_dampingpoly": ("damping on an actuator", _ON_THE_JOINT),
    "actuator_armature": ("armature on an actuator", _ON_THE_JOINT),
    "actuator_delay": ("delayed actuators", "use the task's own delay"),
}
"""Unless they are 0. Each with what the model then needs, and the remedy."""

_ONLY_WITH_THE_REFUSED = _named(
    _="plugin key_plastic tree_sleep_policy dof_length body_plugin geom_plugin",
    opt="o_friction o_margin o_solimp o_solref noslip_tolerance sdf_initpoints sdf_iterations "
    "sleep_tolerance",
    jnt="plasticadr springyield actuatorid",
    tendon="plasticadr springyield actfrcrange actuatorid",
    actuator="acc0 cranklength length0 lengthrange plugin group history historyadr ctrlspec "
    "ctrladr ctrlnum outadr outnum",
    plugin="attr attradr stateadr statenum",
    mesh="octadr octnum",
    oct="aabb child coeff depth",
    efm0="L L_colind L_rowadr L_rownnz dofid",
    efmC="perm",
)
_HOW_MUJOCO_SOLVES = _named(
    opt="solver jacobian iterations tolerance ls_iterations ls_tolerance ccd_iterations "
    "ccd_tolerance"
)
_FOLLOWS_FROM_THE_COMPILED = _named(
    _="mapD2M mapM2D mapM2M pair_signature site_sameframe",
    **dict.fromkeys(("B", "M", "ten_J"), "colind rowadr rownnz"),
    D="colind diag rowadr rownnz",
    flg="adhesion gravcomp surfacevel",
    body="bvhadr bvhnum contype conaffinity geomadr geomnum margin sameframe simple subtreemass "
    "treeid",
    dof="M0 Madr treeid",
    geom="aabb sameframe",
    bvh="aabb child depth nodeid",
    mesh="bvhadr bvhnum extrema graph graphadr polymap polymapadr polymapnum pos quat scale",
    tendon="treeid treenum type",
    tree="bodyadr bodynum dofadr dofnum",
)
_NOT_PHYSICS = _named(
    _="paths signature stat vis opt opt_magnetic hfield_pathadr",
    **dict.fromkeys(("body", "actuator"), "user"),
    jnt="group user",
    geom="castshadow group matid rgba user",
    site="dataid group matid rgba size type user",
    tendon="group matid rgba user width",
    mesh="face faceadr facenormal facenum facetexcoord normal normaladr normalnum pathadr texcoord "
    "texcoordadr texcoordnum",
)
_WHOLE_FAMILIES = re.compile(r"flex|(cam|light|skin|tex|text|mat|sensor|numeric|tuple)_|n[a-zA-Z]")
"""Flexes, what only shows or measures, names, and the counts of parts."""


def is_known(name: str) -> bool:
    """An option is named as `opt_timestep`."""
    others = _ONLY_WITH_THE_REFUSED, _HOW_MUJOCO_SOLVES, _FOLLOWS_FROM_THE_COMPILED, _NOT_PHYSICS
    listed = any(name in group for group in (COMPILED, REFUSED, *others))
    return listed or bool(_WHOLE_FAMILIES.match(name))
