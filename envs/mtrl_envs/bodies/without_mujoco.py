"""What stands for `Body` where MuJoCo is not installed, so that `import *` still works."""

from typing import Any


class Body:
    """A MuJoCo robot inside a `Model`. It needs the `mujoco` extra."""

    def __init__(self, *_: Any, **__: Any) -> None:
        raise ImportError("mtrl_envs.Body needs MuJoCo; install mtrl-evo's extra `mujoco`")
