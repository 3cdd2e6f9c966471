"""Pictures of a robot, by MuJoCo."""

from typing import Any

import mujoco
import numpy as np

_WIDTH, _HEIGHT = 480, 360
_AZIMUTH, _ELEVATION, _DISTANCE = 110, -15, 3.5  # degrees, and sizes of the robot


class Camera:
    """It follows the robot from the side."""

    def __init__(self, model: Any) -> None:
        model.vis.global_.offwidth = max(model.vis.global_.offwidth, _WIDTH)
        model.vis.global_.offheight = max(model.vis.global_.offheight, _HEIGHT)
        self.model, self._root = model, model.body_rootid[model.jnt_bodyid[0]]
        self._renderer, self._view = mujoco.Renderer(model, _HEIGHT, _WIDTH), mujoco.MjvCamera()
        mujoco.mj_forward(model, data := mujoco.MjData(model))
        own = model.body_rootid[model.geom_bodyid] == self._root
        apart = np.linalg.norm(data.geom_xpos[own] - data.subtree_com[self._root], axis=1)
        size = (apart + model.geom_rbound[own]).max(initial=0) or model.stat.extent
        self._view.azimuth, self._view.elevation = _AZIMUTH, _ELEVATION
        self._view.distance = _DISTANCE * size

    def picture(self, data: Any) -> np.ndarray:
        mujoco.mj_camlight(self.model, data)
        self._view.lookat[:] = data.subtree_com[self._root]
        self._renderer.update_scene(data, self._view)
        return np.array(self._renderer.render())

    def close(self) -> None:
        self._renderer.close()
