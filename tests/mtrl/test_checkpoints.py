"""A checkpoint is restored whole, or not at all."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import mtrl
import mtrl_solvers
from mtrl.basics.files import read_arrays, write_arrays
from mtrl.experiments.earlier_formats import checkpoint_as_today
from mtrl.experiments.experiment import make_experiment
from mtrl.storage import record, run_files
from mtrl.training.run import Run


def renamed(directory, key, name):
    arrays, header = read_arrays(file := Path(directory, "checkpoint.safetensors"))
    array = arrays.pop(key)
    write_arrays(file, arrays | ({name: array} if name else {}), header)


@pytest.mark.parametrize(
    ("solver", "key", "name"),
    [
        ("mt-cma", "solver.searchers[0].search.mean", "solver.searchers[0].search.centre"),
        ("mfde", "solver.genomes", "solver.genes"),  # made by the first generation
        ("mmtde", "solver.guides", None),  # made by the second
        ("mfde", "selectors[1].genes", "selectors[2].genes"),
        ("mfde", "account.spent", None),
    ],
)
def test_a_renamed_or_missing_key_is_refused(solver, key, name, tmp_path):
    problem = mtrl.double_pole([0.8, 0.9], hidden=2)
    mtrl.train(problem, solver, budget=200, settings={"population": 12}, out=tmp_path)
    renamed(tmp_path, key, name)
    before = (tmp_path / "checkpoint.safetensors").read_bytes()
    with pytest.raises(mtrl.InputError, match="is not the state of this run") as refusal:
        mtrl.resume(tmp_path, budget=300)
    assert key in str(refusal.value)
    assert (tmp_path / "checkpoint.safetensors").read_bytes() == before


class Latecomer(mtrl_solvers.Solver):
    name = "latecomer"

    def __init__(self, *arguments, **keywords):
        super().__init__(*arguments, **keywords)
        self.centre, self.count = None, 0

    def initialise(self):
        yield from super().initialise()
        self.centre = self.genomes.mean(axis=1)

    def generation(self):
        self.centre, self.count = self.genomes.mean(axis=1), self.count + 1
        if self.count == 4:
            self.late = self.rng.random()
        yield from self.evaluate(self.genomes * getattr(self, "late", 1))


def test_a_solver_of_ones_own_may_add_state_at_any_time_but_not_lose_any(tmp_path):
    problem, options = mtrl.double_pole(0.9, hidden=2), {"settings": {"population": 5}}
    mtrl.train(problem, Latecomer, budget=30, out=tmp_path, **options)
    whole = mtrl.train(problem, Latecomer, budget=50, **options)
    assert mtrl.resume(tmp_path, budget=50).tasks[0].steps == whole.tasks[0].steps
    renamed(tmp_path, "solver.count", "solver.counter")
    with pytest.raises(mtrl.InputError, match="lacks 'count'"):
        mtrl.resume(tmp_path, budget=60)


@pytest.mark.filterwarnings("ignore:the threshold of")
@pytest.mark.parametrize(
    ("name", "key", "old"),
    [
        ("pendulum", "running_statistics@0.variance", "coaches[0].variance"),
        ("model", "success_first@0.prize", "range_coaches[0].prize"),
        ("hopper", "short_episodes@0.generations", "coaches[0].generations"),
        ("hopper", "episode_count@0.luck", "coaches[0].luck"),
        ("pole-range", "growing_episodes@0.mastery", "range_coaches[0].mastery"),
    ],
)
def test_what_the_aids_had_learnt_in_version_2_is_kept(name, key, old, tmp_path, monkeypatch):
    if name == "hopper":
        pytest.importorskip("mujoco")
    shutil.unpack_archive(Path(__file__).with_name("formats") / "version-2-kinds.zip", tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    ((_, plan),) = record.load_experiment(tmp_path / name).plans()
    run, stored = Run(plan), read_arrays(tmp_path / name / "checkpoint.safetensors")[0]
    new = run.state()
    run.restore(run_files.load_state(tmp_path / name, plan))
    assert np.array_equal(run.state()[f"aids.{key}"], stored[old])
    assert not np.array_equal(new[f"aids.{key}"], stored[old])


@pytest.mark.parametrize(("solver", "kept"), [("mt-es", False), (Latecomer, True)])
def test_a_key_that_mt_es_has_given_up_stays_in_another_solver(solver, kept):
    problem, key = mtrl.double_pole(0.9, hidden=2), "solver.places[0].floor"
    ((_, plan),) = make_experiment(problem, is_study=False, solvers=[solver]).plans()
    assert (key in checkpoint_as_today({key: np.zeros(1)}, 2, plan, {})) == kept


def test_episodes_that_had_not_begun_to_grow_in_version_2_still_can(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("formats") / "version-2-kinds.zip", tmp_path)
    arrays, header = read_arrays(file := tmp_path / "pole-range" / "checkpoint.safetensors")
    write_arrays(file, arrays | {"range_coaches[0].mastery": np.array(np.nan)}, header)
    ((_, plan),) = record.load_experiment(file.parent).plans()
    assert run_files.load_state(file.parent, plan)["aids.growing_episodes@0.mastery"] == 0
