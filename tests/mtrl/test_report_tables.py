"""The tables of a report, from made-up figures whose sums are known."""

import math
import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from mtrl.reports import latex, markup, tables, transfer
from mtrl.reports.latex_text import escaped
from mtrl.reports.layout import Table
from mtrl.reports.notation import Notation
from mtrl.reports.returns import Returns
from mtrl.reports.summary import Summary
from mtrl.results import Result, TaskResult
from mtrl.storage.series import Quoted, Series

ODD = "a_b & 50% $x^2$ \\input{z} [1] #~<|> é ß λ Ω 中 🙂 ą -- \n"


def runs(solver, firsts, seeds=6, measure="objective", **fields):
    """Each task's best rises by 1 from seed to seed."""

    def row(seed, task, first):
        usual = {"solved": None, "evaluations_to_solve": None, "held_out_success": None}
        usual |= {"evaluations": 10, "steps": 10 + 20 * task, "seconds": len(solver) + seed}
        usual |= {"measure": measure, "maximize": measure == "return", "stops_when_solved": False}
        return TaskResult("p", solver, seed, task, "t", first + seed, **usual | fields)

    return [
        Result("p", solver, seed, 100, 100, rows, (), (), {}, np.zeros((len(firsts),) * 2))
        for seed in range(seeds)
        for rows in [tuple(row(seed, *each) for each in enumerate(firsts))]
    ]


def table_of(summary, stem):
    return next(table for table in tables.by_task(summary) if table.stem == stem)


def quoting(solver, *figures):
    quoted = {task: Quoted("t", "objective", False, *each) for task, each in enumerate(figures)}
    return Series("p", solver, source="theirs.csv", quoted=quoted)


def test_marks_totals_bold_wins_times_and_shares():
    summary = Summary(runs("a", [10, 10, 10, 10]) + runs("bb", [0, 10.5, 20, 30]))
    means = table_of(summary, "mean")
    assert [row[3] for row in means.rows] == [
        *("2.50 ± 1.87 (+)", "13.00 ± 1.87 (=)", "22.50 ± 1.87 (-)", "32.50 ± 1.87 (-)"),
        "1 / 1 / 2",
    ]
    assert means.bold == {(0, 3), (1, 2), (2, 2), (3, 2)}
    assert "| 12.50 ± 1.87 | **2.50 ± 1.87 (+)** |" in markup.markdown("", [means], [])
    assert "<b>2.50 ± 1.87 (+)</b>" in markup.html("", [means], [])
    assert r"{\bfseries\boldmath 2.50 $\pm$ 1.87 (+)}" in next(latex.table_floats(means, "x"))
    assert tables.wins(summary).rows == [["p (4 tasks)", "3", "1 (1 / 1 / 2)"]]
    assert tables.run_times(summary).rows == [["p", "3.50 ± 1.87", "4.50 ± 1.87"]]
    shares = tables.shares_spent(summary)
    assert shares.title.endswith("steps")
    assert [row[2] for row in shares.rows] == ["6.2%", "18.8%", "31.2%", "43.8%"]


def test_many_solvers_go_down_the_page_with_their_totals_and_the_best_return():
    results = [run for n in range(5) for run in runs(f"s{n}", [10 * n], measure="return")]
    means = table_of(Summary(results), "mean")
    assert (means.header, means.bold) == (["solver", "0: t", "+ / = / -"], {(4, 1)})
    assert [row[2] for row in means.rows] == ["", *["1 / 0 / 0"] * 4]


@given(st.lists(st.floats(-1e300, 1e300).filter(lambda x: abs(x) > 1e-300), min_size=1, max_size=5))
def test_one_notation_keeps_three_digits_of_every_number(values):
    texts = list(map(Notation.suiting(values), values))
    assert [float(text.replace(",", "")) for text in texts] == approx(values, rel=0.00501, abs=0)
    assert len({("e" in text, len(re.search(r"(\.\d+)?(?=e|$)", text)[0])) for text in texts}) == 1


def test_figures_from_elsewhere_are_marked_and_tested_as_far_as_they_allow():
    theirs = quoting("means", (30, 2, 20), (1, math.nan, None))
    single = quoting("single", (3, 1, 5, (1, 2, 3, 4, 5)))
    summary = Summary(runs("a", [10, 10]), [theirs, single])
    means = table_of(summary, "mean")
    assert means.header[2:] == ["a", "means†", "single†"] and "theirs.csv" in means.note
    assert [row[3:] for row in means.rows] == [
        ["30.00 ± 2.00 (-)", "3.00 ± 1.58 (+)"],
        ["1.00", ""],
        ["0 / 0 / 1", "1 / 0 / 0"],
    ]
    expected = stats.ttest_ind_from_stats(30, 2, 20, 12.5, math.sqrt(3.5), 6, equal_var=False)
    assert summary.tasks["p", 0]["means"].rank_sum_p == approx(2 * expected.pvalue)
    assert "means†" not in table_of(summary, "median").header


def test_figures_from_elsewhere_tie_with_runs_that_reached_the_target():
    theirs = quoting("theirs", (0, 0, 6, (-9, -8, -7, -6, -5, -4)))
    ours = runs("a", [0], solved=True, evaluations_to_solve=5, instances="official")
    assert Summary(ours, [theirs]).tasks["p", 0]["theirs"].rank_sum_p == 1


def test_returns_are_scaled_by_task_before_they_are_pooled():
    results = runs("a", [0, 1000], 4, "return") + runs("b", [1, 999], 4, "return")
    returns = Returns(Summary(results))
    assert returns.scores["a"][0].T.tolist() == [[0, 0.25, 0.5, 0.75], [0.25, 0.5, 0.75, 1]]
    together, each = returns.tables()
    assert [row[1][:5] for row in together.rows] == ["0.500"] * 2
    assert together.rows[1][2].startswith("50%") and each.rows[1][2].startswith("1,001.50 [")
    assert not Returns(Summary(runs("a", [0]))).scores


@pytest.mark.parametrize(
    ("first", "seeds", "share", "verdict", "size"),
    [
        (0, 6, 0.2, "helped", "-10 [-13, -7]"),
        (0, 3, 0.2, "too few seeds to tell", "-10 [-12, -8] at 90%"),
        (0, 1, 0.2, "too few seeds to tell", "-10"),
        (11, 6, 0.2, "no detectable difference", "+1 [-2, +4]"),
        (11, 6, 0.0, "nothing was transferred", "+1 [-2, +4]"),
        (10, 6, None, "nothing was transferred", "+0 [-3, +3]"),
        (20, 6, None, "hurt", "+10 [+7, +13]"),
    ],
)
def test_the_effect_of_transfer_in_words_and_in_size(first, seeds, share, verdict, size):
    results = runs("a(x=1)", [first], seeds, transfer_share=share) + runs("shared", [10], seeds)
    _, each = transfer.effect_tables(Summary(results, [Series("p", "a(x=1)", control="shared")]))
    assert each.rows[0][3:6] == [verdict, "objective", size]
    assert ("It takes 4 seeds" in each.note) == (seeds < 4)


def test_three_seeds_are_too_few_even_where_ties_give_a_small_p():
    results = [runs(name, [best], 1)[0] for name, best in (("a", 0), ("a-no-transfer", 9))] * 3
    (effect,) = Summary(results).effects["a"].values()
    assert effect.p < 0.05 and effect.verdict == "too few seeds to tell"


@given(st.text(st.characters(max_codepoint=0x3FF) | st.sampled_from(ODD)))
def test_any_text_becomes_ascii_with_no_command_of_its_own(text):
    written = escaped(text + r"\input")
    assert written.isascii() and r"\input" not in written
    bare = re.sub(r"\\[^a-zA-Z]", "", written)
    assert bare.count("{") == bare.count("}") and not set(bare) & set("%#&_~\n")


def large_table():
    rows = [[ODD, f"t{r}", *(f"-{r}.{c}e-05 ± 1.00e+00 (-)" for c in range(9))] for r in range(130)]
    return Table(ODD, ODD, ["problem", "task", *(f"{ODD}{n}" for n in range(9))], rows, 2)


def test_a_large_table_is_split_and_loses_nothing():
    floats = list(latex.table_floats(large_table(), "x"))
    found = re.findall(r"\$-\$(\d+)\.(\d)e\$-\$05", "".join(floats))
    assert len(floats) > 3 and len(found) == len(set(found)) == 130 * 9
    small = Table("T", "", ["solver", "rank"], [["a", "1"]], 1)
    assert [each.split("[")[0] for each in latex.table_floats(small, "x")] == [r"\begin{table}"]


def test_a_large_table_of_odd_names_compiles_in_two_columns(tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("there is no pdflatex")
    (tmp_path / "tables.tex").write_text(
        latex.fragment(list(latex.table_floats(large_table(), "x")))
    )
    (tmp_path / "report.tex").write_text(latex.document(ODD, []))
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "report"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, timeout=120).stdout
    assert not re.search(rb"Overfull|too large|\.\d+pk", log)
