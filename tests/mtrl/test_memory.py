"""What is too large is refused early."""

import sys
import tracemalloc

import psutil
import pytest
from gymnasium.envs.classic_control import PendulumEnv

import mtrl
from mtrl.experiments.experiment import make_experiment
from mtrl.experiments.memory import least_bytes
from mtrl_solvers.registry import BUILT_IN


def wide(tasks, genes):
    task = mtrl.FunctionTask(lambda x: x[:, 0], 0, 1, dimension=genes, batched=True)
    return mtrl.Problem([task] * tasks)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--hidden 300,300", "mt-es would need"),
        ("--hidden 100,100 --solver mfea", "mfea would need"),
        ("--hidden 120,120 --learn 1", "for learning"),
    ],
)
def test_a_large_family_is_refused_before_its_members_are_made(flags, cause, cli, monkeypatch):
    made, real = set(), PendulumEnv.reset
    monkeypatch.setattr(PendulumEnv, "reset", lambda env, **k: made.add(env.g) or real(env, **k))
    values = ",".join(str(5 + n / 100) for n in range(1000))
    assert cause in cli(f"train --env Pendulum-v1 --no-compiled --vary g={values} {flags}", 2).err
    with pytest.raises(mtrl.InputError, match="smaller layers"):
        mtrl.gym_family("Pendulum-v1", {"g": range(1, 301)}, hidden=(300, 300))
    assert len(made) < 5


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux keeps to this limit")
def test_a_run_that_cannot_fit_is_refused_before_it_writes(tmp_path):
    import resource

    problem, before = wide(30, 800_000), resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29, before[1]))
    try:
        with pytest.raises(mtrl.InputError, match=r"GB of memory, and only 0\.5 GB"):
            mtrl.train(problem, "mt-es", out=tmp_path / "run")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("solver", BUILT_IN, ids=lambda solver: solver.name)
def test_the_least_memory_is_no_more_than_a_run_takes(solver):
    problem, options = wide(3, 5000), {"budget": 100, "settings": {"population": 4}}
    ((_, plan),) = make_experiment(problem, solver, is_study=False, **options).plans()
    tracemalloc.start()
    try:
        mtrl.train(problem, solver, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak / 5 < least_bytes(plan) < peak


def test_running_out_of_memory_all_the_same_names_the_remedy():
    problem = mtrl.Problem([mtrl.FunctionTask(lambda _: bytes(2**60), 0, 1, dimension=2)])
    with pytest.raises(mtrl.RunError, match="too little memory; use fewer"):
        mtrl.train(problem)
