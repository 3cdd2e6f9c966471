"""Reading what an environment's step returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

SUCCESS_KEYS = ("is_success", "success")


def number(reward: Any) -> float:
    return float(reward.item() if isinstance(reward, np.ndarray) else reward)


def success_in(info: Mapping[str, Any]) -> bool:
    return any(np.any(info[key]) for key in SUCCESS_KEYS if key in info)
