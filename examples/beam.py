"""A ball on a beam, trained with noise and delay, and exported to C.

python examples/beam.py [DIRECTORY [STEPS]]
"""

import sys

import numpy as np
from gymnasium.spaces import Box

import mtrl
from mtrl_envs import Model, maths


class Beam(Model):
    lag, dt = 0.1, 0.02  # s
    action_space = Box(-0.25, 0.25, (1,))
    observation_names = "error (m)", "speed (m/s)", "angle (rad)", "integral (m s)"
    action_names = ("commanded angle (rad)",)

    def start(self, rng):
        place, goal = rng.uniform(-0.2, 0.2, 2)
        return place, 0, 0, 0, goal, rng.uniform(-0.02, 0.02)  # the last is the slant

    def step(self, state, action):
        place, speed, angle, integral, goal, slant = state
        angle += self.dt * (action[0] - angle) / self.lag
        speed += self.dt * 7 * np.sin(angle + slant)
        place += self.dt * speed
        integral = maths.clip(integral + self.dt * (place - goal), -0.2, 0.2)
        return place, speed, angle, integral, goal, slant

    def observe(self, state):
        place, speed, angle, integral, goal, _ = state
        return place - goal, speed, angle, integral

    def reward(self, state, action, after):
        error = after[0] - after[4]
        return 1 / (1 + 100 * error**2 + 10 * action[0] ** 2)

    def ended(self, state):
        return abs(state[0]) > 0.5

    def succeeded(self, state):
        return abs(state[0] - state[4]) < 0.005


Beam.register("Beam-v0", max_episode_steps=250)

if __name__ == "__main__":
    out = sys.argv[1] if len(sys.argv) > 1 else "runs/beam"
    steps = sys.argv[2] if len(sys.argv) > 2 else None
    problem = mtrl.gym_family(
        "Beam-v0",
        {"action_delay": mtrl.Range(0, 4)},
        keywords={"observation_noise": [0.002, 0.02, 0.005, 0]},
        success_at_end=True,
        change_cost=30,
    )
    mtrl.train(problem, steps=steps, keep_going=True, out=out, progress=True)
    print("Exported:", *mtrl.export(out, kind="c"))
