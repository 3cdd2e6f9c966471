"""From LLVM instructions to a function that this processor runs. Nothing is kept on disk."""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir

from mtrl_envs.compiler.lanes import INDEX, WIDTH, Lanes, Rows, begin_function


class Function:
    """It takes a buffer of rows, aligned to a cache line, and returns a bit for each lane.

    The code at `address` lives as long as this object.
    """

    def __init__(self, write: Callable[[Rows], Lanes], width: int) -> None:
        rows = begin_function(width)
        builder, truths = rows.builder, write(rows).value
        builder.ret(builder.zext(builder.bitcast(truths, ir.IntType(truths.type.count)), INDEX))
        parsed = binding.parse_assembly(str(builder.module))
        self._engine = binding.create_mcjit_compiler(parsed, _this_machine())
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("step")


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


def _this_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        *_processor(),
        opt=2,
        jit=True,
    )
