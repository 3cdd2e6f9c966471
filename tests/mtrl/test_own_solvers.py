"""Users' solvers: their names, their code, what they keep and what they log."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mtrl
from mtrl.experiments.solver_code import code_digest
from mtrl_solvers import Settings, Solver, check_solver, registry

pytestmark = pytest.mark.usefixtures("no_figures")
WALKERS = """
from mtrl_solvers import Settings, Solver, register
REACH = 0.01

def stride(rng, shape):
    return rng.normal(0, REACH, shape)  # a comment

@register
class Walker(Solver):
    "It takes every step."
    name, settings, drift = "walker", Settings(4), 0.0

    def generation(self):
        self.genomes = (self.genomes + self.drift + stride(self.rng, self.genomes.shape)).clip(0, 1)
        self.costs = yield from self.evaluate(self.genomes)

class Drifter(Walker):
    drift = -0.2
"""


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_solvers", dict(registry._solvers))


@pytest.fixture
def write(cli, monkeypatch):
    """Writes a module, and forgets all that a new process would not know."""
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for path in Path().glob("*.py"):
            sys.modules.pop(path.stem, None)
        for name in ("walker", "walker-2"):
            registry._solvers.pop(name, None)

    def writing(name="walkers", text=WALKERS):
        Path(f"{name}.py").write_text(text)
        forget()

    yield writing
    forget()


def sums(tasks=1, **options):
    return mtrl.Problem(
        mtrl.FunctionTask(sum, 0, 1, dimension=2, name=f"t{n}", **options) for n in range(tasks)
    )


def bests(study):
    return {run.solver: run.tasks[0].best for run in study.runs}


@pytest.mark.parametrize(
    "solvers", [["walkers:walker", "walkers:Drifter"], ["walkers:walker", "drifters:walker"]]
)
def test_two_solvers_of_one_name_both_run_and_resume(solvers, write):
    write("drifters", WALKERS.replace("Settings(4), 0.0", "Settings(4), -0.2"))
    write()
    with pytest.warns(UserWarning, match="same name"):
        first = mtrl.study(sums(), solvers, seeds=1, budget=8, workers=1, out="s")
        write()
        resumed = mtrl.resume("s", sums(), budget=40, workers=1)
    assert list(bests(first)) == ["walker", "walker-2"]
    alone = mtrl.train(sums(), "walkers:walker", budget=40).tasks[0].best
    assert bests(resumed) == {"walker": alone, "walker-2": 0} and alone > 0


def test_a_class_that_takes_anothers_registered_name_gets_a_warning(write):
    write(text=WALKERS.replace("class Drifter", "@register\nclass Drifter"))
    with pytest.warns(UserWarning, match="walkers:Drifter has the same name as walkers:Walker"):
        registry.find("walkers:walker")


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("self.genomes + self", "self.genomes - self", True),
        ("rng.normal", "rng.laplace", True),
        ("REACH = 0.01", "REACH = 0.02", True),
        ("Settings(4), 0.0", "Settings(4), 0.1", True),
        ("  # a comment", "\n\nprint", False),
        ("takes every step", "walks", False),
        ("drift = -0.2", "drift = -0.3", False),
    ],
)
def test_resume_warns_if_the_solvers_code_has_changed(old, new, changed, write, recwarn):
    write()
    mtrl.train(sums(), "walkers:walker", budget=8, out="run")
    write(text=WALKERS.replace(old, new))
    assert mtrl.resume("run", sums(), budget=16).evaluations == 16
    said = [str(each.message) for each in recwarn]
    assert ["solver walker has changed" in each for each in said] == [True] * changed


def test_a_solvers_code_has_the_same_digest_after_use_and_in_another_process():
    mtrl.study(sums(2), "all", seeds=1, budget=400, workers=1)
    code = """
from mtrl.experiments.solver_code import code_digest
from mtrl_solvers.registry import BUILT_IN
print(*map(code_digest, BUILT_IN))
"""
    fresh = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert fresh == list(map(code_digest, registry.BUILT_IN)) == list(dict.fromkeys(fresh))


def test_list_knows_a_solver_by_its_module(write, cli):
    write()
    shown = cli("list walkers:walker").out
    assert "walker: It takes every step." in shown and "mfea" not in shown
    assert "cannot import" in cli("list nowhere:walker", 2).err


class Centre(Solver):
    """It keeps only a mean, and moves that to its best sample."""

    name, settings = "centre", Settings(6)

    def initialise(self):
        self.mean = np.full((self.space.tasks, self.space.dimension), 0.5)
        yield from self.generation()

    def generation(self):
        shape = self.space.tasks, self.settings.population, self.space.dimension
        samples = self.rng.normal(self.mean[:, None], 0.1, shape).clip(0, 1)
        costs = yield from self.evaluate(samples)
        self.mean = samples[range(len(samples)), costs.argmin(axis=1)]

    def recommend(self, task):
        return self.mean[task].copy()

    def diagnostics(self):
        tasks = np.arange(self.space.tasks)
        return {"pull": 100 * tasks[:, None] + tasks}


def test_a_solver_without_a_population_trains_on_noisy_tasks():
    check_solver(Centre)
    assert mtrl.train(sums(noisy=True), Centre, budget=2000).tasks[0].best < 0.1


@pytest.mark.parametrize("recommend", [Solver.recommend, lambda self, task: self.mean])
def test_the_checker_asks_such_a_solver_for_its_recommendation(recommend):
    with pytest.raises(AssertionError, match="`recommend`"):
        check_solver(type("Silent", (Centre,), {"recommend": recommend}))


def test_a_diagnostic_for_each_pair_reaches_tensorboard(tmp_path, read_scalars):
    mtrl.train(sums(2), Centre, budget=48, out=tmp_path / "run")
    mtrl.study(sums(2), Centre, seeds=2, budget=48, workers=1, out=tmp_path / "s")
    for folder, group in (("run/tensorboard", ""), ("s/tensorboard/centre", "problem/")):
        tags = read_scalars(tmp_path / folder)
        pulls = [tags[f"solver_pull/{group}{a} t{a} & {b} t{b}"][-1] for a in "01" for b in "01"]
        assert pulls == [(48, 0), (48, 1), (48, 100), (48, 101)]
    with pytest.warns(UserWarning, match="first 12 rows and columns of solver/pull"):
        mtrl.train(sums(13), Centre, budget=78, out=tmp_path / "many")
