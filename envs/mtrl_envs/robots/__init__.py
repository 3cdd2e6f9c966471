"""Models of Gymnasium's MuJoCo environments. Parameters have Gymnasium's names."""

from mtrl_envs.robots import arms, planar, spatial
from mtrl_envs.robots.robot import Robot

_BY_MODULE: dict[str, tuple[type[Robot], type[Robot]]] = {
    "ant": (spatial.AntV4, spatial.Ant),
    "half_cheetah": (planar.HalfCheetah, planar.HalfCheetah),
    "hopper": (planar.HopperV4, planar.Hopper),
    "humanoid": (spatial.HumanoidV4, spatial.Humanoid),
    "humanoidstandup": (spatial.HumanoidStandupV4, spatial.HumanoidStandup),
    "inverted_double_pendulum": (arms.InvertedDoublePendulumV4, arms.InvertedDoublePendulum),
    "inverted_pendulum": (arms.InvertedPendulumV4, arms.InvertedPendulum),
    "reacher": (arms.ReacherV4, arms.Reacher),
    "swimmer": (planar.Swimmer, planar.Swimmer),
    "walker2d": (planar.Walker2dV4, planar.Walker2d),
}
ROBOTS = {
    f"gymnasium.envs.mujoco.{module}_v{version}.{kinds[1].__name__}Env": kind
    for module, kinds in _BY_MODULE.items()
    for version, kind in zip((4, 5), kinds, strict=True)
}
"""By the class that each stands for."""
