"""The MuJoCo robot in an environment, be it a `Body` or Gymnasium's."""

from typing import Any

from mtrl.tasks.gym.failures import is_mujoco
from mtrl_envs.environments import ModelEnv


def has_robot(core: Any) -> bool:
    return bool(core.model._bodies) if isinstance(core, ModelEnv) else is_mujoco(core)


class Scene:
    """A copy of the robot that can be shown, so that nothing done to it changes an episode."""

    def __init__(self, core: Any) -> None:
        import mujoco  # it is an extra

        from mtrl_envs.bodies.drawing import for_drawing

        self._core, self._is_body = core, isinstance(core, ModelEnv)
        self.model = for_drawing(core.model._mujoco_models()[0] if self._is_body else core.model)
        self.data, self._forward = mujoco.MjData(self.model), mujoco.mj_forward
        timed = getattr(core.model, core.model._bodies[0]) if self._is_body else core
        self.dt = float(getattr(timed, "dt", self.model.opt.timestep))

    def follow(self) -> None:
        core, data, places = self._core, self.data, self.model.nq
        if self._is_body:
            data.qpos, data.qvel = core.state[:places], core.state[places:][: self.model.nv]
        else:
            for name in ("qpos", "qvel", "act", "ctrl", "mocap_pos", "mocap_quat"):
                setattr(data, name, getattr(core.data, name))
        self._forward(self.model, data)


def first_picture(env: Any) -> Any:
    """Gymnasium's renderer takes a model's meshes and quality when it first draws."""
    core = env.unwrapped
    renderer = getattr(core, "mujoco_renderer", None)
    if renderer is None or getattr(renderer, "viewer", True) or not is_mujoco(core):
        return env.render()
    renderer.model = shown = Scene(core).model
    picture = env.render()
    core.model.mat_reflectance[:] = shown.mat_reflectance
    for each in filter(None, (renderer, renderer.viewer)):
        each.model = core.model
    return picture
