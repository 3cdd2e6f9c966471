"""Telling the user of steps in which a routine could not do its work."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence

from mtrl_envs.compiler.machine import Code, Function

_WORTH_TELLING = 1e-4
"""Of all steps so far."""


class Watched(Function):
    """Loaded code, with the texts of the alarms of each routine in it."""

    def __init__(self, code: Code, alarms: Mapping[Code, Sequence[str]]) -> None:
        super().__init__(code, list(alarms))
        self._alarms, self._steps, self._told = alarms, 0, set[str]()

    def counts(self) -> Counter[str]:
        """For each text, the steps in which its alarm has gone off."""
        found = Counter[str]()
        for code, texts in self._alarms.items():
            found.update(dict(zip(texts, self.counters(code, len(texts)), strict=True)))
        return found

    def has_taken(self, steps: int) -> None:
        """Warn, once for each text."""
        self._steps += steps
        for text, count in self.counts().items() if self._alarms else ():
            if count > _WORTH_TELLING * self._steps and text not in self._told:
                self._told.add(text)
                share = f"{count:,} of the first {self._steps:,} compiled steps"
                warnings.warn(f"in {share}, {text}", stacklevel=1)
