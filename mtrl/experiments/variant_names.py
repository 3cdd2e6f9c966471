"""The names of variants, such as "mfea(rmp=0.9)". No code is ever run."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_VARIANT_NAME
from mtrl.basics.text import shortened

_PIECE = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|.""", re.DOTALL)
_DEPTH = dict.fromkeys("([{", 1) | dict.fromkeys(")]}", -1)


class Name(NamedTuple):
    solver: str
    brackets: str = ""
    """As they were typed."""

    def __str__(self) -> str:
        return self.solver + self.brackets

    @classmethod
    def read(cls, text: str) -> "Name":
        solver, bracket, rest = text.partition("(")
        if not bracket:
            return cls(text)
        if len(text) > MAX_VARIANT_NAME or not text.isprintable():
            raise InputError(
                f"a variant's name must be at most {MAX_VARIANT_NAME} printable characters, and "
                f"not {shortened(text, 60)!r}"
            )
        if not (solver.strip() and rest.endswith(")")):
            raise _misspelt(text, "it needs a solver, and then its settings in brackets")
        name = cls(solver.strip(), bracket + rest)
        return name if name.changes else cls(name.solver)

    @property
    def changes(self) -> dict[str, str]:
        """The text of each setting's value."""
        found: dict[str, str] = {}
        for part in _parts(self.brackets[1:-1], ",", str(self)):
            key, _, value = map(str.strip, part.partition("="))
            if not (key and value):
                raise _misspelt(
                    str(self), f"{part!r} is not KEY=VALUE (--set takes several values)"
                )
            if key in found:
                raise _misspelt(str(self), f"it sets {key} twice")
            found[key] = value
        return found

    def with_changes(self, changes: Mapping[str, str]) -> "Name":
        """In place of its own."""
        if changes == self.changes:
            return self
        return Name.read(f"{self.solver}({','.join(map('='.join, changes.items()))})")


def names_in(text: str) -> list[str]:
    """From a list, as `--solvers` takes it."""
    text = re.sub(r"^([\w:.-]+)\s+\(|(?<=[,;\s])([\w:.-]+)\s+\(", r"\1\2(", text.strip())
    bare = text[1:-1] if text[:1] + text[-1:] == "[]" else text
    return list(_parts(bare, r"[,;\s]", text))


def value_text(value: Any) -> str:
    if isinstance(value, str):
        return value if re.fullmatch(r"[\w.+-]+", value) else repr(value)
    return str(value).lower().removesuffix(".0")


def _parts(text: str, separator: str, whole: str) -> Iterator[str]:
    """Apart at the separators that are in no brackets or quotes."""
    depth, parts = 0, [""]
    for piece in _PIECE.findall(text):
        if (depth := depth + _DEPTH.get(piece, 0)) < 0:
            break
        if not depth and re.fullmatch(separator, piece):
            parts.append("")
        else:
            parts[-1] += piece
    if depth:
        raise _misspelt(whole, "its brackets do not pair up")
    return filter(None, map(str.strip, parts))


def _misspelt(text: str, fault: str) -> InputError:
    return InputError(
        f"{shortened(text, 80)!r}: {fault}; write a variant as in 'mfea(rmp=0.9,population=20)'"
    )
