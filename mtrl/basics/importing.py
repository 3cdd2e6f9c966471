"""Names under which users' classes can be found again."""

import sys
from typing import Any


def importable_name(thing: Any) -> str | None:
    """The text "package.module:Name" for a top-level class of an importable module, or None."""
    if not isinstance(thing, type) or thing.__module__ == "__main__":
        return None
    module, name = thing.__module__, thing.__qualname__
    return f"{module}:{name}" if getattr(sys.modules.get(module), name, None) is thing else None
