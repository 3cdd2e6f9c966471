"""Unitree's Go1 follows a commanded forward speed. GO1_XML names its file."""

import os

import numpy as np
from gymnasium.spaces import Box

from mtrl_envs import Body, Model, maths


class Go1(Model):
    """After the body's state comes the phase of a clock that paces the legs."""

    body = Body(os.environ["GO1_XML"], keyframe="home", steps=5)
    speed = 0.6  # m/s
    payload = 0.0  # kg
    strides_per_second = 2.5
    healthy_reward = 1.0
    action_space = Box(-1, 1, (12,))

    def adjust(self, model):
        model.body("trunk").mass += self.payload

    def start(self, rng):
        return *self.body.start(rng, noise=0.05), 0.0

    def step(self, state, action):
        targets = self.body.home_controls + action * np.tile([0.2, 0.6, 0.6], 4)
        phase = state[-1] + 2 * maths.pi * self.strides_per_second * self.body.dt
        return *self.body.step(state, targets), maths.wrap(phase)

    def along_trunk(self, state, vector):
        return vector @ self.body.rotation(state, "trunk")

    def observe(self, state):
        return np.concatenate(
            [
                self.along_trunk(state, self.body.velocity(state, "trunk")),
                self.along_trunk(state, self.body.spin(state, "trunk")),
                self.body.rotation(state, "trunk")[2, :2],
                self.body.joint_positions(state),
                [self.speed, maths.sin(state[-1]), maths.cos(state[-1])],
            ]
        )

    def reward(self, state, action, after):
        forward, sideways, _ = self.along_trunk(after, self.body.velocity(after, "trunk"))
        tilt, turn = self.body.rotation(after, "trunk")[2, :2], self.body.spin(after, "trunk")[2]
        wobble = 0.3 * abs(sideways) + 0.1 * abs(turn) + 2 * tilt @ tilt
        return self.healthy_reward + self.speed - abs(forward - self.speed) - wobble

    def ended(self, state):
        upright = self.body.rotation(state, "trunk")[2, 2] > 0.7
        return ~upright | (self.body.position(state, "trunk")[2] < 0.17)


Go1.register("Go1-v0", max_episode_steps=1000)
