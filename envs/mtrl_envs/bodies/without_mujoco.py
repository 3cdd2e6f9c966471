"""What stands for `Body` and `Legged` without MuJoCo, so that `import *` still works."""

from typing import Any


class Body:
    """A MuJoCo robot inside a `Model`. It needs the `mujoco` extra."""

    def __init__(self, *_: Any, **__: Any) -> None:
        raise ImportError("mtrl_envs.Body needs MuJoCo; install mtrl-evo's extra `mujoco`")


class Legged:
    """A task for any legged robot. It needs the `mujoco` extra."""

    def __init_subclass__(cls) -> None:
        raise ImportError("mtrl_envs.Legged needs MuJoCo; install mtrl-evo's extra `mujoco`")
