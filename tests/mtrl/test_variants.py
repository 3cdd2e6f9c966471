"""Variants of a solver, grids of settings, and the controls that they share."""

import dataclasses
import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mtrl
from mtrl.experiments.experiment import make_experiment
from mtrl.storage.collection import read_series
from mtrl_solvers import SearchSpace, Settings, Solver, create, registry, setting

pytestmark = pytest.mark.usefixtures("no_figures")
BENCH = "bench cec17-mtso --problems 1 --budget 160 --set population=8 --workers 1"


def bowls():
    return mtrl.Problem(mtrl.FunctionTask(np.linalg.norm, -n, 1, dimension=3) for n in (1, 2))


def bests(rows, solver):
    return [row["best"] for row in rows if row["solver"] == solver]


def labels(solvers, **options):
    experiment = make_experiment(bowls(), solvers, is_study=True, **options)
    return [plan.label for _, plan in experiment.plans()]


def test_a_variant_and_its_control_equal_the_solver_with_those_settings(cli, read_rows):
    variants = "mfea,mfea(rmp=0.9) mfea(rmp=1, population=10)"
    cli(f"{BENCH} --solvers '{variants}' --with-controls --seeds 2 --out s")
    rows = read_rows("s")
    alike = {
        "mfea": "",
        "mfea-no-transfer": "--no-transfer --set rmp=0.9",
        "mfea(rmp=0.9)": "--set rmp=0.9",
        "mfea(rmp=1, population=10)": "--set rmp=1 --set population=10",
        "mfea(population=10)-no-transfer": "--no-transfer --set population=10",
    }
    assert list(dict.fromkeys(row["solver"] for row in rows)) == list(alike)
    for number, (name, flags) in enumerate(alike.items()):
        cli(f"{BENCH} --solvers mfea --seeds 2 {flags} --out {number}")
        assert bests(rows, name) == [row["best"] for row in read_rows(str(number))]
    assert len({tuple(bests(rows, name)) for name in alike}) == 5
    controls = {each.solver: each.control for each in read_series(Path("s"))}
    assert controls["mfea(rmp=0.9)"] == controls["mfea"] == "mfea-no-transfer"
    assert {path.name for path in Path("s/tensorboard").iterdir()} == set(alike)
    cli("study --config s/settings.toml --workers 1 --out again")
    assert read_rows("again") == rows
    cli("study --config s/settings.toml --solvers 'mfea(rmp=0.9)' --workers 1 --out one")
    assert bests(read_rows("one"), "mfea(rmp=0.9)") == bests(rows, "mfea(rmp=0.9)")


def test_flags_a_file_and_python_give_the_same_grid(cli, read_rows):
    grid = "--set rmp=0,1 --set mfde.repair=clip,reflect"
    cli(f"{BENCH} --solvers mfde,cma-es {grid} --out flags")
    Path("e.toml").write_text(
        'solvers = "mfde, cma-es"\nbudget = 160\nseeds = 1\n[[problems]]\nsuite = "cec17-mtso"\n'
        'number = 1\n[settings]\npopulation = 8\nrmp = [0, 1.0]\nmfde.repair = ["clip", "reflect"]'
    )
    cli("study --config e.toml --workers 1 --out file")
    axes = {"population": 8, "rmp": np.linspace(0, 1, 2), "mfde.repair": ("clip", "reflect")}
    problem = mtrl.suite("cec17-mtso", 1)
    mtrl.study(problem, "mfde,cma-es", settings=axes, seeds=1, budget=160, workers=1, out="py")
    assert read_rows("flags") == read_rows("file") == read_rows("py")
    points = itertools.product("01", ("clip", "reflect"))
    names = [f"mfde(rmp={rmp},repair={repair})" for rmp, repair in points]
    assert [row["solver"] for row in read_rows("py")[::2]] == [*names, "cma-es"]


def test_a_name_comes_before_a_grid_and_two_spellings_are_one_variant():
    solvers = "mfea (rmp = .90,), mfea(rmp=0.9), mfea(), mfea(rmp=0.1)"
    assert labels(solvers, settings={"rmp": [0.1, 0.5, 0.5]}) == [
        "mfea(rmp = .90,)",
        "mfea(rmp=0.1)",
        "mfea(rmp=0.5)",
    ]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--solvers 'mfea(rmp=0.9'", "brackets do not pair up"),
        ("--solvers 'mfea(rmp=0.9))'", "brackets do not pair up"),
        ("--solvers 'mfea(rmp=0.9)x'", "settings in brackets"),
        ("--solvers '(rmp=0.9)'", "needs a solver"),
        ("--solvers 'mfea(0.9)'", "not KEY=VALUE"),
        ("--solvers 'mfea(rmp=0.1,0.9)'", "--set takes several"),
        ("--solvers 'mfea(rmp=0.1,rmp=0.9)'", "rmp twice"),
        ("--solvers 'mfea(rpm=0.9)'", "did you mean 'rmp'"),
        ("--solvers 'mfea(rmp=2)'", "at most 1"),
        ("--solvers 'mfea(rmp=print(1))'", "finite number"),
        ("--solvers 'mfea(learn=0.5)'", "cannot learn"),
        ("--solvers 'mfea(learn=2)'", "learn must be at most 1"),
        (f"--solvers 'mfea(rmp=0.{'1' * 200})'", "at most 200"),
        ("--solvers mfea --set rmp=0.1,high", "finite number"),
        ("--solvers mfea --set rmp=0,25", "decimal comma"),
        ("--solvers mfea --set rmp=,", "at least 1"),
        ("--solvers mfde --set repair=,", "repair"),
        ("--solvers mt-es --set generations=1,000", "one number"),
        ("--solvers mfea --set population=8,800", "too small"),
        (
            "--solvers dnl-mfpso --set patience={0} --set acceleration={0}".format(
                ",".join(map(str, range(2, 40)))
            ),
            "at most 1,000",
        ),
    ],
)
def test_a_wrong_variant_is_refused_in_one_line(flags, cause, cli):
    said = cli(f"{BENCH} {flags} --out s", 2).err
    assert cause in said and said.count("\n") == 1 and not Path("s").exists()


def test_training_takes_a_variant_but_no_grid(cli, read_rows):
    train = "train --poles 0.8 --horizon 20 --budget 24"
    cli(f"{train} --solver 'mfea(population=4,rmp=1)' --out run")
    cli("resume run --budget 32")
    assert read_rows("run")[0]["solver"] == "mfea(population=4,rmp=1)"
    assert "run a study" in cli(f"{train} --set population=4,6", 2).err


@dataclass(frozen=True)
class OwnSettings(Settings):
    strides: tuple = setting((0.1,), "one for each generation, in turn")
    note: str = setting("", "any text")
    learn: float = setting(0.0, "not the share for gradient steps", 0, 10)


class Own(Solver):
    name, settings = "own", OwnSettings(2)

    def generation(self):
        self.costs = yield from self.evaluate(self.genomes)


@pytest.fixture
def own(monkeypatch):
    monkeypatch.setattr(registry, "_solvers", dict(registry._solvers))


def test_a_setting_that_takes_a_list_or_any_text_forms_no_grid(own):
    for strides, meant in (([1, 2], [1, 2]), ((1, 2), (1, 2)), ("(1, 2)", (1, 2))):
        changes = {"strides": strides, "note": "a,b", "learn": 5}
        experiment = make_experiment(bowls(), Own, is_study=True, settings=changes)
        assert experiment.settings == {"own": changes | {"population": 2, "strides": meant}}


@settings(max_examples=10)
@given(st.lists(st.text("aA/\\.,()'\"=% é:$", max_size=8), min_size=1, max_size=3, unique=True))
def test_any_text_in_a_name_stays_inside_the_study_and_comes_back(tmp_path_factory, notes):
    folder, names = tmp_path_factory.mktemp("s"), [f"own(note={note!r})" for note in notes]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(registry, "_solvers", dict(registry._solvers))
        patch.setattr("mtrl.reports.report.write_report", lambda *_, **__: None)
        mtrl.study(bowls(), [Own, ",".join(names)], seeds=1, budget=4, workers=1, out=folder)
        assert [run.solver for run in mtrl.resume(folder, bowls(), workers=1).runs][1:] == names
    found = read_series(folder)[1:]
    assert [(each.solver, each.settings["note"], len(each.counted)) for each in found] == [
        (name, note, 1) for name, note in zip(names, notes, strict=True)
    ]
    folders = {path.name.casefold() for path in folder.glob("runs/*/*")}
    assert len(folders) == len(list(folder.rglob("result.safetensors"))) == len(notes) + 1


@pytest.mark.parametrize("solver", registry.BUILT_IN, ids=lambda solver: solver.name)
def test_settings_of_transfer_change_nothing_while_it_is_off(solver):
    def asked(changes):
        search = create(
            solver, SearchSpace(3, 4, 3000), {"population": 8} | changes, transfer=False
        )
        rows = []
        while search.generations < 40:
            genomes, tasks = search.ask()
            search.tell(np.round(((genomes - 0.2 * tasks[:, None]) ** 2).sum(axis=1), 2))
            rows.append(genomes.copy())
        return np.concatenate(rows)

    def other(field):
        if choices := field.metadata["choices"]:
            return next(each for each in choices if each != getattr(solver.settings, field.name))
        return {bool: not field.default, int: 1, float: 1.0 + (field.default == 1)}[field.type]

    fields = [f for f in dataclasses.fields(solver.settings) if f.metadata["of_transfer"]]
    np.testing.assert_array_equal(asked({f.name: other(f) for f in fields}), asked({}))


def test_a_variant_that_learns_equals_a_run_that_learns_even_if_it_is_added(cli, read_rows):
    common = "--env Pendulum-v1 --vary g=9,10 --horizon 10 --steps 3000 --workers 1"
    cli(f"train {common} --solver mt-es --learn 0.5 --out learnt")
    cli(f"train {common} --solver mt-es --out evolved")
    cli(f"study {common} --solvers mt-es --seeds 1 --out s")
    cli("resume s --solvers 'mt-es(learn=0.5)' --workers 1")
    mtrl.resume("s", mtrl.gym_family("Pendulum-v1", {"g": [9, 10]}, horizon=10), workers=1)
    cli("study --config s/settings.toml --workers 1 --out again")
    rows = read_rows("s")
    assert rows == read_rows("again")
    assert [row | {"solver": "mt-es"} for row in rows] == read_rows("evolved") + read_rows("learnt")
    cli("evaluate 's/runs/1-Pendulum-v1/mt-es(learn=0.5)/seed-0' --episodes 2 --responses 0")
