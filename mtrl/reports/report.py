"""A directory's report, as files."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mtrl.basics.errors import InputError
from mtrl.basics.files import write_atomically
from mtrl.reports import figures, gaps, markup, tables
from mtrl.reports.numbers import summary_rows
from mtrl.reports.summary import Summary
from mtrl.results import Result
from mtrl.storage.csv_text import csv_text
from mtrl.storage.directory import REPORT_PAGE
from mtrl.storage.series import Series


class Report(NamedTuple):
    about: str
    summary: Summary
    missing: tables.Table


def write_report(
    folder: Path, series: Sequence[Series], vector_format: str | None = None
) -> Report:
    if vector_format not in (None, "pdf", "svg"):
        raise InputError(f"figures can also be pdf or svg, not {vector_format!r}")
    results = [result for each in series for result in each.counted]
    summary = Summary(results)
    files, pictures = {}, {}
    for title, stem, images in figures.draw_all(results, ["png", *filter(None, [vector_format])]):
        files[title], pictures[title] = f"{stem}.png", images["png"]
        for suffix, image in images.items():
            write_atomically(folder / f"{stem}.{suffix}", image)
    about = " ".join([_describe(results), *gaps.sentences(series)])
    missing = gaps.table(series)
    listed = [each for each in (missing, tables.overall(summary)) if each.rows]
    listed += tables.by_task(summary) if results else []
    cells = summary_rows(summary, series)
    header = list(cells[0]) if cells else ["problem", "task", "solver", "runs"]
    write_atomically(folder / "summary.csv", csv_text(header, (list(c.values()) for c in cells)))
    write_atomically(folder / "report.md", markup.markdown(about, listed, files))
    write_atomically(folder / "tables.tex", markup.latex(about, listed))
    write_atomically(folder / REPORT_PAGE.name, markup.html(about, listed, pictures))
    return Report(about, summary, missing)


def _describe(results: Sequence[Result]) -> str:
    if not results:
        return "No run counts yet."

    def count(attribute: str) -> str:
        different = len({getattr(result, attribute) for result in results})
        return f"{different:,} {attribute}" + "s" * (different != 1)

    budgets = " or ".join(
        dict.fromkeys(
            " and ".join(
                f"{n:,} {unit}"
                for n, unit in zip(r.limits, ("evaluations", "steps"), strict=True)
                if n
            )
            for r in results
        )
    )
    kinds = " and ".join(sorted({result.tasks[0].instances or "" for result in results} - {""}))
    learnt = dict.fromkeys(result.method for result in results if result.tasks[0].learn)
    return (
        f"{len(results):,} finished run{'s' * (len(results) != 1)} of up to {budgets}: "
        f"{count('solver')}, {count('problem')}, {count('seed')}."
        + f" Instances: {kinds}." * bool(kinds)
        + f" These runs took gradient steps: {'; '.join(learnt)}." * bool(learnt)
    )
