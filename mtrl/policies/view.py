"""A policy, live in MuJoCo's viewer."""

import contextlib
import itertools
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mtrl.basics.errors import InputError
from mtrl.basics.text import number, printable
from mtrl.controllers.actor import Actor
from mtrl.controllers.saved import read_policies
from mtrl.policies.scenes import Scene, has_robot
from mtrl.policies.steering import KEYS, Steering
from mtrl.policies.trained import Player, control_tasks, own_player
from mtrl.tasks.gym import outcomes
from mtrl.tasks.gym.failures import Watch
from mtrl_solvers.validation import whole_number

_FRAME_SECONDS, _MOST_BEHIND, _CLOSING_SECONDS = 1 / 60, 0.1, 10


def view(directory: Path, task: int, seed: int, say: Callable[[str], None]) -> None:
    """Until the window is closed. A task with ranges is shown at their middle."""
    whole_number("seed", seed)
    policies = read_policies(directory)
    whole_number("task", task, 0, len(policies) - 1)
    with control_tasks(directory, None) as tasks:
        player = own_player(tasks[task], task, policies)[1]
        with contextlib.closing(player.task.make_env()) as env:
            if not has_robot(core := env.unwrapped):
                raise InputError(f"{player.task.name!r} is no MuJoCo robot; `mtrl render` films it")
            steps = _steps(env, player, seed, say)
            next(steps)
            scene, steering = Scene(core), Steering(core)
            with _window(scene, steering.press) as viewer:
                say(f"Task {task}: {printable(player.task.name)}. Close the window to end.")
                if steering.possible:
                    say(f"{KEYS}\n{steering}")
                for wants_frame in _in_real_time(scene.dt):
                    if not viewer.is_running():
                        break
                    if wants_frame:
                        with viewer.lock():
                            scene.follow()
                        viewer.sync()
                    if steering.apply():
                        say(str(steering))
                    next(steps)


def _steps(env: Any, player: Player, seed: int, say: Callable[[str], None]) -> Iterator[None]:
    """Episode after episode. It pauses in each state that can be shown."""
    actor = Actor(player.task.controller, player.task.adapter, env.observation_space)
    for episode in itertools.count():
        observation, act = env.reset(seed=seed + episode)[0], actor.begin(player.weights)
        watch, total, steps, over = Watch(env), 0.0, 0, False
        while not over:
            yield
            observation, reward, terminated, truncated, _ = env.step(act(observation))
            total, steps = total + outcomes.number(reward), steps + 1
            over = terminated or truncated or watch.failed(observation, total)
        say(f"Episode {episode}: {steps:,} steps, return {number(total) or 'NaN'}")


def _in_real_time(dt: float) -> Iterator[bool]:
    """Waits for each step, and says whether it gets a frame. A long hold-up is not made up for."""
    due, steps_of_a_frame = time.monotonic(), max(1, round(_FRAME_SECONDS / dt))
    for step in itertools.count():
        yield step % steps_of_a_frame == 0
        now = time.monotonic()
        due = max(due + dt, now - _MOST_BEHIND)
        time.sleep(max(0.0, due - now))


@contextlib.contextmanager
def _window(scene: Scene, on_key: Callable[[int], None]) -> Iterator[Any]:
    import mujoco.viewer

    from mtrl_envs.bodies.drawing import aim

    _check_display()
    scene.follow()
    before = set(threading.enumerate())
    try:
        viewer = mujoco.viewer.launch_passive(
            scene.model, scene.data, key_callback=on_key, show_left_ui=False, show_right_ui=False
        )
    except RuntimeError as error:
        hint = "; try `mjpython -m mtrl view`" * ("mjpython" in str(error))
        raise InputError(f"cannot open MuJoCo's viewer: {error}{hint}") from None
    own = set(threading.enumerate()) - before
    try:
        with viewer.lock():
            viewer.cam.trackbodyid = aim(viewer.cam, scene.model)
            viewer.cam.type = mujoco.mjtCamera.mjCAMERA_TRACKING
        yield viewer
    finally:
        viewer.close()
        for thread in own:  # Python crashes if it ends while the viewer still draws
            thread.join(_CLOSING_SECONDS)


def _check_display() -> None:
    """MuJoCo would wait for ever for its window."""
    import glfw

    with warnings.catch_warnings(action="ignore"):
        if sys.platform == "linux" and not glfw.init():
            raise InputError("the display cannot be opened; `mtrl render` makes a film without one")
