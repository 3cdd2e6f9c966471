"""Declared options as the keywords of a public function."""

import difflib
import inspect
import os
import textwrap
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar

from mtrl.basics.options import Count, PathText, Seconds, declared

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ACCEPTED: dict[Any, Any] = {
    Count: int | float | str | None,
    Seconds: float | str | None,
    PathText: str | os.PathLike[str] | None,
}


def takes(*classes: type, without: Collection[str] = ()) -> Callable[[_Function], _Function]:
    """Shows the options in place of a function's `**options`, and after its docstring's `Args`.

    The function is not wrapped, so that warnings still point at its caller. It should therefore
    begin with `refuse_unknown`.
    """

    def add(function: Any) -> Any:
        signature, lines = inspect.signature(function), [inspect.getdoc(function) or ""]
        shown = {name: each for name, each in signature.parameters.items() if name != "options"}
        for name, each in declared(*classes).items():
            if name not in (*without, *shown):
                annotation = _ACCEPTED.get(each.kind, each.annotation)
                shown[name] = inspect.Parameter(
                    name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=each.default,
                    annotation=annotation,
                )
                lines += textwrap.wrap(
                    f"{name}: {each.help}", 96, initial_indent=" " * 4, subsequent_indent=" " * 8
                )
        function.__signature__ = signature.replace(
            parameters=sorted(shown.values(), key=lambda each: each.kind)
        )
        function.__annotations__ = {name: each.annotation for name, each in shown.items()}
        function.__annotations__["return"] = signature.return_annotation
        function.__doc__ = "\n".join(lines)
        return function

    return add


def refuse_unknown(function: Callable[..., Any], given: Iterable[str]) -> None:
    """As Python would, if the function had the signature that it shows."""
    known = inspect.signature(function).parameters
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(name, known, n=1)
            hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument {name!r}{hint}"
            )
