"""From a plant's equations to an exported policy: a planar quadrotor that flies to the origin.

From this folder, the command line can use it too:

    mtrl train --env quadrotor:Quadrotor-v0 --vary mass=0.8..1.2 --vary arm=0.15..0.35
"""

import sys

from gymnasium.spaces import Box

import mtrl
from mtrl_envs import Model, maths


class Quadrotor(Model):
    mass = 1.0  # kg
    arm = 0.25  # m, from the middle to a rotor
    most_thrust = 10.0  # N, of one rotor
    action_space = Box(0, 1, (2,))  # the left rotor's share of that, and the right one's

    def start(self, rng):
        x, y = rng.uniform(-1, 1, 2)
        return x, y, rng.uniform(-0.3, 0.3), 0, 0, 0

    def step(self, state, action):
        left, right = self.most_thrust * action
        lift = (left + right) / self.mass
        turn = (right - left) * self.arm / (self.mass * self.arm**2)

        def slope(now):
            _, _, tilt, x_speed, y_speed, spin = now
            x_rate, y_rate = -lift * maths.sin(tilt), lift * maths.cos(tilt) - 9.81
            return x_speed, y_speed, spin, x_rate, y_rate, turn

        return maths.rk4(slope, state, 0.02)

    def reward(self, state, action, after):
        return maths.exp(-maths.sqrt(after[0] ** 2 + after[1] ** 2))

    def ended(self, state):
        return (abs(state[0]) > 3) | (abs(state[1]) > 3) | (abs(state[2]) > maths.pi / 2)


Quadrotor.register("Quadrotor-v0", max_episode_steps=250, reward_threshold=200)

if __name__ == "__main__":
    out = sys.argv[1] if len(sys.argv) > 1 else "runs/quadrotor"
    steps = sys.argv[2] if len(sys.argv) > 2 else None
    vary = {"mass": [mtrl.Range(0.8, 1.2)], "arm": [mtrl.Range(0.15, 0.35)]}
    mtrl.train(mtrl.gym_family("Quadrotor-v0", vary), steps=steps, out=out, progress=True)

    wider = {"mass": mtrl.Range(0.5, 1.7), "arm": mtrl.Range(0.05, 0.65)}
    print("Where it holds:", mtrl.sweep(out, wider, episodes=20).picture)
    print("Exported:", *mtrl.export(out, kind="torch"))
