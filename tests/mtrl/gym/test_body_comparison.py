"""The comparison with MuJoCo, on physics that has been made wrong on purpose, and `mtrl check`."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

import mtrl
from mtrl.controllers.policy import to_module

mujoco = pytest.importorskip("mujoco")

from mtrl.tasks.stand_ins import body_comparison  # noqa: E402
from mtrl_envs import Body, Model  # noqa: E402

CRAWLER = (Path(__file__).parents[3] / "examples/crawler.xml").read_text()
SLED = """<mujoco><option gravity="0 0 0" timestep="{}"/><worldbody><body>
<joint name="rail" type="slide" axis="1 0 0"/><geom size=".1" mass="1"/></body></worldbody>
<actuator><motor joint="rail" ctrlrange="-1 1"/></actuator></mujoco>"""


def sled(timestep=0.02):
    """Random pushes leave it within a metre of its start. A steady one takes it 8 m."""

    class Sled(Model):
        body = Body(mujoco.MjModel.from_xml_string(SLED.format(timestep)))
        action_space = body.action_space
        place = 0.0

        def start(self, rng):
            return self.place + rng.uniform(-0.01, 0.01), 0

        def step(self, state, action):
            return self.body.step(state, action)

        def reward(self, state, action, after):
            return after[1]

    return Sled


@pytest.fixture
def hidden_force(monkeypatch):
    """Adds a force to MuJoCo, of which the compiler knows nothing."""
    step = mujoco.mj_step

    def add(force):
        def pushed(model, data, nstep):
            data.qfrc_applied[0] = force(data.qpos[0])
            step(model, data, nstep)

        monkeypatch.setattr(mujoco, "mj_step", pushed)

    return add


def test_a_small_error_is_found_however_short_the_time_step(hidden_force):
    model = sled(timestep=0.002)
    assert mtrl.gym_family(model, horizon=200).tasks[0].compiled
    hidden_force(lambda _: 0.05)  # a ten-thousandth of a metre a second in each step
    problem = mtrl.gym_family(model, horizon=200)
    assert not problem.tasks[0].compiled
    assert "differed from MuJoCo's in 300 of 300 states without contacts" in problem.notes[0]


def test_an_error_that_only_the_trained_policy_reaches_is_found(hidden_force):
    def trained():
        problem = mtrl.gym_family(model, horizon=200)
        assert problem.tasks[0].compiled, problem.notes
        return mtrl.train(problem, steps=20_000, workers=1).tasks[0]

    model = sled()
    with warnings.catch_warnings(action="error"):
        assert trained().held_out_episodes == 20
    hidden_force(lambda place: -0.1 * (3 < place < 4))  # too little to show in the return
    with pytest.warns(UserWarning, match=r"under the trained policy, .* in \d\d of 200 states"):
        assert trained().held_out_episodes == 100


def test_a_map_finds_an_error_between_its_middle_and_its_ends(hidden_force, tmp_path, no_figures):
    problem = mtrl.gym_family(sled(), horizon=200)
    mtrl.train(problem, steps=20_000, workers=1, out=tmp_path)
    hidden_force(lambda place: -0.9 * (102 < place < 106))
    with pytest.warns(UserWarning, match="at place=100, .* the whole map is played in the env"):
        found = mtrl.sweep(tmp_path, {"place": [0, 100, 200, 300, 400]}, problem, episodes=5)
    returns = [point.mean_return for point in found.points]
    assert returns[1] < 0.9 * min(returns[0], *returns[2:])


def test_a_step_that_rounding_decides_is_no_error():
    class Threshold(sled()):
        def start(self, rng):
            return 0.1 + 1e-9, 0

        def step(self, state, action):
            return self.body.step(state, 0 * action)

        def reward(self, state, action, after):
            return 1.0 * (after[0] > 0.1)  # in float32, the two are equal

    assert mtrl.gym_family(Threshold, horizon=20).tasks[0].compiled


@given(st.integers(0, 3000), st.floats(0, 1), st.sampled_from([0.01, 0.001]))
def test_the_chance_of_so_many_differing_steps(steps, share, rate):
    count = int(share**4 * steps)
    expected = binom.sf(count - 1, steps, rate)
    assert body_comparison._chance_of(count, steps, rate) == pytest.approx(expected, abs=1e-9)


def hasty_crawler():
    xml = CRAWLER.replace("<option ", '<option iterations="1" ls_iterations="5" ')

    class Hasty(Model):
        body = Body(mujoco.MjModel.from_xml_string(xml), steps=4)
        action_space = body.action_space

        def start(self, rng):
            return self.body.start(rng, noise=0.1)

        def step(self, state, action):
            return self.body.step(state, action)

        def reward(self, state, action, after):
            return after[11]

    return xml, Hasty


@pytest.mark.filterwarnings("ignore:on .*compiled")
def test_a_file_with_few_iterations_is_compiled_and_scored_as_it_is():
    xml, model = hasty_crawler()
    problem = mtrl.gym_family(model, horizon=8)
    assert problem.tasks[0].compiled
    assert 'iterations="1" ls_iterations="5", but the compiled step solves' in problem.notes[0]
    task = problem.tasks[0]
    weights = np.random.default_rng(0).normal(0, 0.3, (1, task.dimension)).astype(np.float32)
    policy, returns = task.policy(weights[0]), []
    for iterations in (1, 100):
        own = mujoco.MjModel.from_xml_string(xml)
        own.opt.iterations, own.opt.ls_iterations = iterations, max(iterations, 5)
        data, total, act = mujoco.MjData(own), 0.0, to_module(policy).act
        data.qpos = model().start(np.random.default_rng(5))[: own.nq]
        for _ in range(8):
            data.ctrl = act(np.r_[data.qpos, data.qvel])
            mujoco.mj_step(own, data, 4)
            total += data.qvel[0]
        returns.append(total)
    assert abs(returns[0] - returns[1]) > 0.01
    played = [each.play(weights, np.array([[5]])).values[0] for each in (task.for_testing(), task)]
    assert played == pytest.approx(returns, abs=0.002)
    with pytest.warns(UserWarning, match="iterations=.*so their steps differ"):
        mtrl.make_vec(model, 2)


def test_check_gives_the_agreement_and_the_speed(cli):
    Path("robot.xml").write_text(hasty_crawler()[0])
    said = cli("check robot.xml").out
    assert "10 degrees of freedom, 5 bodies and 4 actuators" in said
    assert float(re.search(r"20 ms with contacts, ([\d.]+)% end within 0.005", said)[1]) >= 99
    assert "times as many as mj_step" in said
    assert 'iterations="1"' in said


def test_check_fails_where_the_steps_differ(cli, hidden_force):
    Path("sled.xml").write_text(SLED.format(0.02))
    hidden_force(lambda _: 0.5)
    said = cli("check sled.xml", 1).out
    assert "would train in MuJoCo" in said
    assert " 0% end within 0.005" in said


def test_check_names_every_obstacle(cli):
    options = '<option integrator="implicit" noslip_iterations="2"/>'
    Path("robot.xml").write_text(re.sub("<option .*?/>", options, CRAWLER))
    said = cli("check robot.xml", 1).out
    assert "implicit integrator" in said
    assert "noslip" in said


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("missing.xml", "missing"),
        ("broken.xml", "cannot load"),
        ("sled.xml --keyframe home", "no keyframe 'home'"),
        ("sled.xml --steps 0", "steps is a whole number"),
        ("sled.xml --contacts some", "--contacts"),
    ],
)
def test_check_refuses_what_cannot_be_read(cli, line, cause):
    Path("sled.xml").write_text(SLED.format(0.02))
    Path("broken.xml").write_text("<mujoco><worldbody>")
    said = cli(f"check {line}", 2).err
    assert cause in said
    assert said.count("\n") == 1
