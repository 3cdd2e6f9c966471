"""Keywords that name a file by a relative path."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import gymnasium

_ROBOTS = Path(gymnasium.__file__).parent / "envs" / "mujoco" / "assets"


def _is_relative(name: str, value: Any) -> bool:
    named_so = name.endswith(("file", "path")) and isinstance(value, str)
    return named_so and bool(value) and not Path(value).is_absolute() and value[0] != "~"


def _is_gymnasiums(name: str, value: str) -> bool:
    """Gymnasium looks among its own files for a model whose path does not begin with a dot."""
    return name == "xml_file" and value[0] != "." and os.path.isfile(_ROBOTS / value)  # noqa: PTH113


def folder_for(variants: Iterable[Mapping[str, Any]], known: str | None) -> str | None:
    """The folder from which relative paths count, if there are any. `known` is a stored run's."""
    relative = {(k, v) for values in variants for k, v in values.items() if _is_relative(k, v)}
    here = {(name, value) for name, value in relative if os.path.lexists(value)}
    for name, value in sorted(each for each in here if _is_gymnasiums(*each)):
        warnings.warn(
            f"{name}={value} loads Gymnasium's own robot, and not the file of that name in this "
            f"folder; for that, write ./{value}",
            stacklevel=4,
        )
    return known or (str(Path.cwd()) if here else None)


def located(keywords: Mapping[str, Any], folder: str | None) -> dict[str, Any]:
    """A file that is no longer in the folder is looked for where the environment would look."""
    found = dict(keywords)
    for name, value in keywords.items() if folder else ():
        if _is_relative(name, value) and not _is_gymnasiums(name, value):
            place = Path(folder or "", value)
            if os.path.lexists(place) and (name == "xml_file" or Path(folder or "") != Path.cwd()):
                found[name] = str(place)
    return found
