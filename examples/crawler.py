"""A robot of four servos, from its MJCF file to a policy in C. It needs the `mujoco` extra.

python examples/crawler.py [DIRECTORY [STEPS]]
"""

import sys

import mtrl
from mtrl_envs import Body, Model


class Crawler(Model):
    body = Body("crawler.xml", steps=4)  # 4 of MuJoCo's time steps: 50 actions a second
    action_space = body.action_space
    payload = 0.0  # kg

    def adjust(self, model):
        model.body("trunk").mass += self.payload

    def start(self, rng):
        return self.body.start(rng, noise=0.1)

    def step(self, state, action):
        return self.body.step(state, action)

    def observe(self, state):
        """What encoders and an inertial sensor can tell."""
        axes = self.body.rotation(state, "trunk")
        joints = *self.body.joint_positions(state), *self.body.joint_speeds(state)
        return *joints, *axes[2, :2], *self.body.spin(state, "trunk") @ axes

    def reward(self, state, action, after):
        forward = self.body.velocity(after, "trunk") @ self.body.rotation(after, "trunk")[:, 0]
        return forward - 0.1 * abs(self.body.spin(after, "trunk")[2])

    def ended(self, state):
        tipped = self.body.rotation(state, "trunk")[2, 2] < 0.8
        return tipped | self.body.touches(state, "belly")


Crawler.register("Crawler-v0", max_episode_steps=250)

if __name__ == "__main__":
    out = sys.argv[1] if len(sys.argv) > 1 else "runs/crawler"
    steps = sys.argv[2] if len(sys.argv) > 2 else "10M"
    vary = {"payload": mtrl.Range(0, 0.3), "friction_scale": mtrl.Range(0.6, 1.2)}
    mtrl.train(mtrl.gym_family("Crawler-v0", vary), steps=steps, out=out, progress=True)
    print("Exported:", *mtrl.export(out, kind="c"))
