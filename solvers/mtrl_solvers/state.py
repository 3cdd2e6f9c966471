"""Objects whose whole state can be saved as named arrays, with no pickle."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from mtrl_solvers.validation import InputError


def new_rng(seed: Any) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))


class Stateful:
    """Public attributes are the state: numbers, arrays, generators and (lists of) `Stateful`.

    Generators and nested objects are restored in place, so the constructor has to make them.
    """

    given: ClassVar[tuple[str, ...]] = ()
    """Public attributes that the constructor is handed, and that are no part of the state."""

    def state(self) -> dict[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {}
        for name, value in self._parts().items():
            if isinstance(value, Stateful):
                arrays |= {f"{name}.{key}": array for key, array in value.state().items()}
            elif isinstance(value, np.random.Generator):
                saved = value.bit_generator.state
                words = [*saved["state"]["state"], saved["has_uint32"], saved["uinteger"]]
                arrays[name] = np.array(words, dtype=np.uint64)
            else:
                arrays[name] = np.array(value, order="C")
                if isinstance(value, list | tuple) or arrays[name].dtype.kind not in "biuf":
                    raise TypeError(
                        f"{type(self).__name__}.{name} is a {type(value).__name__}, which a "
                        "checkpoint cannot hold; keep state in numbers and NumPy arrays"
                    )
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Arrays that the constructor does not make are taken too, since a search may add them."""
        parts = self._parts()
        missing = parts.keys() - {key.partition(".")[0] for key in arrays}
        if missing := {name for name in missing if _has_state(parts[name])}:
            raise InputError(f"the state of {type(self).__name__} lacks {min(missing)!r}")
        nested: dict[str, dict[str, np.ndarray]] = {}
        for key, array in arrays.items():
            name, _, rest = key.partition(".")
            if rest:
                nested.setdefault(name, {})[rest] = array
            elif isinstance(parts.get(name), np.random.Generator):
                parts[name].bit_generator.state = {
                    "bit_generator": "SFC64",
                    "state": {"state": array[:4].copy()},
                    "has_uint32": int(array[4]),
                    "uinteger": int(array[5]),
                }
            else:
                setattr(self, name, array.copy() if array.ndim else array.item())
        for name, inner in nested.items():
            if not isinstance(parts.get(name), Stateful):
                raise InputError(f"{type(self).__name__} has no {name!r} to restore")
            parts[name].restore(inner)

    def _parts(self) -> dict[str, Any]:
        parts: dict[str, Any] = {}
        for name, value in vars(self).items():
            if name.startswith("_") or name in self.given:
                continue
            if isinstance(value, list) and all(isinstance(item, Stateful) for item in value):
                parts |= {f"{name}[{index}]": item for index, item in enumerate(value)}
            else:
                parts[name] = value
        return parts


def _has_state(part: object) -> bool:
    return not isinstance(part, Stateful) or any(map(_has_state, part._parts().values()))
