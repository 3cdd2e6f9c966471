"""Pictures of a robot, by MuJoCo."""

import copy
import importlib
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies import graphics

_WIDTH, _HEIGHT = 480, 360
_AZIMUTH, _ELEVATION, _DISTANCE = 110, -15, 3.5  # degrees, and sizes of the robot
_MOST_GEOMS, _SHADOW_PIXELS = 10_000, 1024
_DETAIL = 1 / 70  # of the robot's size, which is under two pixels
_FEW_FACES = 500


class Camera:
    """It follows the robot from the side."""

    def __init__(self, model: Any) -> None:
        self.model, self._shown, self._view = model, for_drawing(model), mujoco.MjvCamera()
        screen = self._shown.vis.global_
        screen.offwidth, screen.offheight = _WIDTH, _HEIGHT
        self._root = aim(self._view, model)
        # MuJoCo has chosen its own on being imported, which may have been before anyone could say.
        backend = graphics.backend()
        home = f"mujoco.{backend}" if backend in ("egl", "osmesa") else "mujoco"
        self._gl = importlib.import_module(home).GLContext(_WIDTH, _HEIGHT)
        self._gl.make_current()
        self._context = mujoco.MjrContext(self._shown, mujoco.mjtFontScale.mjFONTSCALE_100.value)
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN.value, self._context)
        self._scene, self._options = mujoco.MjvScene(self._shown, _MOST_GEOMS), mujoco.MjvOption()

    def picture(self, data: Any) -> np.ndarray:
        model, everything = self._shown, mujoco.mjtCatBit.mjCAT_ALL.value
        mujoco.mj_camlight(model, data)
        self._view.lookat[:] = data.subtree_com[self._root]
        mujoco.mjv_updateScene(
            model, data, self._options, None, self._view, everything, self._scene
        )
        pixels, whole = (
            np.empty((_HEIGHT, _WIDTH, 3), np.uint8),
            mujoco.MjrRect(0, 0, _WIDTH, _HEIGHT),
        )
        self._gl.make_current()
        mujoco.mjr_render(whole, self._scene, self._context)
        mujoco.mjr_readPixels(pixels, None, whole, self._context)
        return pixels[::-1].copy()

    def close(self) -> None:
        if self._gl is not None:
            self._gl.make_current()
            self._context.free()
            self._gl.free()
            self._gl = None


def aim(view: Any, model: Any) -> int:
    """Set a camera's direction and distance. Returns the body that it is to follow."""
    root, size = _root_and_size(model)
    view.azimuth, view.elevation, view.distance = _AZIMUTH, _ELEVATION, _DISTANCE * size
    return root


def for_drawing(model: Any) -> Any:
    """A copy. Without a GPU, it does without what takes long and adds little."""
    shown = copy.copy(model)
    if graphics.draws_slowly():
        quality = shown.vis.quality
        quality.offsamples, quality.shadowsize = 0, min(quality.shadowsize, _SHADOW_PIXELS)
        shown.mat_reflectance[:] = 0
        shown.light_castshadow[np.flatnonzero(shown.light_castshadow)[1:]] = False
        cell = _DETAIL * _root_and_size(model)[1]
        for mesh in np.flatnonzero(shown.mesh_facenum > _FEW_FACES).tolist():
            _coarsen(shown, mesh, cell)
    return shown


def _coarsen(model: Any, mesh: int, cell: float) -> None:
    """Merge the vertices in each cell of a grid, and drop the faces that this leaves no area."""
    vertices = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]]
    cells = np.floor((vertices - vertices.min(axis=0)) / cell).astype(np.int64)
    _, firsts, merged = np.unique(cells @ [1, 2**20, 2**40], return_index=True, return_inverse=True)
    own = slice(start := model.mesh_faceadr[mesh], start + model.mesh_facenum[mesh])
    faces = model.mesh_face[own] = firsts[merged][model.mesh_face[own]]
    if (kept := (faces != np.roll(faces, 1, axis=1)).all(axis=1)).any():
        count = model.mesh_facenum[mesh] = kept.sum()
        for table in (model.mesh_face, model.mesh_facenormal, model.mesh_facetexcoord):
            table[start : start + count] = table[own][kept]


def _root_and_size(model: Any) -> tuple[int, float]:
    root = int(model.body_rootid[model.jnt_bodyid[0]]) if model.njnt else 0
    mujoco.mj_kinematics(model, data := mujoco.MjData(model))
    mujoco.mj_comPos(model, data)
    own = model.body_rootid[model.geom_bodyid] == root
    apart = np.linalg.norm(data.geom_xpos[own] - data.subtree_com[root], axis=1)
    return root, float((apart + model.geom_rbound[own]).max(initial=0) or model.stat.extent)
