"""A policy as one C99 header, which allocates nothing and needs only math.h."""

import math
import re
import textwrap
import zlib
from collections.abc import Iterator
from importlib import resources
from string import Template
from typing import Any

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.text import shortened
from mtrl.controllers.actions import Actions, BoxActions, Choices, Nested
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Network
from mtrl.controllers.saved import SavedPolicy
from mtrl.policies.samples import samples_of

_LARGEST_FLOAT = float(np.finfo(np.float32).max)
_LARGEST_EXACT = 2**24
"""Up to here, a float holds every whole number."""
_LONGEST_STRING = 4095
"""The bytes that C99 lets a string have."""
_NESTED = {"tuple": "Tuple", "dict": "Dict", "one_of": "OneOf"}
_LONGEST_NAME = 200
_LONGEST_PREFIX = 24
"""C99 tells names apart by their first 63 characters."""


def check_prefix(prefix: Any) -> None:
    pattern = rf"[A-Za-z]\w{{0,{_LONGEST_PREFIX - 1}}}"
    if not (isinstance(prefix, str) and re.fullmatch(pattern, prefix, re.ASCII)):
        raise InputError(
            f"the prefix {prefix!r} cannot begin a name in C; give up to {_LONGEST_PREFIX} of "
            "a-z, A-Z, 0-9 and '_', with a letter first"
        )


def c_header(saved: SavedPolicy, index: int, prefix: str | None = None) -> str:
    _check(saved, index)
    network, adapter = Network(**saved.controller["network"]), saved.adapter
    samples = samples_of(saved)
    mean, scale = adapter.statistics
    tables = {"mean": mean, "scale": scale}
    tables |= {name.replace(".", "_"): part for name, part in saved.parameters.items()}
    tables |= _action_tables(adapter.actions)
    tables |= {
        "sample_observations": samples.observations,
        "sample_actions": samples.actions,
        "sample_tolerances": samples.tolerances,
    }
    body = [
        *_normalising(adapter.observation_limit),
        *_layers(network),
        *_acting(adapter.actions),
    ]
    name = f"{prefix or 'mtrl'}_task_{index}"
    names = {"name": name, "NAME": name.upper()}
    code = {
        "tables": "\n".join(_table(*each) for each in tables.items()),
        "body": textwrap.indent("\n".join(body), "    "),
    }
    template = resources.files(__package__).joinpath("policy.h.in").read_text("utf-8")
    return Template(template).substitute(
        names | {key: Template(text).substitute(names) for key, text in code.items()},
        checksum=f"{zlib.crc32(''.join([name, *code.values()]).encode()):#010x}UL",
        task=_string(saved.task),
        legend="".join(f" * {line}".rstrip() + "\n" for line in _legend(adapter)),
        observations=adapter.inputs,
        actions=samples.actions.shape[1],
        memory=network.memory_size,
        samples=len(samples.actions),
    )


def _check(saved: SavedPolicy, index: int) -> None:
    actions, reason = saved.adapter.actions, ""
    if "network" not in saved.controller:
        module = saved.controller["module"] or "of your own"
        reason = f"its controller is the torch module {module}, and C takes mlp or recurrent"
    elif isinstance(actions, Nested):
        reason = (
            f"its actions are a {_NESTED[actions.kind]}, and C takes a Box, Discrete, "
            "MultiDiscrete or MultiBinary"
        )
    elif not _fits_in_floats(actions):
        reason = "its actions are too large for a float to hold"
    if reason:
        raise InputError(f"policy {index} cannot be exported as C: {reason}; try --format onnx")


def _fits_in_floats(actions: Actions) -> bool:
    if isinstance(actions, Choices):
        ends = zip(actions.starts, actions.spans, strict=True)
        return all(max(-first, first + s.stop - s.start) <= _LARGEST_EXACT for first, s in ends)
    if not isinstance(actions, BoxActions):
        return True
    largest = _LARGEST_EXACT if actions.whole else _LARGEST_FLOAT
    outwards = np.array([actions.low, actions.high], float) * [[-1], [1]]
    reached = np.where(actions.bounded, outwards, -outwards)  # an open end may be cut short
    return bool((reached <= largest).all())


def _legend(adapter: Adapter) -> Iterator[str]:
    """The lines of a comment that says what each number is."""
    history, size = adapter.history, adapter.inputs // adapter.history
    if history > 1:
        yield ""
        yield f"The observation is the last {history} readings of {size} numbers, oldest first."
        yield f"Before each step, move it down by {size} and put the new reading at the end."
        yield "At the start of an episode, fill every place with the first reading."
        yield ""
        for place in range(history):
            when = f"{age} step{'s' * (age > 1)} ago" if (age := history - 1 - place) else "now"
            yield f"    observation[{place * size}] to [{(place + 1) * size - 1}]: {when}"
    for kind, names in sorted(adapter.names.items(), reverse=True):
        label = "reading" if kind == "observation" and history > 1 else kind
        yield ""
        yield from (f"    {label}[{n}]: {_in_comment(name)}" for n, name in enumerate(names))


def _in_comment(text: str) -> str:
    """In ASCII, and with nothing that could end the comment, begin one, or join the next line."""
    plain = shortened(text, _LONGEST_NAME).replace("\\", "\\x5c")
    escaped = plain.encode("ascii", "backslashreplace").decode()
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", escaped)


def _action_tables(actions: Actions) -> dict[str, np.ndarray]:
    if not isinstance(actions, BoxActions):
        return {}
    largest = _LARGEST_EXACT if actions.whole else _LARGEST_FLOAT
    tables = {name: getattr(actions, name).clip(-largest, largest) for name in ("low", "high")}
    if actions.bounded.any():
        tables |= {"centre": actions.centre, "reach": actions.reach}
    return tables | ({"bounded": actions.bounded} if len(set(actions.bounded)) > 1 else {})


def _entry(table: str) -> str:
    return f"${{NAME}}_READ(${{name}}_{table}[i])"


def _normalising(limit: float | None) -> Iterator[str]:
    yield "float input[${NAME}_OBSERVATIONS];"
    yield "for (long i = 0; i < ${NAME}_OBSERVATIONS; i++) {"
    yield f"    input[i] = (observation[i] - {_entry('mean')}) / {_entry('scale')};"
    if limit is not None:
        yield f"    input[i] = ${{name}}_clip(input[i], {_float(-limit)}, {_float(limit)});"
    yield "}"


def _layers(network: Network) -> Iterator[str]:
    for name, units, terms, squashed in network.layers:
        sums = [
            f"${{name}}_dot(${{name}}_{term.name}_weight[i], {term.source}, {term.size})"
            for term in terms
        ]
        sums[1:1] = [_entry(f"{name}_bias")] * network.bias
        own, total = (each.replace(".", "_") for each in (name, "\n        + ".join(sums)))
        yield f"\nfloat {own}[{units}];"
        yield f"for (long i = 0; i < {units}; i++)"
        yield f"    {own}[i] = {f'tanhf({total})' if squashed else total};"
        if any(term.source == "memory" for term in terms):
            yield f"for (long i = 0; i < {units}; i++)\n    memory[i] = {own}[i];"
    yield "" if network.recurrent else "(void)memory;\n"


def _acting(actions: Actions) -> Iterator[str]:
    if isinstance(actions, Choices):
        for i, (span, first) in enumerate(zip(actions.spans, actions.starts, strict=True)):
            chosen = f"${{name}}_largest(output + {span.start}, {span.stop - span.start})"
            yield f"action[{i}] = (float)({chosen}{f' + {first}' * bool(first)});"
        return
    value = "output[i] > 0.0f ? 1.0f : 0.0f"
    yield "for (long i = 0; i < ${NAME}_ACTIONS; i++) {"
    if isinstance(actions, BoxActions):
        # On AVR, tanhf is another name for tanh.
        value = f"{_entry('centre')}\n        + {_entry('reach')} * (float)tanhf(output[i])"
        if not actions.bounded.any():
            value = "output[i]"
        elif not actions.bounded.all():
            value = f"{_entry('bounded')} > 0.0f\n        ? {value} : output[i]"
        yield f"    const float value = {value};"
        value = "${name}_round(value)" if actions.whole else "value"
        value = f"${{name}}_clip({value},\n        {_entry('low')}, {_entry('high')})"
    yield f"    action[i] = {value};\n}}"


def _table(name: str, values: np.ndarray) -> str:
    def row(numbers: np.ndarray, opening: str = "", closing: str = "") -> str:
        text = opening + ", ".join(map(_float, numbers)) + closing
        return textwrap.indent(textwrap.fill(text, 92, break_on_hyphens=False), "    ")

    rows = row(values) if values.ndim == 1 else ",\n".join(row(each, "{", "}") for each in values)
    shape = "".join(f"[{size}]" for size in values.shape)
    return f"static const float ${{name}}_{name}{shape} ${{NAME}}_IN_FLASH = {{\n{rows}\n}};"


def _float(value: Any) -> str:
    """The fewest digits that give the same float back."""
    if math.isfinite(value):
        return f"{np.float32(value)!s}f"
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def _string(text: str) -> str:
    """In ASCII, and with nothing that could end the string, begin a comment or be a trigraph."""
    whole = text.encode(errors="replace")[:_LONGEST_STRING].decode(errors="ignore").encode()
    plain = set(range(32, 127)) - set(b'"\\?*')
    return '"' + "".join(chr(byte) if byte in plain else f"\\{byte:03o}" for byte in whole) + '"'
