"""A pole on a cart, with no friction (Barto, Sutton and Anderson, 1983)."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from mtrl_envs import maths
from mtrl_envs.model import Model


class CartPole(Model):
    gravity, masscart, masspole, force_mag, tau = 9.8, 1.0, 0.1, 10.0, 0.02
    length = 0.5
    """From the hinge to the middle of the pole."""
    total_mass: Any = None
    polemass_length: Any = None
    """None: these two follow from the others."""
    x_threshold, theta_threshold_radians = 2.4, math.radians(12)
    kinematics_integrator = "euler"
    sutton_barto_reward = False
    action_space = Discrete(2)
    observation_names = "position", "speed", "angle", "angular speed"
    action_names = ("push to the right",)
    _quick = True
    _reach = (-2.7, -3, -0.25, -3), (2.7, 3, 0.25, 3)

    def start(self, rng: np.random.Generator) -> Any:
        return rng.uniform(-0.05, 0.05, 4)

    def step(self, state: Any, action: Any) -> Any:
        place, speed, angle, spin = state
        mass = self.masspole + self.masscart if self.total_mass is None else self.total_mass
        moment = (
            self.masspole * self.length if self.polemass_length is None else self.polemass_length
        )
        sine, cosine = maths.sin(angle), maths.cos(angle)
        shove = self.force_mag / mass
        drive = maths.where(action == 1, shove, -shove) + moment / mass * spin**2 * sine
        inertia = self.length * 4 / 3 - self.length * self.masspole / mass * cosine**2
        turn = (self.gravity * sine - cosine * drive) / inertia
        new_speed = speed + self.tau * (drive - moment / mass * cosine * turn)
        new_spin = spin + self.tau * turn
        if self.kinematics_integrator != "euler":
            speed, spin = new_speed, new_spin
        return place + self.tau * speed, new_speed, angle + self.tau * spin, new_spin

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        return maths.where(self.ended(after), -1, 0) if self.sutton_barto_reward else 1

    def ended(self, state: Any) -> Any:
        return (abs(state[0]) > self.x_threshold) | (abs(state[2]) > self.theta_threshold_radians)
