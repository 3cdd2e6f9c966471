"""Your own environment and your own torch module.

From this folder, the command line can use them too:

    mtrl train --env own_environment:Docking-v0 --vary mass=1,2,4 \
        --controller own_environment:Residual
"""

import gymnasium
import numpy as np
import torch

import mtrl


class Docking(gymnasium.Env):
    """Push a sliding mass to rest at the origin."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,))
    action_space = gymnasium.spaces.Box(-1, 1, (1,))

    def __init__(self, mass=1.0):
        self.mass = mass

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.position, self.speed = self.np_random.uniform(-1, 1), 0.0
        return self.observe(), {}

    def step(self, action):
        self.speed += 0.25 * float(action[0]) / self.mass
        self.position += 0.25 * self.speed
        return self.observe(), -abs(self.position), False, False, {}

    def observe(self):
        return np.array([self.position, self.speed], dtype=np.float32)


class Residual(torch.nn.Module):
    """A linear controller with a small correction. mtrl passes the two sizes."""

    def __init__(self, inputs, outputs):
        super().__init__()
        self.linear = torch.nn.Linear(inputs, outputs, bias=False)
        self.hidden = torch.nn.Linear(inputs, 3, bias=False)
        self.correction = torch.nn.Linear(3, outputs, bias=False)

    def forward(self, observations):
        return self.linear(observations) + self.correction(torch.sin(self.hidden(observations)))


gymnasium.register("Docking-v0", Docking, max_episode_steps=30, reward_threshold=-7)

if __name__ == "__main__":
    problem = mtrl.gym_family("Docking-v0", vary={"mass": [1.0, 2.0, 4.0]}, controller=Residual)
    result = mtrl.train(problem, workers=1, progress=True)
    print(f"{sum(row.solved for row in result.tasks)} of 3 tasks are solved")
