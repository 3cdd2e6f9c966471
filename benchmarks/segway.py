"""A two-wheeled balancer, with two kinds of reward that Gymnasium's compiled tasks lack."""

from gymnasium.spaces import Box

from mtrl_envs import Model, maths


class Parking(Model):
    """Every step costs something, so falling at once would be cheapest."""

    height = 0.5  # m
    action_space = Box(-1, 1, (1,))

    def start(self, rng):
        return rng.uniform(-1, 1), 0, rng.uniform(-0.1, 0.1), 0

    def step(self, state, action):
        def slope(now):
            _, speed, tilt, spin = now
            push = 8 * action[0] - speed
            return (
                speed,
                push,
                spin,
                (9.81 * maths.sin(tilt) - push * maths.cos(tilt)) / self.height,
            )

        return maths.rk4(slope, state, 0.02)

    def reward(self, state, action, after):
        return -(after[0] ** 2 + 10 * after[2] ** 2 + 0.1 * action[0] ** 2)

    def ended(self, state):
        return abs(state[2]) > 0.5


class Racing(Parking):
    """It is paid for its way and fined for a fall, as BipedalWalker is."""

    def observe(self, state):
        return state[1:]

    def reward(self, state, action, after):
        return maths.where(
            self.ended(after), -100, 10 * (after[0] - state[0]) - 0.1 * abs(action[0])
        )
