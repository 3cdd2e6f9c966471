"""`mtrl view` with a mock of MuJoCo's window, and what makes robots quick to draw."""

import contextlib
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from PIL import Image

import mtrl
from mtrl.policies import view
from mtrl_envs import Model
from mtrl_envs.bodies import graphics

mujoco = pytest.importorskip("mujoco")
UP, LEFT, END, SPACE = 265, 263, 269, 32
SLED = """<mujoco><option timestep="0.01"/><worldbody><light pos="0 0 3"/><body>
<joint name="x" type="slide" axis="1 0 0"/><geom size="0.1" mass="1" rgba="1 0 0 1"/></body>
</worldbody><actuator><velocity joint="x" kv="50" ctrlrange="-1 1"/></actuator></mujoco>"""
QUICK = "--no-compiled --hidden none --budget 4 --workers 1 --out run"


@pytest.fixture
def sled():
    from mtrl_envs import Body

    class Sled(Model):
        command = None
        body = Body(mujoco.MjModel.from_xml_string(SLED), steps=10)
        action_space = body.action_space

        def start(self, rng):
            return self.body.start()

        def step(self, state, action):
            return self.body.step(state, [self.command[0] if self.command else -1])

        def reward(self, state, action, after):
            return 1

    Sled.register("Sled-v0", max_episode_steps=4)
    yield Sled
    del gymnasium.registry["Sled-v0"]


@pytest.fixture
def window(monkeypatch):
    """It closes after six frames, and has a clock that only sleeping moves."""
    seen = SimpleNamespace(frames=[], keys={}, now=0.0, closed=False)

    def launch(model, data, key_callback, **_):
        def sync():
            seen.frames.append([seen.now, *data.qpos, *data.qvel])
            for key in seen.keys.get(len(seen.frames), ()):
                key_callback(key)

        return SimpleNamespace(
            cam=mujoco.MjvCamera(),
            lock=contextlib.nullcontext,
            sync=sync,
            is_running=lambda: len(seen.frames) < 6,
            close=lambda: setattr(seen, "closed", True),
        )

    def sleep(seconds):
        seen.now += seconds

    monkeypatch.setenv("DISPLAY", "mock")
    monkeypatch.setattr("glfw.init", lambda: True)
    monkeypatch.setattr("mujoco.viewer.launch_passive", launch)
    monkeypatch.setattr(view, "time", SimpleNamespace(monotonic=lambda: seen.now, sleep=sleep))
    return seen


def test_keys_steer_a_body_in_real_time_and_episodes_restart(sled, window, cli):
    cli(f"train --env Sled-v0 {QUICK}")
    window.keys = {2: [UP, UP, UP, LEFT, END, ord("Q")], 5: [SPACE]}
    said = cli("view run").out
    times, places, speeds = np.transpose(window.frames)
    assert times == pytest.approx(0.1 * np.arange(6))
    assert speeds == pytest.approx([0, -1, 0.3, 0.3, 0, 0], abs=0.01)
    assert places[4] == 0 and window.closed
    assert "forward 0.3 m/s, sideways -0.1 m/s, turn 0.2 rad/s" in said
    assert "Space: stop" in said and "Episode 0: 4 steps, return 4" in said


def test_gymnasiums_robots_move_as_in_a_plain_loop(window, cli):
    cli(f"train --env Reacher-v5 --vary damping_scale=1,3 --horizon 9 --threshold 0 {QUICK}")
    window.keys = {1: [UP]}
    assert "Command" not in cli("view run --task 1 --seed 5").out
    env, policy = gymnasium.make("Reacher-v5"), mtrl.load_policy("run", 1)
    env.unwrapped.model.dof_damping *= 3
    seen = env.reset(seed=5)[0]
    for _, *state in window.frames:
        assert state == pytest.approx(env.unwrapped.state_vector(), abs=1e-5)
        seen = env.step(policy.act(seen))[0]
    assert "at most 1" in cli("view run --task 2", 2).err


def test_what_cannot_be_viewed_points_to_films(window, cli, monkeypatch):
    cli("train --poles 0.1 --budget 20 --out run")
    assert "no MuJoCo robot; `mtrl render`" in cli("view run", 2).err
    monkeypatch.setattr("sys.platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    (line,) = cli("view run", 2).err.splitlines()
    assert "no display" in line and "mtrl render" in line


def test_without_a_gpu_a_mesh_keeps_its_volume_with_far_fewer_faces(monkeypatch):
    from mtrl_envs.bodies.drawing import for_drawing

    points = np.random.default_rng(0).normal(size=(4000, 3))
    points *= 0.1 / np.linalg.norm(points, axis=1, keepdims=True)
    model = mujoco.MjModel.from_xml_string(
        f'<mujoco><asset><mesh name="ball" vertex="{" ".join(map(str, points.flat))}"/></asset>'
        '<worldbody><body><freejoint/><geom size="1"/><geom type="mesh" mesh="ball"/></body>'
        "</worldbody></mujoco>"
    )
    monkeypatch.setattr(graphics, "draws_slowly", lambda: True)
    shown = for_drawing(model)
    corners = shown.mesh_vert[shown.mesh_face[: shown.mesh_facenum[0]]]
    assert np.linalg.det(corners).sum() / 6 == pytest.approx(4 / 3 * np.pi * 0.1**3, rel=0.05)
    assert len(corners) < model.mesh_facenum[0] / 4
    monkeypatch.setattr(graphics, "draws_slowly", lambda: False)
    assert for_drawing(model).mesh_facenum == model.mesh_facenum


@pytest.mark.parametrize(("slow", "size"), [(True, (400, 54)), (False, (1200, 108))])
def test_a_robot_with_ranges_gets_one_panel_where_drawing_is_slow(
    slow, size, sled, cli, monkeypatch
):
    drawn = []
    sled.draw = lambda *_: drawn.append(1) or np.full((30, 400, 3), 9, np.uint8)
    monkeypatch.setattr(graphics, "draws_slowly", lambda: slow)
    cli(f"train --env Sled-v0 --vary mass_scale=1..2 {QUICK}")
    with Image.open(mtrl.render("run", steps=4)) as film:
        assert film.size == size
    assert len(drawn) == 2 * (1 if slow else 6)  # a GIF has every other of 50 steps a second


def test_a_body_is_drawn_with_no_display_and_nothing_set(sled, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "MUJOCO_GL"):
        monkeypatch.delenv(name, raising=False)
    if not graphics.backend():
        pytest.skip("there is neither OSMesa nor EGL")
    red, green, _ = sled().draw(np.zeros(2))[170, 240]
    assert red > 50 and red > 3 * int(green)
