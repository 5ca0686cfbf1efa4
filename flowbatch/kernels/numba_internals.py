"""Every use of Numba's private API. `jit.py` imports this only for versions that were tried.

docs/kernels.md says what each shortcut buys. An edit to this file rebuilds all kernels.
"""

import ctypes
import hashlib
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from numba import _dynfunc, config, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import _nrt_python, rtsys
from numba.core.serialize import dumps

from flowbatch.kernels.cache import Entry, key_of
from flowbatch.kernels.signatures import Signature, signature_for

_SOURCE = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
_BACK_END = repr(config.OPT)
"""LLVM's code generator is set up once, so `_optimising_less` does not reach it."""


class _Function(CPUDispatcher):
    _arguments: tuple[Any, ...]

    def __init__(self, function: Any, compiler: type, **options: bool) -> None:
        shared = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        super().__init__(function, {}, shared | options, pipeline_class=compiler)

    def __reduce__(self) -> Any:
        """By name, as a function is. Dask's workers lack the user's script, so that goes whole."""
        is_in_script = self.py_func.__module__ == "__main__"
        return (type(self), self._arguments) if is_in_script else self.py_func.__qualname__

    def get_call_template(self, args: Signature, kws: Any) -> Any:
        """A constant argument has a type of its own, for which the callee would compile again."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class Callee(_Function):
    """A function that only kernels call."""

    def __init__(self, function: Any, counts_references: bool) -> None:
        super().__init__(function, _CalleeCompiler, no_cpython_wrapper=True, _nrt=counts_references)
        self._arguments = function, counts_references

    def add_overload(self, compiled: Any) -> None:
        self.overloads[tuple(compiled.signature.args)] = compiled

    def _compile_for_args(self, *arguments: object) -> Any:
        raise TypeError(f"only kernels can call {self.py_func.__name__}. Make it a @kernel.")


class Kernel(_Function):
    """A function that Python may call, with its machine code in flowbatch's cache."""

    def __init__(self, function: Any) -> None:
        # Unless it is given, `_nrt` is inherited from whichever function calls this one first.
        super().__init__(function, _KernelCompiler, nogil=True, _nrt=True)
        self._arguments = (function,)
        self.linked: dict[Signature, Any] = {}
        """The code that was loaded only for Python to call."""

    def entry(self, signature: Signature) -> Entry | None:
        """Its place in the cache, if it can have one."""
        key = key_of(self.py_func, signature, SOURCE=_SOURCE, BACK_END=_BACK_END, **_settings())
        return Entry(self.py_func, key) if key else None

    def _compile_for_args(self, *arguments: object) -> Any:
        """Numba calls this when Python passes types for which it has no code."""
        if self.py_func.__defaults__:
            return super()._compile_for_args(*arguments)
        signature = signature_for(self.py_func, tuple(map(self.typeof_pyval, arguments)))
        return self.linked.get(signature) or self._link(signature) or self.compile(signature)

    @global_compiler_lock
    def _link(self, signature: Signature) -> Any:
        is_loaded = signature in self.linked or signature in self.overloads
        entry = None if is_loaded else self.entry(signature)
        if entry and (content := entry.read()) and (function := _linked(content, self.py_func)):
            self._insert([each._code for each in signature], function, False)
            self.linked[signature] = function
        return self.linked.get(signature)

    def add_overload(self, compiled: Any) -> None:
        """Python's calls would be ambiguous between this and the linked code."""
        if (signature := tuple(compiled.signature.args)) in self.linked:
            self.overloads[signature] = compiled
        else:
            super().add_overload(compiled)

    @global_compiler_lock
    def compile(self, signature: Signature) -> Any:
        """Load the machine code for these types, or else make and store it."""
        entry = None if signature in self.overloads else self.entry(signature)
        if entry and not self._load(entry):
            with entry.claim():
                if not self._load(entry):
                    super().compile(signature)
                    compiled = self.overloads[signature]
                    if not compiled.library.has_dynamic_globals:  # Addresses in this process.
                        entry.write(_stored(compiled))
        return super().compile(signature)

    def _load(self, entry: Entry) -> bool:
        if (content := entry.read()) is None:
            return False
        try:
            parts = pickle.loads(pickle.loads(content).whole)
        except (ImportError, AttributeError):  # It names something that has moved.
            return False
        # Numba's own cache would first import all that it could compile.
        rtsys.initialize(self.targetctx)
        loaded = CompileResult._rebuild(self.targetctx, *parts)
        self.targetctx.insert_user_function(loaded.entry_point, loaded.fndesc, [loaded.library])
        self.add_overload(loaded)
        return True


class _Stored(NamedTuple):
    """An entry of the cache."""

    machine_code: bytes
    wrapper: str
    """The symbol that Python calls."""
    needs: list[str]
    """The symbols that it takes from this process."""
    environments: list[tuple[str, str, bytes]]
    """The symbol, module and pickled constants of each. The first is the wrapper's."""
    whole: bytes
    """All that Numba needs to compile a caller, which takes ten times as long to load."""


def _stored(compiled: Any) -> bytes:
    parts, module = compiled._reduce(), compiled.library._final_module
    declared = (
        each for each in (*module.functions, *module.global_variables) if each.is_declaration
    )
    needs = [each.name for each in declared if not each.name.startswith("llvm.")]
    text = str(module)
    in_use = (each for each in parts[-1] if text.count(each.env_name) > 1)
    environments = [
        (each.env_name, each.globals.get("__name__", ""), dumps(each.consts))
        for each in dict.fromkeys([compiled.environment, *in_use])
    ]
    wrapper = compiled.fndesc.llvm_cpython_wrapper_name
    return pickle.dumps(_Stored(parts[0][2][0], wrapper, needs, environments, dumps(parts)))


def _linked(content: bytes, function: Any) -> Any:
    """An entry's machine code as a function of Python's, unless it needs Numba's own linker."""
    stored, target = pickle.loads(content), _target()
    if not all(map(_address_of, stored.needs)):
        return None
    engine = llvm.create_mcjit_compiler(
        empty := llvm.parse_assembly(""),
        target.create_target_machine(jit=True),
        use_lmm=config.USE_LLVMLITE_MEMORY_MANAGER,
    )
    engine.remove_module(empty)  # Or it would be compiled.
    engine.add_object_file(llvm.ObjectFileRef.from_data(stored.machine_code))
    engine.finalize_object()
    kept = []
    for symbol, module, constants in stored.environments:
        kept.append(
            _dynfunc.Environment(vars(sys.modules[module]) if module in sys.modules else {})
        )
        kept[-1].consts[:] = pickle.loads(constants)
        if address := engine.get_global_value_address(symbol):
            ctypes.c_void_p.from_address(address).value = id(kept[-1])
    address = engine.get_function_address(stored.wrapper)
    engine.detach()  # It stays for good, as an array may outlast the kernel whose code frees it.
    return _dynfunc.make_function(
        sys.modules[__name__], function.__name__, "", address, kept[0], kept
    )


_address_of = cache(llvm.address_of_symbol)


@cache
def _target() -> Any:
    """This also names the functions of Numba's runtime, without compiling its other half."""
    for name, address in _nrt_python.c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)
    return llvm.Target.from_triple(llvm.get_process_triple())


class _NoMachineCode:
    def set_env(self, name: str, environment: object) -> None:
        pass


class _CalleeLibrary(JITCodeLibrary):
    """Numba would optimise a callee and make machine code of it, and again inside each caller."""

    codegen = _NoMachineCode()

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _KernelLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        # Once nothing else can call a linked function, LLVM drops the arguments it does not use.
        for function in list(self._final_module.functions):
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"
                function.name += ".own"  # Or code that is loaded later would call it by its name.
        super()._optimize_final_module()


class _CalleeCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with _optimising_less():
            return super().compile_extra(function)


def _settings() -> dict[str, object]:
    """Kernels take longer to compile for being vectorised and unrolled, and run no faster."""
    return {"OPT": type(config.OPT)(min(int(config.OPT), 2)), "LOOP_VECTORIZE": 0}


@contextmanager
def _optimising_less() -> Iterator[None]:
    """The compiler's lock is held, so no function of the user's own is built meanwhile."""
    users = {name: getattr(config, name) for name in _settings()}
    vars(config).update(_settings())
    try:
        yield
    finally:
        vars(config).update(users)
