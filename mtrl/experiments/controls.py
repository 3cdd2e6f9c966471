"""What a study runs on each problem: its variants, and their controls."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from mtrl.experiments.variant_names import Name
from mtrl_solvers.registry import CONTROL_SUFFIX


class Entrant(NamedTuple):
    label: str
    """As results name it."""
    variant: str
    """Whose settings it has."""
    control: str | None = None
    """The label of its control."""


def entrants(table: Mapping[str, Any], of_transfer: Mapping[str, Collection[str]]) -> list[Entrant]:
    """From an experiment's table. A further variant changes nothing for those before it.

    Variants share a control if they differ only in their solver's settings `of_transfer`.
    """
    if not table["with_controls"]:
        suffix = "" if table["transfer"] else CONTROL_SUFFIX
        return [Entrant(name + suffix, name) for name in table["settings"]]
    listed: list[Entrant] = []
    controls: dict[str, str] = {}
    for variant, settings in table["settings"].items():
        name = Name.read(variant)
        unused = of_transfer.get(name.solver, ())
        in_effect = {"learn": float(table.get("learn") or 0)} | settings
        key = repr(
            [name.solver, *(_plain(in_effect[k]) for k in sorted(in_effect.keys() - unused))]
        )
        if is_new := key not in controls:
            short = name.with_changes({k: v for k, v in name.changes.items() if k not in unused})
            stems = itertools.chain([short], (f"{name}-{n}" for n in itertools.count(2)))
            labels = (f"{stem}{CONTROL_SUFFIX}" for stem in stems)
            controls[key] = next(each for each in labels if each not in controls.values())
        listed.append(Entrant(variant, variant, controls[key]))
        listed += [Entrant(controls[key], variant)] * is_new
    return listed


def _plain(value: Any) -> Any:
    """As a file holds it."""
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value
