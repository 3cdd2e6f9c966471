"""Directories that earlier format versions wrote.

version-N.zip is a small study of every solver, and version-N-kinds.zip a run of each kind of task.
formats/make.py writes them.
"""

import json
import shutil
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from torch.nn.utils import parameters_to_vector

import mtrl
from mtrl.basics.files import FORMAT_VERSION, read_arrays
from mtrl.experiments.file import read_experiment


@pytest.mark.parametrize(
    "archive",
    sorted(Path(__file__).with_name("formats").glob("version-?.zip")),
    ids=lambda path: path.stem,
)
def test_a_stored_study_opens_whole(archive, cli, read_rows, no_figures):
    shutil.unpack_archive(archive, "old")
    before = read_rows("old")
    assert f"{len({row['solver'] for row in before})} finished runs" in cli("report old").out

    weights = parameters_to_vector(
        mtrl.load_policy(next(Path().glob("old/runs/*/mt-cma/*"))).parameters()
    )
    problem = mtrl.double_pole([0.3], hidden=2, horizon=200)
    assert -problem.evaluate(problem.tasks[0].encode(weights.numpy())[None]) == float(
        before[0]["best"]
    )

    cli("resume old --budget 160 --workers 1")
    for old, new in zip(before, read_rows("old"), strict=True):
        assert float(new["best"]) >= float(old["best"])
        assert int(new["evaluations"]) > int(old["evaluations"]) or old["solved"] == "true"
    cli("study --config old/settings.toml --solvers mfea --workers 1")


@pytest.fixture
def kinds(cli):
    shutil.unpack_archive(Path(__file__).with_name("formats") / "version-1-kinds.zip")


def test_stored_policies_act_as_they_did(kinds):
    for name, action in json.loads(Path("actions.json").read_text()).items():
        policy = mtrl.load_policy(name)
        seen = np.full(policy.observation_shape, 30.0)
        np.testing.assert_allclose([policy(seen), policy.act(seen)], [action] * 2, atol=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "pendulum",
        "mixed",
        "recurrent",
        "module",
        "hopper",
        "stones",
        "random-starts",
        "warm",
        "gym-study",
        "suite",
        "fronts",
    ],
)
@pytest.mark.filterwarnings("ignore:the threshold of")
def test_each_kind_of_stored_run_keeps_its_meaning(name, kinds, cli, read_rows):
    if name == "hopper":
        pytest.importorskip("mujoco")
    before = read_rows(name)
    cli(f"report {name}")
    command = "study" if Path(name, "runs").exists() else "train"
    cli(f"{command} --config {name}/settings.toml --workers 1 --out again")
    for old, new in zip(before, read_rows("again"), strict=True):
        assert (new["solver"], new["task"]) == (old["solver"], old["task"])
        if name in ("stones", "suite", "fronts"):  # under noise, policies are now chosen otherwise
            assert float(new["best"]) == pytest.approx(float(old["best"]), rel=0.02, abs=0.02)
    for policy in Path(name).rglob("task-*.safetensors"):
        stored, again = (read_arrays(Path(top, *policy.parts[1:]))[0] for top in (name, "again"))
        assert {k: v.shape for k, v in again.items()}.items() <= {
            k: v.shape for k, v in stored.items()
        }.items()
        for key in ("adapter.observation_mean", "adapter.observation_scale"):
            np.testing.assert_allclose(again[key], stored[key], rtol=1e-3, atol=1e-4)
    if command == "train":
        cli(f"evaluate {name} --episodes 2")
    cli(f"resume {name} --budget 500 --workers 1")
    cli(f"resume {name} --budget 520 --workers 1")
    for old, new in zip(before, read_rows(name), strict=True):
        assert int(new["evaluations"]) > int(old["evaluations"]) or old["solved"] == "true"


def test_stored_runs_resume_from_the_programs_that_made_them_and_start_new_ones(kinds):
    def factory(g):
        return gymnasium.make("Pendulum-v1", g=g)

    problems = {
        "factory": mtrl.gym_family(factory, {"g": [8.0, 9.0]}, horizon=10, hidden=2, name="lambda"),
        "pendulum": mtrl.gym_family("Pendulum-v1", {"g": [8, 12]}, horizon=20, hidden=3),
        "function": mtrl.Problem([mtrl.FunctionTask(np.linalg.norm, [-1, -1], [2, 2], noisy=True)]),
    }
    warm = mtrl.train(problems["pendulum"], init_from="pendulum", budget=6).policy(1)
    seen = np.random.default_rng(0).normal(0, 9, (20, 3))
    np.testing.assert_allclose(warm(seen), mtrl.load_policy("pendulum", 1)(seen), atol=1e-4)
    for name, problem in problems.items():
        for budget in (450, 500):
            result = mtrl.resume(name, problem, budget=budget, workers=1)
            assert (result.solver, result.evaluations) == ("mt-cma", budget)


IN_BOTH = [
    *("poles", "random-starts", "pole-range", "stones", "poles-by-id", "uncompiled"),
    *("warm", "gym-study", "suite", "fronts"),
]
FINISHED = {
    2: [*IN_BOTH, "pendulum", "poles-as-any-env", "model", "hopper"],
    3: [
        *IN_BOTH,
        *("narrowed", "ranges", "delay-and-noise", "change-cost", "table", "recurrent", "module"),
        *("discrete", "keep-going", "success-at-end", "robot", "body"),
    ],
}
each_version = pytest.mark.parametrize("version", FINISHED)


@pytest.fixture
def unpacked(version, cli, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("formats") / f"version-{version}-kinds.zip")
    monkeypatch.syspath_prepend(Path.cwd())  # for the modules that the runs name
    yield
    # A body remembers the folder of its file, so the next test imports its own copy.
    sys.modules.pop("stored_arm", None)
    gymnasium.registry.pop("StoredArm-v0", None)


@each_version
def test_later_stored_policies_act_as_they_did(version, unpacked):
    for name, actions in json.loads(Path("actions.json").read_text()).items():
        policy = mtrl.load_policy(name)
        ramp = np.linspace(-0.1, 0.2, policy.observation_shape[0])
        shown = [np.full_like(ramp, 30.0)] if version == 2 else [ramp, -ramp, ramp]
        acted = [policy.act(seen) for seen in shown]
        np.testing.assert_allclose(np.ravel(acted), np.ravel(actions), atol=1e-5, err_msg=name)


@pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version in FINISHED for name in FINISHED[version]]
)
@pytest.mark.filterwarnings("ignore:the threshold of")
def test_each_kind_of_run_goes_on_from_where_it_was(version, name, unpacked, cli, read_rows):
    if name in ("hopper", "robot", "body"):
        pytest.importorskip("mujoco")
    before, stored = read_rows(name), read_experiment(Path(name, "settings.toml"))
    cli(f"report {name}")
    # Each command builds the problem anew, which is what takes time. So version 3 gets fewer.
    if Path(name, "policies").exists() and (version == 2 or name in ("poles", "module")):
        cli(f"evaluate {name} --episodes 2")
    limit, amounts = ("budget", (440, 460)) if "budget" in stored else ("steps", (6000, 7000))
    for amount in amounts if version == 2 else amounts[-1:]:
        cli(f"resume {name} --{limit} {amount} --workers 1")
    assert read_experiment(Path(name, "settings.toml")) == stored | {limit: amounts[-1]}
    (problem,) = stored["problems"]
    dated = "env" in problem and version < FORMAT_VERSION
    assert problem.get("defaults") == (version if dated else None)
    for old, new in zip(before, read_rows(name), strict=True):
        assert (new["solver"], new["task"]) == (old["solver"], old["task"])
        assert int(new["evaluations"]) >= int(old["evaluations"])
    done = all(row["solved"] == "true" for row in before) and not stored.get("keep_going")
    assert read_rows(name) != before or done


@each_version
@pytest.mark.parametrize("name", ["unfinished", "unfinished-poles"])
@pytest.mark.filterwarnings("ignore:the threshold of")
def test_an_unfinished_run_keeps_what_it_had_logged(name, unpacked):
    logged = read_arrays(Path(name, "checkpoint.safetensors"))[0]["history.best"]
    result = mtrl.resume(name, workers=1)
    assert 1 < len(logged) < len(result.history["best"]) and not result.stopped_early
    np.testing.assert_array_equal(result.history["best"][: len(logged)], logged)


@each_version
def test_later_stored_runs_resume_from_the_programs_that_made_them(version, unpacked):
    def factory(g):
        return gymnasium.make("Pendulum-v1", g=g)

    problems = {
        "factory": mtrl.gym_family(factory, {"g": [8.0, 9.0]}, horizon=10, hidden=2, name="lambda"),
        "pendulum": mtrl.gym_family("Pendulum-v1", {"g": [8, 12]}, horizon=160, hidden=3),
        "function": mtrl.Problem([mtrl.FunctionTask(np.linalg.norm, [-1, -1], [2, 2], noisy=True)]),
    }
    if version == 2:
        poles = "mtrl_envs:DoubleCartPole-v0", {"gravity": [9.0, 10.0]}
        options = {"hidden": 2, "horizon": 200, "short_episodes": True}
        problems["poles-as-any-env"] = mtrl.gym_family(*poles, **options)
    for name, problem in problems.items():
        for budget in (450, 500) if version == 2 or name != "pendulum" else (450,):
            assert mtrl.resume(name, problem, budget=budget, workers=1).evaluations == budget


@pytest.mark.parametrize("version", [2])
def test_a_policy_that_was_chosen_before_races_stays_until_one_beats_it(unpacked):
    """A few more evaluations allow no race, and a new run would have no champion yet."""
    before = mtrl.resume("random-starts", workers=1)
    after = mtrl.resume("random-starts", budget=before.evaluations + 4, workers=1)
    assert after.evaluations > before.evaluations
    np.testing.assert_array_equal(after.solutions, before.solutions)
    assert [row.best for row in after.tasks] == [row.best for row in before.tasks]
