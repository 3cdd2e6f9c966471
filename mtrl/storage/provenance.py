"""The settings that each run's files carry, and the check that they are those of their directory.

They are taken from the directory's record, so neither needs a problem to be built.
"""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mtrl.basics.errors import InputError
from mtrl.basics.files import RUNS_OF_A_STUDY, checksum, read_arrays, read_header
from mtrl.experiments.controls import Entrant, entrants
from mtrl.experiments.earlier_formats import table_as_begun
from mtrl.storage.directory import folder_of
from mtrl.storage.record import LIMITS, first_change, read_record, study_of
from mtrl.storage.run_files import CHECKPOINT, RESULT
from mtrl_solvers.registry import CONTROL_SUFFIX

_OF_THE_WHOLE = ("solvers", "seeds", "with_controls", "transfer")


class Place(NamedTuple):
    """Of a run in its experiment."""

    problem: int
    solver: str
    seed: int


def _place_of(folder: Path) -> Place | None:
    """What the path of a study's run says. It has the solver's folder."""
    found = re.fullmatch(r"(\d+)-[^/]*/([^/]+)/seed-(\d+)", "/".join(folder.parts[-3:]))
    return Place(int(found[1]) - 1, found[2], int(found[3])) if found else None


def problem_of(folder: Path) -> dict[str, Any]:
    """The table of an unfinished run's problem. A study's run has no record of its own."""
    with contextlib.suppress(InputError, KeyError):  # not before format version 4
        header = read_arrays(folder / CHECKPOINT)[1]
        return dict(table_as_begun(header["made_with"], header["version"])["problems"][0])
    study, place = study_of(folder), _place_of(folder.resolve())
    directory, index = (study, place.problem) if study and place else (folder, 0)
    return dict(read_record(directory)[1]["experiment"]["problems"][index])


class Provenance:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        arrays, self._header = read_record(directory)
        self.table: dict[str, Any] = self._header["experiment"]
        self._starts = {
            int(index): checksum({k: v for k, v in arrays.items() if k.split(".")[0] == index})[:16]
            for index in filter(str.isdecimal, arrays)
        }
        self.of_transfer: dict[str, list[str]] = self._header.get("of_transfer", {})
        self.entrants = entrants(self.table, self.of_transfer)
        # Runs with or without transfer may have been copied in from another study.
        others = (
            Entrant(n + end, n) for n in self.table["settings"] for end in ("", CONTROL_SUFFIX)
        )
        self.by_label = {each.label: each for each in (*others, *self.entrants)}

    def of(self, place: Place) -> dict[str, Any]:
        """All that decides that run's result, laid out as an experiment file."""
        table = {key: value for key, value in self.table.items() if key not in _OF_THE_WHOLE}
        name = self.by_label[place.solver].variant
        return table | {
            "solvers": place.solver,
            "seed": place.seed,
            "problems": table["problems"][place.problem : place.problem + 1],
            "settings": {name: table["settings"][name]},
            "init_from": self._starts.get(place.problem),  # the policies count, and not their path
        }

    def runs(self) -> Iterator[tuple[Path, Place]]:
        """The folders that are there, of the experiment's solvers."""
        if not self._header["is_study"]:
            yield self.directory, Place(0, self.entrants[0].label, self.table["seed"])
            return
        labels = {folder_of(label): label for label in self.by_label}
        for folder in sorted(self.directory.glob(RUNS_OF_A_STUDY)):
            if (place := _place_of(folder)) and place.solver in labels:
                yield folder, place._replace(solver=labels[place.solver])

    def check(self, *names: str) -> None:
        """Refuse any run that has a file of these names from other settings."""
        for folder, place in self.runs():
            for path in (folder / name for name in names):
                try:
                    if not (difference := self._difference(path, place)):
                        continue
                    read_arrays(path)  # or the difference may be damage
                except InputError:  # whoever needs the file says what is wrong with it
                    continue
                raise InputError(
                    f"{path} belongs to another run than this directory's: {difference}; move "
                    f"{path if folder == self.directory else folder} away"
                )

    def _difference(self, path: Path, place: Place) -> str | None:
        if place.problem not in range(len(self.table["problems"])):
            return f"the study has no problem {place.problem + 1}"
        header, ours = read_header(path), self.of(place)
        if "made_with" in header:
            theirs = table_as_begun(header["made_with"], header["version"])
            had = [self.table, *self._header.get("earlier_limits", ())]
            if any(all(each.get(name) == theirs.get(name) for name in LIMITS) for each in had):
                theirs |= {name: ours.get(name) for name in LIMITS}
        elif self._header.get("runs_carry_settings"):
            return "an earlier release made it, with settings that it does not tell"
        else:
            theirs = ours | (_told_by_old_result(header, ours) if path.name == RESULT else {})
        if change := first_change(theirs, ours):
            return "its setting {} is {!r}, and not {!r}".format(*change)
        return None


def _told_by_old_result(header: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
    """Up to format version 3. Its problem may have more or fewer keys than the record's."""
    (problem,), result = ours["problems"], header["result"]
    told = header["recipe"] or {"python": result["problem"]}
    common = {key: told[key] for key in told.keys() & problem.keys() - {"defaults"}}
    return {"solvers": result["solver"], "seed": result["seed"], "problems": [problem | common]}
