"""The terms of a model's reward, and its measures, on the terminal."""

from collections.abc import Sequence
from typing import Any

from mtrl.basics.text import number
from mtrl.terminal.display import show, table

_HEADINGS = {"reward_terms": "term, in an episode", "measures": "measure, in a step"}
_MOST_COLUMNS = 6


def show_reported(labelled: Sequence[tuple[str, Any]]) -> None:
    """Of results or evaluations, each in a column."""
    for kind, heading in _HEADINGS.items():
        found = [(label, values) for label, row in labelled if (values := getattr(row, kind))]
        shown = found[:_MOST_COLUMNS]
        rows = [
            [name, *(number(own[name]) or "NaN" if name in own else "" for _, own in shown)]
            for name in dict.fromkeys(name for _, own in shown for name in own)
        ]
        if rows:
            show("", table([heading, *(label for label, _ in shown)], rows))
        if len(found) > len(shown):
            show(f"These are the first {len(shown)} of {len(found):,}.")
