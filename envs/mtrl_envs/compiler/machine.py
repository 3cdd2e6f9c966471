"""From LLVM instructions to a function that this processor runs."""

import ctypes
import functools
import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
from llvmlite import binding, ir

from mtrl_envs.compiler.disk_cache import cached
from mtrl_envs.compiler.lanes import INDEX, WIDTH, Lanes, Rows, begin_function

COUNTERS = "counters"
"""The name of the whole numbers that a function may keep between its calls."""


class Code(NamedTuple):
    """A function that takes a buffer of rows, aligned to a cache line, and gives a bit a lane."""

    name: str
    object_file: bytes


def compile_code(write: Callable[[Rows], Lanes], width: int, identity: object) -> Code:
    """The `repr` of `identity` must tell apart all that `write` may write."""
    key = hashlib.sha256(repr((identity, width, _processor(), _compiler())).encode()).hexdigest()
    name = f"mtrl_{key}"

    def make() -> bytes:
        rows = begin_function(width)
        builder, truths = rows.builder, write(rows).value
        builder.ret(builder.zext(builder.bitcast(truths, ir.IntType(truths.type.count)), INDEX))
        machine, parsed = _this_machine(), binding.parse_assembly(str(builder.module))
        parsed.get_function(builder.function.name).name = name
        if COUNTERS in builder.module.globals:
            parsed.get_global_variable(COUNTERS).name = f"{name}_{COUNTERS}"
        parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
        return bytes(machine.emit_object(parsed))

    return Code(name, cached(key, make))


def call(code: Code, rows: Rows) -> None:
    """Write a call of other code, on the buffer that begins at `rows`."""
    module, kind = rows.builder.module, rows.builder.function.ftype
    callee = module.globals.get(code.name) or ir.Function(module, kind, code.name)
    rows.builder.call(callee, [rows.pointer])


class Function:
    """Code that is loaded, with all that it calls. It is at `address` while this object lives."""

    def __init__(self, code: Code, called: Sequence[Code] = ()) -> None:
        machine, nothing = _this_machine(), binding.parse_assembly("")
        self._engine = binding.create_mcjit_compiler(nothing, machine)
        for each in dict.fromkeys([*called, code]):
            self._engine.add_object_file(binding.ObjectFileRef.from_data(each.object_file))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(code.name)

    def counters(self, code: Code, count: int) -> list[int]:
        """Of this copy of the code, which is its own or one that it calls."""
        address = self._engine.get_global_value_address(f"{code.name}_{COUNTERS}")
        return list((ctypes.c_int64 * count).from_address(address)) if count else []


def register_width() -> int:
    """The lanes that fit one register, or the two that a processor without AVX takes."""
    return WIDTH if "+avx512f" in _processor()[1] else WIDTH // 2


def widest() -> int:
    """Twice the lanes are quicker only where they still fit the registers."""
    return 2 * WIDTH if "+avx512f" in _processor()[1] else WIDTH


@functools.cache
def _processor() -> tuple[str, str]:
    """Its name and features as Numba sees them, so that NUMBA_CPU_NAME applies here too."""
    from numba.core import codegen, config

    name, features = vars(config)["CPU_NAME"], vars(config)["CPU_FEATURES"]
    features = codegen.get_host_cpu_features() if features is None else features
    return name or binding.get_host_cpu_name(), features


@functools.cache
def _compiler() -> tuple[object, ...]:
    """Its own source is part of it, so that no edit can meet stale code."""
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py*")))
    versions = llvmlite.__version__, binding.llvm_version_info, binding.get_process_triple()
    return hashlib.sha256(source).hexdigest(), *versions


def _this_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        *_processor(), opt=2, jit=True
    )
