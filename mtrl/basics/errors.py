"""The ways in which a job ends early. The command line gives each its own exit status."""

from mtrl_solvers.validation import InputError

__all__ = ["InputError", "Interrupted", "RunError", "describe", "missing_extra"]


class RunError(RuntimeError):
    """A failure while running. What was saved before it stays resumable."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM, raised once the work so far is saved."""


def describe(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "too little memory; use fewer tasks, weights, individuals or workers"
    return str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"


def missing_extra(purpose: str, extra: str) -> InputError:
    return InputError(
        f"{purpose} needs the {extra!r} extra; in the mtrl checkout run: pip install '.[{extra}]'"
    )
