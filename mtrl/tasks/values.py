"""What a task's values say of it."""

from collections.abc import Mapping
from typing import Any

from mtrl.basics.ranges import is_number


def variant_name(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in values.items()
    )


def sole_number(values: Mapping[str, Any]) -> float | None:
    """A task's `parameter`, from what its family varies."""
    value = next(iter(values.values())) if len(values) == 1 else None
    return float(value) if is_number(value) else None
