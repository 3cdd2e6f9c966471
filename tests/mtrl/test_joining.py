"""One report of several studies, and of figures from elsewhere."""

import csv
import math
import shutil
import statistics
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mtrl
from mtrl.storage.collection import read_series
from mtrl.storage.quoting import with_figures
from mtrl.storage.sources import read_sources

pytestmark = pytest.mark.usefixtures("no_figures")
BENCH = "bench cec17-mtso --problems 1 --budget 48 --set population=4 --seeds 2 --workers 1"
POLES = "study --poles 0.8 --horizon 20 --budget 24 --set population=4 --seeds 1 --workers 1"


def summary(folder):
    with Path(folder, "summary.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def without_times(rows):
    return [{key: row[key] for key in row if "seconds" not in key} for row in rows]


def found(*names):
    listed = read_sources(list(map(Path, names)))
    said = " ".join(remark for each in listed for remark in each.remarks)
    return [(each.problem, each.solver, len(each.counted)) for each in listed], said


def test_the_parts_of_a_study_give_the_report_of_the_whole(cli):
    cli(f"{BENCH} --solvers 'mfea,mfea(rmp=1),mfde' --with-controls --seeds 4 --out whole")
    cli(f"{BENCH} --solvers mfea --with-controls --seeds 3 --out a")
    cli(f"{BENCH} --solvers 'mfea,mfea(rmp=1)' --with-controls --seed 2 --out b")
    cli(f"{BENCH} --solvers 'mfea(rmp=1),mfde' --with-controls --seeds 4 --out other/a")
    assert "count once" in cli("report a b other/a ./a --out joined").out
    assert without_times(summary("joined")) == without_times(summary("whole/report"))
    assert mtrl.report(["a", "b"], Path("other/a"), out="joined") == Path("joined/report.html")
    assert without_times(summary("joined")) == without_times(summary("whole/report"))


def test_a_gap_in_one_study_holds_back_only_its_own_later_seeds(cli):
    cli(f"{POLES} --solvers mfea --seeds 3 --out a")
    cli(f"{POLES} --solvers mfea --seed 3 --out b")
    shutil.rmtree("a/runs/1-poles-0.80/mfea/seed-1")
    (series,) = read_sources([Path("a"), Path("b")])
    assert ([run.seed for run in series.counted], series.unfinished) == ([0, 3], [1])
    assert found("b", "a/runs/1-poles-0.80/mfea/seed-0")[0] == [("poles-0.80", "mfea", 2)]


@pytest.mark.parametrize(
    ("other", "why"),
    [
        ("--budget 32", "budget: 24 against 32"),
        ("--horizon 21", "horizon: 20 against 21"),
        ("--keyword gravity=3", "physics.gravity: not set against 3"),
        ("--hidden 3", "hidden: 10 against 3"),
    ],
)
def test_runs_that_cannot_be_compared_are_set_apart(other, why, cli):
    cli(f"{POLES} --solvers mfea --out a")
    for solver in ("mfde", "mfpso"):
        cli(f"{POLES} --solvers {solver} {other} --out {solver}")
    assert why in cli("report a mfde mfpso --out r").out
    assert why in Path("r/report.html").read_text()
    assert [(row["problem"], row["solver"]) for row in summary("r")] == [
        ("poles-0.80", "mfea"),
        ("poles-0.80 [mfde]", "mfde"),
        ("poles-0.80 [mfde]", "mfpso"),
    ]


def test_one_name_for_two_methods_is_not_pooled(cli):
    cli(f"{POLES} --solvers mfea --with-controls --out a")
    for seed, name in enumerate("bc", start=1):
        cli(f"{POLES} --solvers mfea --with-controls --set rmp=0.9 --seed {seed} --out {name}")
    listed, said = found("a", "b", "c")
    assert [each[1:] for each in listed] == [("mfea", 1), ("mfea-no-transfer", 3), ("mfea [b]", 2)]
    assert "rmp: 0.3 against 0.9" in said

    for name, function in (("sum", sum), ("max", max)):
        problem = mtrl.Problem([mtrl.FunctionTask(function, 0, 1, dimension=2, name="f")])
        mtrl.study(problem, "mfea", seeds=1, budget=50, workers=1, out=name)
    listed, said = found("sum", "max")
    assert [each[1] for each in listed] == ["mfea", "mfea [max]"] and "another result" in said


def test_studies_of_the_releases_join_each_other_and_a_new_one(cli):
    for version in "123":
        shutil.unpack_archive(
            Path(__file__).with_name("formats") / f"version-{version}.zip", version
        )
    new = "--poles 0.3 --horizon 200 --hidden 2 --budget 120 --set population=12"
    cli(f"study {new} --solvers 'mfea,mfea(rmp=1)' --seed 1 --seeds 1 --workers 1 --out new")
    cli("report 3 new 2 1 --out r")
    runs = {(row["problem"], row["solver"]): row["runs"] for row in summary("r")}
    assert (runs["poles-0.30", "mfea"], runs["poles-0.30", "mfea(rmp=1)"]) == ("2", "1")
    assert {problem for problem, _ in runs} == {"poles-0.30", "poles-0.30-0.80"}


def test_a_report_replaces_nothing_but_a_report(cli):
    cli(f"{POLES} --solvers mfea --out a")
    Path("notes").mkdir()
    Path("notes/report.md").write_text("mine")
    for line, cause in {
        "a --out notes": "neither empty nor an earlier report",
        "a --out a": "neither empty nor an earlier report",
        "a --out notes/report.md": "cannot use",
        "a a/report/summary.csv --out a/report": "would replace",
        "a/results.csv --out r": "at least one run or study",
        "a missing --out r": "not the directory of a run",
        "a missing.csv --out r": "cannot read",
    }.items():
        assert cause in cli(f"report {line}", 2).err
    assert Path("notes/report.md").read_text() == "mine" and not Path("r").exists()
    for wrong in ((), (3,), ([],)):
        with pytest.raises(mtrl.InputError):
            mtrl.report(*wrong)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, problems = tmp_path_factory.mktemp("s"), [mtrl.suite("cec17-mtso", n) for n in (1, 2)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mtrl.reports.report.write_report", lambda *_, **__: None)
        mtrl.study(problems, "mfea(population=4)", seeds=3, budget=48, workers=1, out=folder)
    return folder


def quoted(study, text, encoding="utf-8"):
    (path := study.parent / "theirs.csv").write_bytes(text.encode(encoding))
    listed = with_figures(read_series(study), path, path.name)
    figures = {
        (each.problem, each.solver, task): own
        for each in listed
        for task, own in each.quoted.items()
    }
    return figures, " ".join(remark for each in listed for remark in each.remarks)


@pytest.mark.parametrize(
    "text",
    [
        "problem,task_index,solver,mean,deviation\ncec17-mtso-2,1,Évo,1234.5,0.25\n",
        "Table 3\n\nSuite;Problem;Task;Algorithm;Average;Std. dev.;Note\r\n"
        "CEC17-MTSO;2;2;Évo;1.234,5;2,5E-01;x\r\n",
        "problem\ttask\tsolver\tmean\n2\trastrigin\tÉvo\t1,234.5 ± 0.25\n",
        "problem,task,Évo,other\n# from the paper\n2,T2,1234.5 (0.25),-\n",
    ],
)
def test_means_are_read_as_spreadsheets_and_papers_have_them(text, study):
    figures, said = quoted(study, text, "utf-16")
    assert {key: (own.mean, own.deviation, own.values) for key, own in figures.items()} == {
        ("cec17-mtso-2", "Évo", 1): (1234.5, 0.25, ())
    }
    assert "Évo come from theirs.csv" in said and "does not give its budget" in said


@given(st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=6))
def test_single_runs_keep_their_values(study, values):
    rows = "".join(f"1,0,X,{seed},{value!r}\n" for seed, value in enumerate(values))
    (own,) = quoted(study, "problem,task_index,solver,seed,best\n" + rows)[0].values()
    assert (own.values, own.runs, own.maximize) == (tuple(values), len(values), False)
    assert math.isclose(own.mean, statistics.fmean(values), abs_tol=1e-5)
    assert math.isclose(own.deviation, statistics.stdev(values), abs_tol=1e-5)


def test_spellings_of_a_name_are_one_solver_and_a_blank_run_is_named(study):
    with pytest.warns(UserWarning, match="left out: 3"):
        figures, _ = quoted(study, "problem,task_index,solver,best\n1,0,Ab,1\n1,0,Ab,\n1,0,AB,2")
    assert {key[1]: own.values for key, own in figures.items()} == {"Ab": (1, 2)}


def test_a_studys_own_results_can_be_quoted(study, read_rows):
    figures, _ = quoted(study, (study / "results.csv").read_text())
    own = figures["cec17-mtso-1", "mfea(population=4) [theirs.csv]", 1]
    assert own.values == tuple(float(row["best"]) for row in read_rows(study)[1:6:2])


def test_figures_of_other_problems_budgets_or_instances_are_left_out_and_named(study):
    rows = ["1,48,generated", "7,48,generated", "2,100,generated", "2,48,official"]
    text = "problem,budget,instances,task_index,solver,mean\n" + ",0,X,5\n".join([*rows, ""])
    figures, said = quoted(study, text)
    assert list(figures) == [("cec17-mtso-1", "X", 0)]
    for why in ("on 7 are left out", "budget 100, and ours 48", "official, and ours generated"):
        assert why in said


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("problem,task_index,solver,score\n1,0,X,1", "needs the columns"),
        ("problem,task_index,solver,mean\n", "no figures"),
        ("problem,task_index,solver,mean\n1,0,X,high", "row 2: 'high' in the column mean"),
        ("problem,task_index,solver,mean\n1,0,X,1,5", "under no column name"),
        ("problem,task_index,solver,mean\n1,0,X", "ends before"),
        ("problem,task_index,solver,mean\n1,0,,1", "names no solver"),
        ("problem,task_index,solver,mean\n1,0,X,1e999", "finite"),
        ("problem;task_index;solver;mean\n1;0;X;1.234", "could be 1.234 or 1234"),
        ("problem,task_index,solver,mean,sd\n1,0,X,1,-1", "at least 0"),
        ("problem,task_index,solver,mean\n1,2,X,1", "only 2 task"),
        ("problem,task_index,solver,mean\n1,0,X,1\n1,0,X,2", "row 3 repeats row 2"),
        ("problem,task_index,solver,seed,best\n1,0,X,4,1\n1,0,X,4,2", "seed 4"),
        ("problem,task,solver,mean\n1,1,X,1", "from 0 or from 1"),
        ("problem,task,solver,mean\n1,Rastrigan,X,1", "did you mean"),
        ("problem,task_index,task,solver,mean\n1,0,Rastrigin,X,1", "task 0 of"),
        ("problem,solver,mean\n1,X,1", "several tasks"),
        ("task_index,solver,mean\n0,X,1", "its problem could be"),
        ("problem,task_index,solver,mean\npoles,0,X,1", "The studies have cec17-mtso-1"),
    ],
)
def test_a_wrong_or_unclear_file_is_refused(text, cause, study):
    with pytest.raises(mtrl.InputError, match=cause):
        quoted(study, text)


def test_a_study_beyond_the_room_in_memory_gives_the_same_results(cli, monkeypatch):
    cli(f"{BENCH.replace('cec17-mtso', 'cec19-matmo')} --tasks 2 --solvers mfea --seeds 1 --out s")
    ((whole,),) = (each.counted for each in read_series(Path("s")))
    monkeypatch.setattr("mtrl.storage.collection.BYTES_IN_MEMORY", 0)
    ((lean,),) = (each.counted for each in read_series(Path("s")))
    for name in ("solutions", "fronts", "transfers", "transfer_outcomes"):
        assert name not in vars(lean)
        np.testing.assert_equal(getattr(lean, name), getattr(whole, name))
    np.testing.assert_equal(dict(lean.history), whole.history)
