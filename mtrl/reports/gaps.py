"""What a report says of the runs that it lacks."""

import itertools
from collections.abc import Iterable, Sequence

from mtrl.basics.text import shortened
from mtrl.reports.layout import Table
from mtrl.storage.series import Series


def sentences(listed: Sequence[Series]) -> list[str]:
    said, planned = [], sum(len(series.seeds) for series in listed)
    if unfinished := sum(len(series.unfinished) for series in listed):
        said.append(f"The study is unfinished: it lacks {unfinished:,} of its {planned:,} runs.")
    if later := sum(len(series.finished) - len(series.counted) for series in listed):
        said.append(
            "Lucky runs finish first, so a run counts only if no earlier seed is missing; that "
            f"leaves out {later:,} of the finished ones."
        )
    if failed := sum(len(series.failed) for series in listed):
        said.append(f"Left out because they failed: {failed:,} of {planned:,} runs.")
    return said + list(dict.fromkeys(remark for series in listed for remark in series.remarks))


def table(listed: Sequence[Series]) -> Table:
    """It has no rows if every run counts."""
    header = ["problem", "solver", "unfinished seeds", "failed seeds", "runs counted"]
    rows = [
        [s.problem, s.solver, _spans(s.unfinished), _spans(s.failed), f"{count} of {len(s.seeds)}"]
        for s in listed
        if (count := len(s.counted)) < len(s.seeds)
    ]
    missing = Table("Missing runs", "`mtrl resume` runs them.", header, rows, 4, "missing")
    return missing.without_empty_columns()


def _spans(seeds: Iterable[int]) -> str:
    """Such as "0, 4-9"."""
    texts = []
    for _, span in itertools.groupby(enumerate(sorted(seeds)), lambda each: each[1] - each[0]):
        (_, first), *rest = span
        texts.append(f"{first}-{rest[-1][1]}" if rest else str(first))
    return shortened(", ".join(texts), 60)
