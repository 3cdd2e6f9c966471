"""Which task helped and which harmed: what a run records, and what a report makes of it."""

import csv
import dataclasses
import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import mtrl
from mtrl.reports import figures, inner_figures, panels
from mtrl.reports.returns import Returns
from mtrl.reports.sources import Sources
from mtrl.reports.summary import Summary
from mtrl.storage.collection import finished_runs
from mtrl_solvers import Settings, Solver


def rugged(x):
    return float(((x - 1.5) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x - 1.5)))).sum())


def help_and_harm():
    """The helper is a smooth bowl around the target's optimum. The harmer's lies far away."""
    functions = {
        "target": rugged,
        "helper": lambda x: float(((x - 1.5) ** 2).sum()),
        "harmer": lambda x: float(((x + 3.5) ** 2).sum()),
    }
    tasks = [mtrl.FunctionTask(f, -5, 5, dimension=6, name=name) for name, f in functions.items()]
    return mtrl.Problem(tasks, name="three")


class Borrower(Solver):
    """Written as before sources were judged."""

    name, settings, _seen = "borrower", Settings(10), None

    def generation(self):
        own = np.arange(self.space.tasks)[:, None]
        sources = np.where(self.rng.random(self.costs.shape) < 0.3, self.other_tasks(10), own)
        self.record_sources(sources)
        best = self.genomes[sources, self.costs.argmin(axis=1)[sources]]
        mutants = self.rng.normal(best, 0.04).clip(0, 1)
        costs = yield from self.evaluate(mutants)
        if self._seen is not None:
            self._seen.append((self.evaluations, sources, costs))
        better = costs < self.costs
        self.genomes[better], self.costs[better] = mutants[better], costs[better]

    def diagnostics(self):
        return {"level": np.array([0.1, 0.28, 0.5])}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources") / "study"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mtrl.reports.figures.draw_all", lambda *_: [])
        solvers = [Borrower, "mt-cma", "cma-es"]
        mtrl.study(help_and_harm(), solvers, seeds=5, budget=1800, workers=1, out=folder)
    return folder


def test_a_run_records_what_its_solver_could_count_itself(monkeypatch):
    monkeypatch.setattr(Borrower, "_seen", seen := [])
    result = mtrl.train(help_and_harm(), Borrower, budget=1000, workers=1)
    period, *sums = result.transfer_outcomes
    expected = np.zeros((2, 16, 3, 3))
    for evaluations, sources, costs in seen[:-1]:  # the budget cut the last generation short
        for task, child in itertools.product(range(3), range(10)):
            if (source := sources[task, child]) != task:
                rivals, cost = costs[task, sources[task] == task], costs[task, child]
                won = np.mean(cost < rivals) + np.mean(cost == rivals) / 2
                expected[:, (evaluations - 1) // 64, task, source] += 1, won
    assert period == 64 and np.array(sums) == approx(expected, abs=1e-4)


def test_the_report_says_which_task_helps_and_which_harms(study):
    with (study / "report" / "sources.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["target"] == "target"]
    assert [(row["solver"], row["source"], row["verdict"]) for row in rows] == [
        (solver, *each)
        for solver in ("borrower", "mt-cma")
        for each in (("helper", "better"), ("harmer", "worse"))
    ]
    page = (study / "report" / "report.md").read_text("utf-8")
    assert "| borrower | three | 0: target | 1: helper | 2: harmer | clear |" in page
    assert "Nothing was transferred by cma-es." in page

    recorded = [run.transfer_outcomes for run in finished_runs(study)[:5]]
    rates = [each.won[:, 0, 1].sum() / each.compared[:, 0, 1].sum() for each in recorded]
    expected = np.mean(rates), *stats.ttest_1samp(rates, 0).confidence_interval()
    found = [float(rows[0][name]) for name in ("wins", "wins_low", "wins_high")]
    assert found == approx(expected, abs=1e-5)


def test_runs_of_different_lengths_share_their_periods(study):
    def run(evaluations, period, rates):
        compared = np.zeros((len(rates), 3, 3))
        compared[:, 0, 1] = 100
        outcomes = first.transfer_outcomes._make(
            (period, compared, compared * np.c_[rates][..., None])
        )
        return dataclasses.replace(first, evaluations=evaluations, transfer_outcomes=outcomes)

    first = finished_runs(study)[0]
    short, long = run(16, 2, [1, 0.8] * 4), run(48, 4, [0.9] * 4 + [0.5] * 4 + [0.1] * 4)
    found = Sources([short, long])
    assert found.wins[:4, 0, 1] == approx([0.7, 0.9, 0.5, 0.1])
    assert [found.verdict(0, 1), found.verdict(0, 2)] == ["better early", "none to compare with"]
    assert Sources([short]).verdict(0, 1) == "better in one run"
    assert Sources([long]).verdict(0, 1) == "too few seeds to tell"


def test_runs_of_earlier_releases_say_what_they_did_not_record(cli):
    shutil.unpack_archive(Path(__file__).with_name("formats") / "version-1-kinds.zip")
    assert "did not record how offspring did" in cli("report suite").out
    assert "not recorded" in Path("suite/report/report.md").read_text("utf-8")


def test_a_solvers_own_quantity_is_shown_for_each_task(study, read_scalars):
    tags = read_scalars(study / "tensorboard" / "borrower")
    levels = [tags[f"solver_level/three/{task}"][-1][1] for task in ("0 target", "1 helper")]
    assert levels == approx([0.1, 0.28])
    *_, chart = inner_figures.charts([finished_runs(study)[:5]])
    (axes,) = panels._figure(chart.panels[:1], chart.legend, None).axes
    assert [line.get_ydata()[-1] for line in axes.lines] == approx([0.1, 0.28, 0.5])
    assert axes.get_ylabel() == "level"


def test_many_tasks_get_a_mean_curve_and_control_tasks_a_profile():
    problem = mtrl.double_pole([0.2, 0.3, 0.4, 0.5], horizon=200)
    runs = mtrl.study(
        problem, ["mfde"], seeds=3, budget=400, settings={"population": 10}, workers=1
    ).runs
    summary = Summary(runs)
    styles, drawn = figures._styles(summary), {}
    charts = figures._against_the_budget(list(summary.runs.values()), styles)
    for chart in (*charts, *figures._of_returns(Returns(summary), styles)):
        if chart.stem in ("mean-convergence", "profiles"):
            drawn[chart.stem] = panels._figure(chart.panels, {}, None).axes[0].lines[0].get_ydata()
    bests = np.array([[row.best for row in run.tasks] for run in runs])
    assert drawn["mean-convergence"][-1] == approx(bests.mean())
    assert drawn["profiles"][50] == approx(np.mean(bests > (bests.min(0) + bests.max(0)) / 2))


def test_curves_differ_without_colour_and_pdfs_have_truetype_fonts(study):
    styles = [panels.line_style(n, control) for n in range(12) for control in (False, True)]
    assert len({(s["marker"], s["markerfacecolor"] == "white") for s in styles}) == 24
    summary = Summary(finished_runs(study))
    pdf = next(figures.draw_all(summary, Returns(summary), ["pdf"])).images["pdf"]
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
