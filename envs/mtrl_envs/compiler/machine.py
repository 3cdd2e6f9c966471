"""From LLVM instructions to a function that this processor runs. Nothing is kept on disk."""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir

from mtrl_envs.compiler.lanes import INDEX, VECTOR, Lanes, Rows


class Function:
    """It takes a buffer of rows, aligned to a cache line, and returns a bit for each lane.

    The code at `address` lives as long as this object.
    """

    def __init__(self, write: Callable[[Rows], Lanes]) -> None:
        module = ir.Module()
        function = ir.Function(module, ir.FunctionType(INDEX, [VECTOR.as_pointer()]), "step")
        builder = ir.IRBuilder(function.append_basic_block())
        truths = write(Rows(builder, function.args[0])).value
        builder.ret(builder.zext(builder.bitcast(truths, ir.IntType(truths.type.count)), INDEX))
        parsed = binding.parse_assembly(str(module))
        self._engine = binding.create_mcjit_compiler(parsed, _this_machine())
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("step")


def _this_machine() -> Any:
    """As Numba sees it, so that NUMBA_CPU_NAME and its like apply here too."""
    from numba.core import codegen, config

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    settings: Any = config
    features = settings.CPU_FEATURES
    return binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=settings.CPU_NAME or binding.get_host_cpu_name(),
        features=codegen.get_host_cpu_features() if features is None else features,
        opt=2,
        jit=True,
    )
