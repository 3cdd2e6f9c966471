"""Environments that are not a cheap, pure function of their seed."""
# ruff: noqa: NPY002

import gc
import os
import random

import gymnasium
import numpy as np
import pytest
import torch

import mtrl


def test_an_ordinary_environment_gets_one_line_and_no_warning(boat, register, fit, confirm):
    result, said = fit(name := register(boat))
    assert said.startswith(f"{name}: the seed decides an episode")
    assert said.endswith("each process keeps one for each task.")
    assert confirm(result, gymnasium.make(name)) > -2


@pytest.mark.parametrize("stay", [1, 20])
def test_goals_that_change_by_count_are_scored_as_one_instance_meets_them(
    stay, boat, register, fit, confirm
):
    class Touring(boat):
        trips = -1

        def launch(self):
            self.trips += 1
            return (0.3, -0.3, 0.3, 0.3, 12.0)[self.trips // stay % 5]

    result, said = fit(name := register(Touring, reward_threshold=-3))
    assert "the seed does not decide" in said
    assert confirm(result, gymnasium.make(name)) < -10
    assert not result.tasks[0].solved


@pytest.mark.parametrize(
    "draw", [lambda: np.random.rand(), lambda: random.random(), lambda: float(torch.rand(1))]
)
def test_global_generators_are_seeded_and_put_back(draw, boat, register, fit):
    name = register(type("Sloppy", (boat,), {"launch": lambda _: 4 * draw() - 2}))
    before = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()
    (first, said), (second, _) = fit(name, budget=100), fit(name, budget=100)
    assert before == (
        random.getstate(),
        np.random.get_state()[1].tolist(),
        torch.get_rng_state().tolist(),
    )
    assert first.tasks[0].best == second.tasks[0].best
    assert first.tasks[0].best_spread > 0
    assert "global random generator" in said


@pytest.mark.parametrize("wrapper", ["NormalizeObservation", "NormalizeReward"])
def test_a_wrapper_that_learns_is_named(wrapper, boat, register, fit):
    assert (
        f"{wrapper} learns"
        in fit(register(boat), budget=30, wrappers=f"gymnasium.wrappers:{wrapper}")[1]
    )


def test_instances_that_differ_from_birth_are_named(boat, register, fit):
    name = register(lambda: boat(oar=0.5 + np.random.default_rng().random()))
    assert "two new instances differ" in fit(name, budget=30)[1]


def test_tasks_that_share_a_simulator_each_play_with_their_own_values(boat, register, fit, confirm):
    class Shared(boat):
        def __init__(self, oar=0.6):
            Shared.oar, self.home = oar, os.getpid()

        def stroke(self, action):
            assert self.home == here
            return super().stroke(action)

    here = os.getpid()
    result, said = fit(name := register(Shared), {"oar": [0.6, 0.01]}, budget=700, workers=2)
    assert "disturb each other" in said
    assert confirm(result, gymnasium.make(name, oar=0.6)) > -2
    assert confirm(result, gymnasium.make(name, oar=0.01), task=1) < -6


def test_a_simulator_with_one_seat_serves_a_family(boat, register, fit, tmp_path):
    class Seated(boat):
        def __init__(self, **keywords):
            (tmp_path / "seat").touch(exist_ok=False)
            super().__init__(**keywords)

        def close(self):
            (tmp_path / "seat").unlink()

    result, said = fit(register(Seated), {"oar": [0.5, 0.7]}, workers=2, out=tmp_path / "run")
    assert "cannot exist together" in said
    assert min(row.mean for row in mtrl.evaluate(tmp_path / "run", crossed=True)) > -2.5
    assert mtrl.render(tmp_path / "run").exists()
    assert result.evaluations == 500
    assert not (tmp_path / "seat").exists()


def test_an_instance_that_remembers_its_rounding_is_made_anew():
    pytest.importorskip("Box2D")
    (task,) = mtrl.gym_family("BipedalWalker-v3", horizon=150, threshold=1).tasks
    genes, seeds = np.random.default_rng(0).normal(0.5, 0.02, (6, task.dimension)), np.arange(6)
    np.testing.assert_array_equal(
        task.score(genes, seeds).values, task.score(genes[::-1], seeds[::-1]).values[::-1]
    )


@pytest.mark.parametrize("workers", [1, 2])
def test_few_instances_are_made_and_every_one_is_closed(workers, boat, register, fit, tmp_path):
    class Logged(boat):
        def __init__(self, oar=0.6):
            super().__init__(oar)
            self.note("made")

        def note(self, word):
            with (tmp_path / word).open("a") as file:
                file.write(".")

        def close(self):
            self.note("closed")

    tasks = 70 if workers == 1 else 2
    fit(
        name := register(Logged),
        {"oar": np.linspace(0.5, 1, tasks)},
        budget=400,
        workers=workers,
        episodes=1,
    )
    assert len((tmp_path / "made").read_text()) <= (1 + workers) * tasks + 2
    problem = mtrl.gym_family(name)
    problem.evaluate(np.full((1, problem.dimension), 0.5))
    del problem
    gc.collect()
    assert (tmp_path / "made").read_text() == (tmp_path / "closed").read_text()


@pytest.mark.parametrize("running", [True, False])
def test_no_step_is_taken_past_a_given_horizon(running, boat, fit):
    class Timetabled(boat):
        def stroke(self, action):
            return float(action[0]) * ([1.0] * 8)[self.clock]

    assert fit(Timetabled, horizon=8, running_statistics=running)[0].tasks[0].best > -2


def test_flags_are_checked_before_an_environment_is_made(register, cli):
    name = register(lambda: 1 / 0)
    for flags, cause in [
        ("--solver mfea --budget 5", "too small"),
        ("--set sigmaa=1", "sigma"),
        ("--workers 0", "workers"),
        ("--steps x", "2M"),
        ("--init-from nowhere", "nowhere"),
        ("--episodes 0", "episodes"),
    ]:
        assert cause in cli(f"train --env {name} {flags}", 2).err


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"reset": lambda self: np.zeros(1)}, "its reset is of the old"),
        ({"reset": lambda self, **_: np.zeros(1)}, "its reset is of the old"),
        ({"step": lambda self, _: (self.look(), 0, False, {})}, "its step is of the old"),
        ({"step": lambda self, _: (self.look(), [0, 1], False, False, {})}, "not one number"),
        ({"look": lambda self: np.zeros(3)}, "does not have the size"),
    ],
)
def test_an_environment_that_breaks_the_interface_is_told_how(changes, complaint, boat, register):
    broken = type("Broken", (boat,), changes)
    for source in (broken, register(broken)):
        with pytest.raises(mtrl.InputError, match=complaint):
            mtrl.gym_family(source)


def test_an_id_with_only_a_vector_version_is_named(register):
    with pytest.raises(mtrl.InputError, match="only a vector environment"):
        mtrl.gym_family(register(None, vector_entry_point=dict))
