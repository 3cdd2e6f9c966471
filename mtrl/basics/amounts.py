"""Counts and times as people write them: 2M, 500k, 2e6, 90s, 10m."""

import re
from decimal import Decimal

from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_SECONDS
from mtrl_solvers.validation import finite_number, whole_number

_NUMBER = r"(\d{1,20}\.?\d{0,20}(?:e[+-]?\d{1,2})?|\.\d{1,20})"
_SIZES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "b": 10**9}
_TIMES = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def count(name: str, value: object, most: int) -> int:
    if isinstance(value, str):
        plain = re.sub(r"(?<=\d)[_,](?=\d{3}(?!\d))", "", value.strip().lower())
        match = re.fullmatch(_NUMBER + r" ?([kmgb]?)", plain)
        grouped_with_unit = match and match[2] and "," in value  # 1,500M may mean 1.5M
        if not match or grouped_with_unit:
            raise InputError(f"{name} must be a count such as 2M, 500k or 2e6, not {value!r}")
        exact = Decimal(match[1]) * _SIZES[match[2]]
        value = int(exact) if exact == int(exact) else float(exact)
    elif isinstance(value, float) and value.is_integer():
        value = int(value)
    return whole_number(name, value, 1, most)


def seconds(name: str, value: object) -> float:
    if isinstance(value, str):
        plain, part = value.replace(" ", "").lower(), _NUMBER + "(min|[smhd])"
        if not re.fullmatch(f"{_NUMBER}|(?:{part}){{1,4}}", plain):
            raise InputError(f"{name} must be a time such as 90s, 10m or 2h, not {value!r}")
        value = sum(float(n) * _TIMES[unit] for n, unit in re.findall(part + "?", plain))
    return finite_number(name, value, 0.001, MAX_SECONDS)
