import csv
import dataclasses
import math
import os
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import mtrl
from mtrl.reports import curves, statistics, tables
from mtrl.reports.summary import Summary
from mtrl.results import Result, TaskResult
from mtrl.terminal.run import task_table

HOSTILE = r"=1+1 <script>document.title='run'</script> | $x^$ \input{a} 50% ../../up"


def runs(solver, bests, solved_at=None, stops=False):
    """One task of a problem that is maximised."""
    results = []
    for seed, (best, at) in enumerate(zip(bests, solved_at or [None] * len(bests), strict=True)):
        outcome = best, bool(at), at, None, 0, None, 0, "return", True, stops
        rows = (TaskResult("p", solver, seed, 0, "t", *outcome),)
        results.append(
            Result("p", solver, seed, 1000, at or 1000, rows, (), (), {}, np.zeros((1, 1)))
        )
    return results


def test_labels_say_what_the_figure_is():
    def titles(results):
        return [each.title for each in tables.by_task(Summary(results)) if "return" in each.title]

    (exact,) = runs("a", [9])
    noisy = dataclasses.replace(exact, tasks=(dataclasses.replace(exact.tasks[0], best_spread=0),))
    assert (titles([exact]), titles([noisy])) == (["Best return"], ["Held-out return"])
    assert titles(runs("a", [9, 7])) == [
        "Best return: mean ± standard deviation over the runs",
        "Best return: median over the runs",
    ]
    headers = [str(task_table(each).columns[1].header) for each in (exact, noisy)]
    assert headers == ["best return", "held-out return"]


def test_statistics_by_hand():
    assert statistics.wilson_interval(27, 30) == approx((0.7438, 0.9654), abs=1e-4)
    assert statistics.fisher_p((4, 4), (0, 4)) == approx(2 / 70)
    assert statistics.rank_sum(np.arange(4.0), np.arange(4.0) + 9) == (approx(2 / 70), 1)
    assert statistics.holm([0.04, 0.01, 0.03, 0.5]) == approx([0.09, 0.04, 0.09, 0.5])
    ranks, p = statistics.friedman(np.array([[1, 2, 3], [1, 3, 2], [4, 5, 6], [0, 1, 2]]))
    assert (ranks.tolist(), p) == ([1, 2.25, 2.75], approx(stats.chi2.sf(6.5, 2)))
    scores = statistics.standard_scores([np.array([1.0, 2]), np.array([3.0, 4])])
    assert scores == approx(np.array([-1, 1]) / math.sqrt(5 / 3))


def test_marks_follow_the_tasks_direction_and_expected_evaluations_count_failures():
    summary = Summary(runs("a", [9] * 8, [100] * 8) + runs("b", [9, *range(7)], [500, *[None] * 7]))
    a, b = summary.tasks["p", 0].values()
    assert (a.expected_evaluations, b.expected_evaluations) == (100, 7500)
    assert tables.success(b).marked == "1/8 [2-47%] (-)"
    assert b.rank_sum_side == -1
    assert summary.ranks.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("first", "stops", "verdict"),
    [
        (100, True, "helped"),
        (900, True, "hurt"),
        (501, True, "no detectable difference"),
        (100, False, "no detectable difference"),
    ],
)
def test_transfer_is_judged_by_speed_where_all_runs_solve(first, stops, verdict):
    ours, control = ([start + 2 * n for n in range(6)] for start in (first, 500))
    summary = Summary(
        runs("a", [9] * 6, ours, stops) + runs("a-no-transfer", [9] * 6, control, stops)
    )
    assert summary.effects["a"]["p", 0].verdict == verdict


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bests", [[5.0], [5.0, 5.0, 5.0], [math.nan, 1.0], [math.nan]])
def test_one_seed_ties_and_failures(bests):
    summary = Summary([run for name in ("a", "a-no-transfer", "b") for run in runs(name, bests)])
    assert summary.ranks.tolist() == [2, 2, 2]
    texts = [cell for table in tables.by_task(summary) for row in table.rows for cell in row]
    assert not any(mark in cell for cell in texts for mark in ("(+)", "(-)", "nan"))


@given(st.lists(st.one_of(st.floats(-9, 9), st.just(math.nan)), max_size=9))
def test_quartiles_equal_numpys(values):
    column = np.array([0.0, *values])[:, None]
    assert curves.quartiles(column) == approx(np.nanquantile(column, [0.25, 0.5, 0.75], axis=0))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "study"
    task = mtrl.FunctionTask(lambda x: x @ x, -1, 2, dimension=2, name=HOSTILE, target=0.01)
    problem = mtrl.Problem([task, task], name=HOSTILE)
    mtrl.study(
        problem, ["mfde", "mfea"], seeds=3, budget=600, with_controls=True, workers=1, out=folder
    )
    return folder


def test_users_text_stays_text(study, read_rows):
    assert [path.name for path in study.parent.iterdir()] == ["study"]
    assert read_rows(study)[0]["task"] == "'" + HOSTILE
    report = {path.name: path.read_bytes() for path in (study / "report").glob("*.*")}
    assert b"<script>" not in report["report.html"] + report["report.md"]
    assert rb"$\$$x\textasciicircum{}$\$$ \textbackslash{}input\{a\} 50\%" in report["tables.tex"]
    assert rb"\| \$x^\$" in report["report.md"]


def test_the_report_command_writes_the_same_again(study, cli, read_rows):
    before = (study / "report" / "summary.csv").read_text()
    shutil.rmtree(study / "report")
    assert "Friedman ranks" in cli(f"report {study} --figures pdf").out
    assert (study / "report" / "summary.csv").read_text() == before
    assert (study / "report" / "convergence.pdf").read_bytes().startswith(b"%PDF")
    first = next(csv.DictReader(before.splitlines()))
    bests = [float(row["best"]) for row in read_rows(study)[:6:2]]
    assert (float(first["mean"]), float(first["median"])) == approx(
        (np.mean(bests), np.median(bests))
    )


def test_the_largest_float_as_a_penalty_is_reported_and_old_files_do_not_linger(tmp_path):
    task = mtrl.FunctionTask(lambda x: 1.7e308 - 1e300 * x[0], -1, 1, dimension=1)
    mtrl.study(mtrl.Problem([task]), ["cma-es"], seeds=2, budget=40, workers=1, out=tmp_path)
    folder = tmp_path / "report"
    assert "1.70e+308 ± " in (folder / "report.md").read_text("utf-8")
    shutil.copy(folder / "tables" / "mean.tex", folder / "tables" / "wins.tex")
    for name in ("convergence.pdf", "tables/mine.tex"):
        (folder / name).write_text("old")
    mtrl.report(tmp_path)
    assert (folder / "convergence.pdf").read_bytes().startswith(b"%PDF")
    assert [(folder / "tables" / f"{n}.tex").exists() for n in ("wins", "mine")] == [False, True]


def test_the_page_opens_alone_in_a_browser(study, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("there is no Chromium")
    measure = (
        "<script>onload = () => document.body.replaceChildren([document.title,"
        "[...document.images].filter(i => i.naturalWidth > 300).length,"
        "document.querySelector('td').innerText].join('/'))</script>"
    )
    page = tmp_path / "page.html"
    page.write_text((study / "report" / "report.html").read_text("utf-8") + measure, "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        page.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "<body>mtrl report/5/mfde</body>" in shown


@given(st.integers(0, 50), st.integers(0, 50))
def test_wilson_equals_scipys(won, lost):
    expected = stats.binomtest(won, won + lost + 1).proportion_ci(method="wilson")
    assert statistics.wilson_interval(won, won + lost + 1) == approx(tuple(expected))


def test_rounding_within_a_suites_tolerance_is_no_difference():
    results = runs("a", [-1e-16] * 8, [5] * 8) + runs("b", [-1e-13] * 8, [5] * 8)
    for result in results:
        object.__setattr__(result.tasks[0], "instances", "generated")
    summary = Summary(results)
    assert summary.ranks.tolist() == [1.5, 1.5]
    assert (summary.tasks["p", 0]["a"].median, summary.tasks["p", 0]["b"].rank_sum_side) == (
        -1e-16,
        0,
    )
