"""Writes version-N.zip and version-N-kinds.zip beside this file, with the mtrl that is imported.

Run it once for each format version, with the last release that writes that version.
"""

import contextlib
import json
import shlex
import sys
import tempfile
import zipfile
from pathlib import Path

import gymnasium
import numpy as np

import mtrl
from mtrl.basics.files import FORMAT_VERSION
from mtrl.cli.main import run

OWN_CODE = '''"""A model and the controller of the stored runs."""

import torch
from gymnasium.spaces import Box

from mtrl_envs import Model


class Sledge(Model):
    mass = 1.0
    action_space = Box(-1, 1, (1,))

    def start(self, rng):
        return rng.uniform(-1, 1), 0

    def step(self, state, action):
        return state[0] + 0.1 * state[1], state[1] + 0.1 * action[0] / self.mass

    def reward(self, state, action, after):
        return 1 - abs(after[0])

    def succeeded(self, state):
        return abs(state[0]) < 0.02


class Network(torch.nn.Sequential):
    def __init__(self, inputs, outputs):
        super().__init__(torch.nn.Linear(inputs, 2), torch.nn.ELU(), torch.nn.Linear(2, outputs))


Sledge.register("StoredSledge-v0", max_episode_steps=40)
'''
OWN_BODY = '''"""Apart from the other code, which needs no MuJoCo."""

from mtrl_envs import Body, Model


class Arm(Model):
    body = Body("arm.xml", steps=2)
    action_space = body.action_space
    payload = 0.0

    def adjust(self, model):
        model.body("arm").mass += self.payload

    def start(self, rng):
        return self.body.start(rng, noise=0.3)

    def step(self, state, action):
        return self.body.step(state, action)

    def reward(self, state, action, after):
        return 1 - abs(after[0] - 0.5)


Arm.register("StoredArm-v0", max_episode_steps=20)
'''
ARM = """<mujoco>
  <option timestep="0.01"/>
  <worldbody>
    <body name="arm">
      <joint name="shoulder" axis="0 1 0" damping="0.05"/>
      <geom type="capsule" size="0.02" fromto="0 0 0 0 0 -0.3"/>
    </body>
  </worldbody>
  <actuator><motor joint="shoulder" ctrlrange="-1 1"/></actuator>
</mujoco>
"""
FILES = {
    "stored_code.py": OWN_CODE,
    "stored_arm.py": OWN_BODY,
    "arm.xml": ARM,
    "tasks.csv": "name,g,m,threshold\nlight,9.81,0.8,-1\nmoon,1.62,1..1.5,\n",
}

PENDULUM = "--env Pendulum-v1 --horizon 20 --hidden 3"
CART = "--env CartPole-v1 --vary length=0.5,1.0 --horizon 30 --hidden 2"
SLEDGE = "--env stored_code:StoredSledge-v0 --hidden 2"
POLES = "--horizon 100 --hidden 2"
COMMANDS = {
    "poles": f"train --poles 0.5,0.7 {POLES}",
    "random-starts": f"train --poles 0.3,0.5 --start-angle 2 {POLES}",
    "pole-range": f"train --poles 0.1..0.3 {POLES}",
    "stones": "train --poles 0.1,0.7 --horizon 60 --hidden 2 --stepping-stones",
    "poles-by-id": f"train --env mtrl_envs:DoubleCartPole-v0 --vary gravity=9.0,10.0 {POLES}",
    "pendulum": "train --env Pendulum-v1 --vary g=8,12 --horizon 160 --hidden 3",
    "warm": f"train {PENDULUM} --vary g=9,11 --init-from pendulum",
    "narrowed": f"train {PENDULUM} --vary g=8,12 --solver mfea --set population=6",
    "ranges": f"train {PENDULUM} --vary g=6..9,9..12 --keyword m=0.9..1.1",
    "delay-and-noise": f"train {PENDULUM} --vary action_delay=0..2 "
    "--keyword observation_noise=0.01,0.01,0.1",
    "change-cost": f"train {PENDULUM} --change-cost 2",
    "table": f"train {PENDULUM} --tasks-from tasks.csv",
    "recurrent": f"train {PENDULUM} --controller recurrent",
    "module": "train --env Pendulum-v1 --horizon 20 --controller stored_code:Network",
    "discrete": f"train {CART} --threshold 31",
    "uncompiled": f"train {CART} --threshold 31 --horizon 12 --no-compiled",
    "keep-going": f"train {CART} --threshold 12 --keep-going",
    "success-at-end": f"train {SLEDGE} --vary mass=1,2 --success-at-end",
    "robot": "train --env InvertedPendulum-v5 --vary gravity=8,12 --horizon 20 --steps 4000",
    "body": "train --env stored_arm:StoredArm-v0 --vary payload=0,0.2 --hidden 2",
    "gym-study": f"study {CART} --threshold 31 --seeds 1 --with-controls",
    "suite": "bench cec17-mtso --problems 1 --solver mfde --set population=6",
    "fronts": "bench cec19-matmo --problems 1 --tasks 2 --solver mfea --set population=6",
}


def command(line: str) -> None:
    if run([*shlex.split(line), "--workers", "1"]):
        sys.exit(f"this failed: mtrl {line}")


def make_study() -> None:
    command(
        "study --poles 0.3 --horizon 200 --hidden 2 --solvers all --set population=12 "
        "--seeds 1 --budget 120 --out ."
    )


def make_kinds() -> None:
    for name, text in FILES.items():
        Path(name).write_text(text)
    sys.path.insert(0, str(Path.cwd()))
    for name, line in COMMANDS.items():
        command(f"{line} --out {name}" + " --budget 300" * ("--steps" not in line))
    Path("tasks.csv").unlink()  # the run must not need it again

    def factory(g: float) -> gymnasium.Env:
        return gymnasium.make("Pendulum-v1", g=g)

    of_objects = {
        "factory": mtrl.gym_family(factory, {"g": [8.0, 9.0]}, horizon=10, hidden=2, name="lambda"),
        "function": mtrl.Problem([mtrl.FunctionTask(np.linalg.norm, [-1, -1], [2, 2], noisy=True)]),
    }
    for name, problem in of_objects.items():
        mtrl.train(problem, budget=300, workers=1, out=name)

    def interrupt(result: mtrl.Result) -> bool:
        return result.evaluations >= 200

    unfinished = {
        "unfinished": mtrl.gym_family("Pendulum-v1", {"g": [8, 12]}, horizon=160, hidden=3),
        "unfinished-poles": mtrl.double_pole([0.5], horizon=100, hidden=2, start_angle=2),
    }
    for name, problem in unfinished.items():
        mtrl.train(problem, budget=400, workers=1, out=name, callback=interrupt)
        for ending in ("result.safetensors", "results.csv"):  # as after a crash
            Path(name, ending).unlink(missing_ok=True)

    actions = {}
    for folder in sorted(Path().glob("*/policies")):
        policy = mtrl.load_policy(folder.parent)
        seen = np.linspace(-0.1, 0.2, np.prod(policy.observation_shape))
        acted = [policy.act(sign * seen) for sign in (1, -1, 1)]  # the third shows a memory
        actions[folder.parent.name] = np.array(acted).tolist()
    Path("actions.json").write_text(json.dumps(actions))


def pack(archive: Path) -> None:
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as packed:
        for path in sorted(Path().rglob("*")):
            made_anew = {"report", "tensorboard", "__pycache__"} & set(path.parts)
            if path.is_file() and not made_anew and not path.name.startswith("."):
                assert bytes(Path.cwd()) not in path.read_bytes(), f"{path} says where it was made"
                packed.write(path)


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    for suffix, make in (("", make_study), ("-kinds", make_kinds)):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            make()
            pack(here / f"version-{FORMAT_VERSION}{suffix}.zip")
