import numpy as np
import pytest


@pytest.fixture(scope="session")
def mujoco():
    return pytest.importorskip("mujoco")


@pytest.fixture(scope="session")
def both_steps(mujoco):
    """From rows of (state, controls): by name, what the machine code gives and what MuJoCo does."""
    from mtrl_envs.bodies.describing import describe
    from mtrl_envs.bodies.stepping import Stepping

    def step(model, rows, steps=1, names=()):
        data, (mechanism, values) = mujoco.MjData(model), describe(model)
        sizes = {"state": model.nq + model.nv} | {k: getattr(data, k).size for k in names}
        readings = tuple((name, tuple(range(sizes[name]))) for name in names)
        stepping = Stepping(mechanism, tuple((values != 0).tolist()), steps, readings)
        ours = stepping.values(np.c_[np.tile(values[values != 0], (len(rows), 1)), rows].T).T
        theirs = []
        for row in rows:
            mujoco.mj_resetData(model, data)
            data.qpos, data.qvel, data.ctrl = np.split(row, [model.nq, sizes["state"]])
            mujoco.mj_step(model, data, steps)
            mujoco.mj_rnePostConstraint(model, data)
            parts = [getattr(data, name).ravel() for name in ("qpos", "qvel", *names)]
            theirs.append(np.concatenate(parts))
        parts = [np.split(np.array(e), np.cumsum([*sizes.values()]), 1) for e in (ours, theirs)]
        return dict(zip(sizes, zip(*parts, strict=True), strict=False))

    return step


@pytest.fixture(scope="session")
def tumbling(mujoco):
    """Rows of (state, controls) under random controls, and how many contacts each has."""

    def play(model, count, steps=5, restart=50, seed=0):
        data, rng, rows, contacts = mujoco.MjData(model), np.random.default_rng(seed), [], []
        for index in range(count):
            if index % restart == 0:
                mujoco.mj_resetDataKeyframe(model, data, 0)
                data.qpos += rng.uniform(-0.05, 0.05, model.nq)
                data.qvel = rng.normal(size=model.nv)
            low, high = np.where(
                model.actuator_ctrllimited, model.actuator_ctrlrange.T, [[-1], [1]]
            )
            data.ctrl = rng.uniform(low - 0.1, high + 0.1)
            rows.append(np.r_[data.qpos, data.qvel, data.ctrl])
            mujoco.mj_step(model, data, steps)
            contacts.append(data.ncon)
        return np.array(rows), np.array(contacts)

    return play
