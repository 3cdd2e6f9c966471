"""Small robots with everything that is supported. `MTRL_ROBOTS=200` draws that many."""

import os

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

mujoco = pytest.importorskip("mujoco")

from mtrl_envs.bodies import readings  # noqa: E402

ROOTS = {
    "free": "<freejoint/>",
    "planar": '<joint type="slide" axis="1 0 0"/><joint type="slide"/><joint axis="0 1 0"/>',
    "fixed": "",
}


def numbers(*values):
    return " ".join(f"{each:.4f}" for each in np.hstack(values))


def robot_xml(rng, integrator, root, links):
    def maybe(text, chance=0.5):
        return text if rng.random() < chance else ""

    def softness(suffix=""):
        direct = numbers(-rng.uniform(500, 3000), -rng.uniform(30, 80))
        solref = numbers(rng.uniform(0.001, 0.05), rng.uniform(0.7, 1.3))
        solimp = numbers(np.sort(rng.uniform(0.5, 0.98, 2)), rng.uniform([1e-3, 0.2], [0.02, 0.8]))
        return maybe(f'solref{suffix}="{maybe(direct, 0.2) or solref}"') + maybe(
            f' solimp{suffix}="{solimp} {rng.choice([1, 2, 2.5, 3])}"'
        )

    def surface():
        friction = numbers(rng.uniform([0.3, 0.005, 0.001], [1.5, 0.05, 0.01]) * grip)
        return (
            f'condim="{rng.choice([1, 3, 3, 4, 6])}" friction="{friction}" {softness()} '
            + maybe('margin="0.004" ')
            + maybe('gap="0.002" ', 0.2)
            + maybe('priority="1"', 0.2)
        )

    def joint(name, kind, axis):
        actuators.append(maybe(actuator(f'joint="{name}"'), 0.8))
        hinges.append(name)
        return (
            f'<joint name="{name}" type="{kind}" axis="{numbers(axis)}" armature="0.02" '
            + maybe(f'pos="{numbers(rng.uniform(-0.05, 0.05, 3))}" ')
            + maybe(f'range="-0.2 0.3" {softness("limit")} ' + maybe('margin="0.02" '))
            + maybe('stiffness="8" springref="0.1" ')
            + maybe('ref="0.05" ')
            + maybe(f'damping="{rng.uniform(0, 2):.3f}" ')
            + maybe(f'frictionloss="{rng.uniform(0, 1):.3f}" {softness("friction")} ', 0.4)
            + maybe('actuatorfrcrange="-2 1.5" ', 0.3)
            + maybe('actuatorgravcomp="true" ', 0.3)
            + "/>"
        )

    def ball_joint(name):
        actuators.append(maybe(f'<motor joint="{name}" gear="{numbers(rng.normal(size=3))}"/>'))
        limit = maybe(f'range="0 0.4" {softness("limit")}')
        more = maybe('stiffness="3" ') + maybe('damping="0.3" ') + maybe('frictionloss="0.1"', 0.3)
        return f'<joint name="{name}" type="ball" pos="0.02 0 0" armature="0.02" {limit} {more}/>'

    def actuator(target):
        kind = rng.choice(
            [
                'motor gear="3"',
                'position kp="10" kv="0.5"',
                'velocity kv="0.7" gear="-1.5"',
                'general gaintype="affine" gainprm="2 0.5 -0.1"',
                'general biastype="affine" biasprm="0.2 -1 -0.3"',
                'intvelocity kp="5" actrange="-0.1 0.1"',
                'position kp="10" kv="0.2" timeconst="0.02"',
                'general dyntype="filter" dynprm="0.03" actearly="true" gaintype="affine" '
                'gainprm="2 0 -0.1"',
            ]
        )
        limits = maybe('ctrlrange="-1 0.8" ') + maybe('forcerange="-1.5 2"')
        return f"<{kind} {target} {limits}/>"

    def tendon(name):
        first, second = (f'<site site="s{each}"/>' for each in rng.choice(links, 2, replace=False))
        side = maybe('sidesite="side"')
        path = first + maybe(f'<geom geom="drum" {side}/>') + '<site site="hook"/>' + second
        path += maybe(f'<pulley divisor="2"/>{first}<site site="hook"/>', 0.3)
        kind, ends = "spatial", maybe('springlength="0 0.6" ', 0.3) + maybe('range="0 1.1" ')
        if hinges and rng.random() < 0.5:
            kind, ends = "fixed", maybe('springlength="-0.1 0.1" ') + maybe('range="-0.1 0.2" ')
            chosen = dict.fromkeys(rng.choice(hinges, 2))
            path = "".join(f'<joint joint="{j}" coef="{rng.normal():.2f}"/>' for j in chosen)
            equalities.append(maybe(f'<tendon tendon1="{name}" {softness()}/>', 0.2))
        actuators.append(maybe(actuator(f'tendon="{name}"')))
        more = 'stiffness="20" ' + maybe('damping="1.5" ') + maybe('frictionloss="0.5"', 0.3)
        return f'<{kind} name="{name}" {ends} {softness("limit")} {more}>{path}</{kind}>'

    def equality():
        first, second = rng.choice(links, 2, replace=False)
        bodies = f'body1="b{first}" ' + maybe(f'body2="b{second}" ', 0.7)
        kinds = [f'connect {bodies} anchor="0.1 0 0.05"', f'weld {bodies} torquescale="0.5"']
        kinds = kinds * (root != "fixed" or "body2" in bodies)
        if len(hinges) > 1:
            kinds.append(f'joint joint1="{hinges[0]}" joint2="{hinges[-1]}" polycoef="0 0.5 1 0 2"')
        return f"<{rng.choice(kinds)} {softness()}/>" if kinds else ""

    def joints(index):
        if not index:
            return ROOTS[root]
        if rng.random() < 0.2:
            return ball_joint(f"j{index}")
        axes = [np.eye(3)[rng.integers(3)], rng.normal(size=3)]
        return "".join(
            joint(f"j{index}{n}", rng.choice(["hinge", "hinge", "slide"]), axes[n - 1])
            for n in range(rng.choice([0, 1, 1, 2]) if index > 1 else 1)
        )

    def place(reach):
        turn = maybe(f'quat="{numbers(rng.normal(size=4))}"', 0.7)
        return f'pos="{numbers(rng.uniform(-reach, reach, 3))}" {turn}'

    def body(index):
        kind = rng.choice(["sphere", "capsule", "box", *["cylinder", "ellipsoid", "mesh"] * flat])
        size = 'mesh="rock"' if kind == "mesh" else f'size="{numbers(rng.uniform(0.05, 0.1, 3))}"'
        apart = 'contype="2" conaffinity="0"' * (kind in ("cylinder", "ellipsoid", "mesh"))
        own = f'{joints(index)}<geom type="{kind}" {size} {place(0.05)} {surface()} {apart}/>'
        inside = "".join(body(child) for child in range(1, links) if parents[child] == index)
        where = (place(0.2) if index else 'pos="0 0 0.25"') + maybe(' gravcomp="0.6"', 0.3)
        site = f'<site name="s{index}" pos="0.1 0 0"/>'
        return f'<body name="b{index}" {where}>{own}{site}{inside}</body>'

    actuators, hinges, equalities = [], [], []
    parents = [rng.integers(max(1, index)) for index in range(links)]
    flat, grip = bool(rng.random() < 0.8), rng.choice([1, 1, 0.3, 0.05])
    options = maybe('density="50" viscosity="0.05" wind="1 0.5 0" ') * (
        integrator != "implicitfast"
    )
    options += maybe('impratio="3" ') + maybe('gravity="1 0.5 -7" ') + maybe('cone="elliptic"')
    flags = [maybe(f'{each}="disable"', 0.2) for each in ("eulerdamp", "filterparent", "clampctrl")]
    ground = 'type="plane" size="1 1 1"' if flat else 'type="hfield" hfield="hills" pos="0 0 -0.1"'
    slope = maybe('euler="0.1 0.2 0.3"')
    world = f'<geom {ground} conaffinity="3" {slope} {surface()}/>{body(0)}'
    shape = rng.choice(["sphere", "box"])
    loose = f'<geom type="{shape}" size="0.08 0.05 0.06" pos="0.01 0 0" {surface()}/>'
    world += maybe(f'<body pos="0.1 0.1 0.6"><freejoint/>{loose}</body>', 0.3)
    post = rng.choice(["capsule", "box"])
    world += maybe(f'<geom type="{post}" size="0.05 0.3 0.1" pos="0.3 0 0" {surface()}/>', 0.3)
    drum = f'type="{rng.choice(["sphere", "cylinder"])}" size="0.08 0.2" euler="1.5 0 0"'
    world += f'<geom name="drum" {drum} pos="0.1 0 0.55" contype="0" conaffinity="0"/>'
    world += '<site name="hook" pos="0.1 0.02 0.75"/><site name="side" pos="0.3 0.1 0.55"/>'
    tendons = tendon("t") if rng.random() < 0.6 else ""
    actuators.append(maybe('<motor site="s0" gear="1 0 2 0 0.2 0"/>', 0.3))
    return f"""<mujoco><compiler angle="radian"/>
    <option timestep="0.004" integrator="{integrator}" tolerance="0" ccd_tolerance="1e-10"
      ccd_iterations="200" {options}><flag {" ".join(flags)}/></option>
    <asset><mesh name="rock" vertex="{numbers(rng.normal(0, 0.05, 60))}"/>
      <hfield name="hills" nrow="9" ncol="8" size="1.5 1.5 0.15 1"
        elevation="{numbers(rng.random(72))}"/></asset>
    <worldbody>{world}</worldbody><tendon>{tendons}</tendon>
    <equality>{"".join(equalities)}{maybe(equality(), 0.4)}</equality>
    <actuator>{"".join(actuators)}</actuator></mujoco>"""


def is_skewered(model, qpos):
    """Whether a capsule's very axis is inside a box, where our contacts are not MuJoCo's."""
    data, kinds = mujoco.MjData(model), mujoco.mjtGeom
    data.qpos = qpos
    mujoco.mj_fwdPosition(model, data)
    pairs, radii = model.geom_type[data.contact.geom], model.geom_size[data.contact.geom1, 0]
    own = (pairs == [int(kinds.mjGEOM_CAPSULE), int(kinds.mjGEOM_BOX)]).all(axis=1)
    return (own & (data.contact.dist < -0.9 * radii)).any()


# Shrinking would compile for minutes.
@settings(max_examples=int(os.environ.get("MTRL_ROBOTS", "8")), phases=[Phase.generate])
@given(
    seed=st.integers(0, 10**6),
    integrator=st.sampled_from(["Euler", "RK4", "implicitfast"]),
    root=st.sampled_from(list(ROOTS)),
    links=st.integers(2, 4),
)
def test_a_drawn_robot_steps_as_in_mujoco(both_steps, tumbling, seed, integrator, root, links):
    xml = robot_xml(np.random.default_rng(seed), integrator, root, links)
    model = mujoco.MjModel.from_xml_string(xml)
    rows, _ = tumbling(model, 300, restart=30)
    assume(abs(rows).max() < 100)
    rows = rows[[not is_skewered(model, row[: model.nq]) for row in rows]]
    assume(len(rows) > 100)
    names = [k for k in readings.NAMES if k != "cfrc_ext" or not (model.neq or model.ntendon)]
    found = both_steps(model, rows, 2, names)
    ours, theirs = found.pop("state")
    assert (abs(ours - theirs).max(axis=1) < 0.005).mean() >= 0.99
    for name, (ours, theirs) in found.items():
        errors = abs(ours - theirs).max(axis=1) / (1 + abs(theirs).max(axis=1))
        assert np.quantile(errors, 0.95) < 0.01, name


SHELL = """<mujoco><option {option}>{flag}</option><worldbody>
<geom name="floor" type="plane" size="1 1 1"/>
<body name="arm" pos="0 0 0.1"><joint name="j" {joint}/><joint type="slide"/><geom name="g" {geom}/>
</body></worldbody>{more}</mujoco>"""


def model_with(**parts):
    usual = {"option": "", "flag": "", "joint": 'axis="0 1 0"', "geom": 'size="0.1"', "more": ""}
    return mujoco.MjModel.from_xml_string(SHELL.format(**usual | parts))


@pytest.mark.parametrize(
    ("more", "touches"),
    [
        ('<pair geom1="floor" geom2="g" friction="0.3 0.9 0.01" condim="4" margin="0.01"/>', True),
        ('<exclude body1="world" body2="arm"/>', False),
    ],
)
def test_listed_and_excluded_pairs(both_steps, tumbling, more, touches):
    model = model_with(more=f"<contact>{more}</contact>")
    rows, contacts = tumbling(model, 100)
    ours, theirs = both_steps(model, rows)["state"]
    assert contacts.any() == touches
    np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_a_step_on_which_mujoco_gives_up_is_not_a_number(both_steps):
    model = model_with(more='<actuator><motor joint="j" gear="1e9"/></actuator>')
    ours, _ = both_steps(model, np.array([[0, 1, 0, 0, 1e3], [0, 1, 0, 0, 1e-9]]))["state"]
    assert np.isfinite(ours).all(axis=1).tolist() == [False, True]


def test_a_real_quadruped(reference, both_steps, tumbling):
    model = mujoco.MjModel.from_xml_path(str(reference / "bodies" / "go1.xml"))
    rows, contacts = tumbling(model, 400, restart=10)
    ours, theirs = both_steps(model, rows, 5)["state"]
    assert (contacts > 0).mean() > 0.3
    assert (abs(ours - theirs).max(axis=1) < 0.005).mean() >= 0.99
