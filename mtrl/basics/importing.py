"""Names under which users' classes can be found again."""

import importlib
import sys
from typing import Any

from mtrl.basics.errors import InputError


def importable_name(thing: Any) -> str | None:
    """The text "package.module:Name" for a top-level class of an importable module, or None."""
    if not isinstance(thing, type) or thing.__module__ == "__main__":
        return None
    module, name = thing.__module__, thing.__qualname__
    return f"{module}:{name}" if getattr(sys.modules.get(module), name, None) is thing else None


def import_subclass(name: str, purpose: str, base: type, base_name: str) -> Any:
    """The class "module:Name". A file may have named it, so nothing but a `base` is let through."""
    module, _, attribute = name.partition(":")
    try:
        found = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"cannot import the {purpose} {name!r}: {error}") from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{name!r} is not a subclass of {base_name}")
    return found
