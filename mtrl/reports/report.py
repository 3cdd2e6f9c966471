"""A directory's report, as files."""

import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from mtrl.basics.errors import InputError
from mtrl.basics.files import write_atomically
from mtrl.reports import figures, gaps, latex, markup, tables, transfer
from mtrl.reports.layout import Table
from mtrl.reports.numbers import summary_rows
from mtrl.reports.panels import Picture
from mtrl.reports.returns import Returns
from mtrl.reports.summary import Summary
from mtrl.results import Result
from mtrl.storage.csv_text import csv_text
from mtrl.storage.directory import REPORT_PAGE
from mtrl.storage.series import Series

_VECTOR_FORMATS = ("pdf", "svg")


class Report(NamedTuple):
    about: str
    summary: Summary
    missing: Table
    tables: dict[str, Table]
    """By their stems."""


def write_report(
    folder: Path, series: Sequence[Series], vector_format: str | None = None
) -> Report:
    if vector_format not in (None, *_VECTOR_FORMATS):
        raise InputError(f"figures can also be pdf or svg, not {vector_format!r}")
    results = [result for each in series for result in each.counted]
    summary = Summary(results, series)
    returns, missing = Returns(summary), gaps.table(series)
    about = " ".join([_describe(results), *gaps.sentences(series), *transfer.sentences(summary)])

    of_sources, pairs = transfer.source_tables(summary)
    listed = [missing]
    if summary.tasks:
        listed += [tables.overall(summary), tables.wins(summary), *tables.by_task(summary)]
        listed += [*returns.tables(), tables.run_times(summary), *transfer.effect_tables(summary)]
        listed += [*of_sources, tables.shares_spent(summary)]
    listed = [table for table in listed if table.rows]

    # A paper may read the figures of an earlier report, and must not get them out of date.
    kept = [
        s for s in _VECTOR_FORMATS if s == vector_format or (folder / f"convergence.{s}").exists()
    ]
    pictures = list(figures.draw_all(summary, returns, ["png", *kept]))

    cells = list(summary_rows(summary, returns, series))
    header = list(cells[0]) if cells else ["problem", "task", "solver", "runs"]
    files: dict[str, str | bytes] = {
        f"{each.stem}.{suffix}": image for each in pictures for suffix, image in each.images.items()
    }
    files["summary.csv"] = csv_text(header, (list(cell.values()) for cell in cells))
    files["sources.csv"] = csv_text(transfer.PAIR_COLUMNS, pairs)
    files["report.md"] = markup.markdown(about, listed, pictures)
    files |= _latex_files(folder.resolve(), about, listed, pictures)
    files[REPORT_PAGE.name] = markup.html(about, listed, pictures)
    for name, content in files.items():
        write_atomically(folder / name, content)
    _remove_old_tables(folder, files)
    return Report(about, summary, missing, {table.stem: table for table in listed})


def _latex_files(
    folder: Path, about: str, listed: Sequence[Table], pictures: Sequence[Picture]
) -> dict[str, str]:
    """Labels have the directory's name, so that one paper can read several reports."""
    named = folder.parent if folder.name == REPORT_PAGE.parent.name else folder
    name = re.sub(r"[^A-Za-z0-9]+", "-", named.name)
    floats = {t.stem: list(latex.table_floats(t, f"{name}:{t.stem}")) for t in listed}
    files = {f"tables/{stem}.tex": latex.fragment(own) for stem, own in floats.items()}
    files["tables.tex"] = latex.fragment([each for own in floats.values() for each in own], about)
    drawn = []
    for title, stem, images, note in pictures:
        with Image.open(io.BytesIO(images["png"])) as image:
            inches = image.width / image.info["dpi"][0]
        file = f"{stem}.pdf" if "pdf" in images else f"{stem}.png"
        drawn.append(latex.figure_float(title, note, file, inches, f"{name}:{stem}"))
    return files | {"report.tex": latex.document(about, drawn)}


def _remove_old_tables(folder: Path, files: Mapping[str, object]) -> None:
    for path in folder.glob("tables/*.tex"):
        is_old = f"tables/{path.name}" not in files and path.is_file()
        if is_old and path.read_bytes().startswith(latex.HEADING.encode()):
            path.unlink()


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
