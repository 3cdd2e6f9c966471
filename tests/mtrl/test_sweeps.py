"""The charts of a setting's effect show the figures of results.csv."""

import itertools
import statistics
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import mtrl
from mtrl.reports import sweeps
from mtrl.storage.collection import read_series
from mtrl.storage.series import Series


def family(points):
    return [
        Series("p", str(point), [0], {0: None}, settings=point, base="s", varied=tuple(point))
        for point in points
    ]


def charts(points):
    return [(each.keys, len(each.points), each.pooled) for each in sweeps.sweeps_in(family(points))]


def drawing(folder, panel):
    (chart,), axes = sweeps.charts(read_series(Path(folder))), Figure().add_subplot()
    chart.panels[panel](axes)
    return axes


@given(st.lists(st.integers(2, 4), min_size=1, max_size=3))
def test_a_grid_gives_a_curve_or_a_map_for_each_pair(sizes):
    axes = dict(zip("abc", sizes, strict=False))
    grid = [dict(zip(axes, at, strict=True)) for at in itertools.product(*map(range, sizes))]
    assert charts(grid) == [
        (keys, np.prod([axes[key] for key in keys]), tuple(sorted(axes.keys() - keys)))
        for keys in itertools.combinations(axes, min(len(axes), 2))
    ]


def test_settings_that_change_one_at_a_time_give_a_curve_each():
    usual = {"a": 1, "b": "on", "c": (1, 2)}
    changed = [{}, {"a": 0}, {"a": 2}, {"b": "off"}, {"c": (3,)}, {"a": 9, "b": "x", "c": ()}]
    assert charts([usual | each for each in changed]) == [
        (("a",), 3, ()),
        (("b",), 2, ()),
        (("c",), 2, ()),
    ]
    assert charts([usual]) == []


def test_a_heat_map_has_each_variants_median_and_the_normalised_errors(cli, read_rows):
    grid = "--set rmp=0.9,0.1,0.5 --set population=4,6 --with-controls --budget 60 --seeds 3"
    cli(f"bench cec17-mtso --problems 1 --solvers mfea {grid} --workers 1 --out s")
    (sweep,) = sweeps.sweeps_in(read_series(Path("s")))
    overall, *tasks = sweeps.panels_of(sweep)
    medians = np.zeros((2, 3, 2))
    for (task, row, column), _ in np.ndenumerate(medians):
        key = f"mfea(rmp={(0.1, 0.5, 0.9)[row]},population={(4, 6)[column]})", str(task)
        bests = [float(r["best"]) for r in read_rows("s") if (r["solver"], r["task_index"]) == key]
        medians[task, row, column] = statistics.median(bests)
    np.testing.assert_allclose([panel.bands[1] for panel in tasks], medians)
    errors = [(each - each.min()) / np.ptp(each) for each in medians]
    np.testing.assert_allclose(overall.bands[1], np.mean(errors, axis=0))
    drawn = drawing("s", 1)
    assert (drawn.get_xlabel(), drawn.get_ylabel()) == ("rmp", "population")
    np.testing.assert_allclose(drawn.images[0].get_array(), medians[0].T)


def test_a_curve_shows_success_where_tasks_stop_when_solved(cli, read_rows):
    study = "study --poles 0.3 --horizon 70 --solvers mfea --budget 60 --seeds 6 --workers 1"
    cli(f"{study} --set population=4,30 --out s")
    drawn = drawing("s", 0)
    rates = np.reshape([row["solved"] == "true" for row in read_rows("s")], (2, 6)).mean(axis=1)
    assert drawn.get_ylabel() == "success rate" and 0 < rates.mean() < 1
    np.testing.assert_allclose(drawn.lines[0].get_xydata(), np.c_[[4, 30], rates])


def test_tasks_that_are_flat_or_never_finite_can_be_drawn(tmp_path):
    values = {"never finite": np.nan, "flat": 0.0}
    problem = mtrl.Problem(
        mtrl.FunctionTask(lambda _, value=value: value, 0, 1, dimension=2, name=name)
        for name, value in values.items()
    )
    grid = {"population": [4, 6], "repair": ["clip", "reflect"]}
    with pytest.warns(RuntimeWarning, match="ranked last"):
        mtrl.study(problem, "mfde", settings=grid, seeds=1, budget=24, workers=1, out=tmp_path)
    assert (tmp_path / "report/sweep-mfde-population-repair.png").exists()
    assert "The effect of population and repair" in (tmp_path / "report/report.md").read_text()
