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
        sizes = {"state": model.nq + model.nv + model.na} | {
            k: getattr(data, k).size for k in names
        }
        readings = tuple((name, tuple(range(sizes[name]))) for name in names)
        stepping = Stepping(mechanism, tuple((values != 0).tolist()), steps, readings)
        ours = stepping.values(np.c_[np.tile(values[values != 0], (len(rows), 1)), rows].T).T
        theirs = []
        for row in rows:
            mujoco.mj_resetData(model, data)
            ends = np.cumsum([model.nq, model.nv, model.na])
            data.qpos, data.qvel, data.act, data.ctrl = np.split(row, ends)
            mujoco.mj_step(model, data, steps)
            mujoco.mj_rnePostConstraint(model, data)
            parts = [getattr(data, name).ravel() for name in ("qpos", "qvel", "act", *names)]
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
            rows.append(np.r_[data.qpos, data.qvel, data.act, data.ctrl])
            mujoco.mj_step(model, data, steps)
            contacts.append(data.ncon)
        return np.array(rows), np.array(contacts)

    return play


@pytest.fixture(scope="session")
def both_contacts(mujoco):
    """For each pose, our contacts and MuJoCo's, as rows of distance, position and normal."""
    from mtrl_envs.bodies.collisions.nearby import contacts_of
    from mtrl_envs.bodies.describing import describe
    from mtrl_envs.bodies.kinematics import Kinematics
    from mtrl_envs.bodies.mechanism import with_coefficients
    from mtrl_envs.bodies.spatial import array, zeros
    from mtrl_envs.compiler.flow import Flow
    from mtrl_envs.compiler.memory import Lists
    from mtrl_envs.compiler.routine import Routine

    def find(model, poses, room=40):
        (mechanism, values), tape = describe(model), Flow(model.nq)
        mechanism, found = with_coefficients(mechanism, values.tolist()), Lists(tape, room)
        kinematics = Kinematics(mechanism, array(tape.inputs), zeros(model.nv))
        for _, each in contacts_of(tape, kinematics, mechanism.pairs):
            position = each.position + kinematics.origin
            found.append((each.distance, *position, *each.normal), each.touching)
        tape.output([found.count(), *(n for place in range(room) for n in found.get(place))])
        data = mujoco.MjData(model)
        for data.qpos, row in zip(poses, Routine(tape).values(poses.T).T, strict=True):
            mujoco.mj_fwdPosition(model, data)
            own = data.contact
            theirs = np.c_[own.dist, own.pos, own.frame[:, :3]][own.dist < own.includemargin]
            yield row[1:].reshape(room, 7)[: int(row[0])], theirs

    return find
