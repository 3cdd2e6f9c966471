"""Small robots with everything that is supported, and models that need more."""

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

mujoco = pytest.importorskip("mujoco")

from mtrl_envs.bodies import readings, support  # noqa: E402
from mtrl_envs.bodies.describing import describe  # noqa: E402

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
        friction = numbers(rng.uniform([0.3, 0.005, 0.001], [1.5, 0.05, 0.01]))
        return (
            f'condim="{rng.choice([1, 3, 3, 4, 6])}" friction="{friction}" {softness()} '
            + maybe('margin="0.004" ')
            + maybe('gap="0.002" ', 0.2)
            + maybe('priority="1"', 0.2)
        )

    def joint(name, kind, axis):
        actuators.append(maybe(actuator(name), 0.8))
        return (
            f'<joint name="{name}" type="{kind}" axis="{numbers(axis)}" armature="0.02" '
            + maybe(f'pos="{numbers(rng.uniform(-0.05, 0.05, 3))}" ')
            + maybe(f'range="-0.2 0.3" {softness("limit")} ' + maybe('margin="0.02" '))
            + maybe('stiffness="8" springref="0.1" ')
            + maybe('ref="0.05" ')
            + maybe(f'damping="{rng.uniform(0, 2):.3f}" ')
            + maybe(f'frictionloss="{rng.uniform(0, 1):.3f}" {softness("friction")} ', 0.4)
            + maybe('actuatorfrcrange="-2 1.5" ', 0.3)
            + "/>"
        )

    def actuator(name):
        kind = rng.choice(
            [
                'motor gear="3"',
                'position kp="10" kv="0.5"',
                'velocity kv="0.7" gear="-1.5"',
                'general gaintype="affine" gainprm="2 0.5 -0.1"',
                'general biastype="affine" biasprm="0.2 -1 -0.3"',
            ]
        )
        limits = maybe('ctrlrange="-1 0.8" ') + maybe('forcerange="-1.5 2"')
        return f'<{kind} joint="{name}" {limits}/>'

    def joints(index):
        if not index:
            return ROOTS[root]
        axes = [np.eye(3)[rng.integers(3)], rng.normal(size=3)]
        return "".join(
            joint(f"j{index}{n}", rng.choice(["hinge", "hinge", "slide"]), axes[n - 1])
            for n in range(rng.choice([0, 1, 1, 2]) if index > 1 else 1)
        )

    def place(reach):
        turn = maybe(f'quat="{numbers(rng.normal(size=4))}"', 0.7)
        return f'pos="{numbers(rng.uniform(-reach, reach, 3))}" {turn}'

    def body(index):
        kind = rng.choice(["sphere", "capsule", "capsule", "box"])
        shape = f'type="{kind}" size="{numbers(rng.uniform(0.05, 0.1, 3))}"'
        only_the_floor = 'contype="2" conaffinity="0"' * (kind == "box")
        own = f"{joints(index)}<geom {shape} {place(0.05)} {surface()} {only_the_floor}/>"
        inside = "".join(body(child) for child in range(1, links) if parents[child] == index)
        where = place(0.13) if index else 'pos="0 0 0.2"'
        return f'<body {where}>{own}<site pos="0.1 0 0"/>{inside}</body>'

    actuators, parents = [], [rng.integers(max(1, index)) for index in range(links)]
    explicit = integrator != "implicitfast"
    options = maybe('density="50" viscosity="0.05" wind="1 0.5 0" ') * explicit
    options += maybe('impratio="3" ') + maybe('gravity="1 0.5 -7"')
    flags = [maybe(f'{each}="disable"', 0.2) for each in ("eulerdamp", "filterparent", "clampctrl")]
    slope = maybe('euler="0.1 0.2 0.3"')
    floor = f'<geom type="plane" size="1 1 1" conaffinity="3" {slope} {surface()}/>'
    ball = f'<body pos="0.1 0.1 0.5"><freejoint/><geom size="0.08" {surface()}/></body>'
    post = f'<geom type="capsule" size="0.05 0.3" pos="0.3 0 0" {surface()}/>'
    return f"""<mujoco><compiler angle="radian"/>
    <option timestep="0.004" integrator="{integrator}" tolerance="0" {options}>
      <flag {" ".join(flags)}/></option>
    <worldbody>{floor}{maybe(post, 0.3)}{body(0)}{maybe(ball, 0.3) * explicit}</worldbody>
    <actuator>{"".join(actuators)}</actuator></mujoco>"""


@settings(max_examples=8, phases=[Phase.generate])  # shrinking would compile for minutes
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
    found = both_steps(model, rows, 2, readings.NAMES)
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
    ("parts", "need"),
    [
        ({"joint": 'type="ball"'}, "ball joints"),
        ({"geom": 'type="cylinder" size="0.1 0.1"'}, "a plane of world and a cylinder of arm"),
        ({"option": 'cone="elliptic"'}, "elliptic friction"),
        ({"option": 'integrator="implicit"'}, "the implicit integrator"),
        ({"option": 'integrator="implicitfast" density="1"'}, "a fluid under implicitfast"),
        ({"option": 'noslip_iterations="3"'}, "noslip"),
        ({"flag": '<flag override="enable"/>'}, 'override="enable"'),
        ({"more": '<equality><joint joint1="j"/></equality>'}, "equality constraints"),
        ({"more": '<actuator><intvelocity joint="j" actrange="0 1"/></actuator>'}, "a state"),
        (
            {"more": '<tendon><fixed stiffness="1"><joint joint="j" coef="1"/></fixed></tendon>'},
            "tendons",
        ),
    ],
)
def test_what_is_not_supported_is_named(parts, need):
    with pytest.raises(support.Unsupported, match=need):
        describe(model_with(**parts))


def test_a_model_past_the_size_is_refused():
    body = '<body pos="{} 0 0"><freejoint/><geom size="0.1"/></body>'
    bodies = "".join(map(body.format, range(support.MAX_DOFS // 6 + 1)))
    model = mujoco.MjModel.from_xml_string(f"<mujoco><worldbody>{bodies}</worldbody></mujoco>")
    with pytest.raises(support.Unsupported, match="54 degrees of freedom, over the limit of 48"):
        describe(model)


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
