"""Models of Gymnasium's classic-control environments. Parameters have Gymnasium's names.

`_reach` has the corners of a box of states, ended ones among them, in which a model can be tried.
"""

from mtrl_envs.classic.acrobot import Acrobot
from mtrl_envs.classic.cart_pole import CartPole
from mtrl_envs.classic.mountain_car import MountainCar, MountainCarContinuous
from mtrl_envs.classic.pendulum import Pendulum
from mtrl_envs.model import Model

_HOME = "gymnasium.envs.classic_control"
MODELS: dict[str, type[Model]] = {
    f"{_HOME}.acrobot.AcrobotEnv": Acrobot,
    f"{_HOME}.cartpole.CartPoleEnv": CartPole,
    f"{_HOME}.continuous_mountain_car.Continuous_MountainCarEnv": MountainCarContinuous,
    f"{_HOME}.mountain_car.MountainCarEnv": MountainCar,
    f"{_HOME}.pendulum.PendulumEnv": Pendulum,
}
"""By the class that each stands for."""
