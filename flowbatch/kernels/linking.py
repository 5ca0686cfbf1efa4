"""A shorter way through Numba for functions that only kernels call.

Numba optimises every function and makes machine code of it, then links it into its caller and does
both again. For a function that Python never calls, the first round is wasted, and it is a quarter
of the time to compile. This leans on Numba's internals, so versions that were not tried go without.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_NEWEST_TRIED = (0, 68)
AVAILABLE = numba.version_info.short <= _NEWEST_TRIED


class _NoMachineCode:
    def set_env(self, name: str, environment: object) -> None:
        pass


class _Part(JITCodeLibrary):
    codegen = _NoMachineCode()

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Whole(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        # Once nothing else can call a linked function, LLVM drops the arguments it does not use.
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and "flowbatch" in function.name:
                function.linkage = "internal"
        super()._optimize_final_module()


class PartCompiler(Compiler):
    """Compiles a function only so far that its callers can link it in."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Part(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class WholeCompiler(Compiler):
    """Compiles a kernel and all that it calls as one."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
