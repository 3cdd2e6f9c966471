"""Names under which users' classes can be found again."""

import sys
from typing import Any


def importable_name(thing: Any) -> str | None:
    """ "package.module:Name" for a top-level class of an importable module, and otherwise None."""
    if not isinstance(thing, type) or thing.__module__ == "__main__":
        return None
    if getattr(sys.modules.get(thing.__module__), thing.__qualname__, None) is not thing:
        return None
    return f"{thing.__module__}:{thing.__qualname__}"
