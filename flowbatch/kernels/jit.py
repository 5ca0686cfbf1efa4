"""The decorators that make kernels, and the types of their arguments. See docs/kernels.md."""

import ctypes
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import event  # Numba documents this module.
from numpy.typing import NDArray

from flowbatch.kernels import cache
from flowbatch.kernels.listeners import LISTENERS

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Matrix = Annotated[Ints, "2d"]
Function = TypeVar("Function", bound=Callable[..., Any])

NEWEST_TRIED = (0, 68)
USES_INTERNALS = numba.version_info.short <= NEWEST_TRIED
"""On any later Numba, kernels are built and cached by its public API alone."""

KERNELS: list[Any] = []
"""Every `@kernel` of the modules that have been imported."""


def kernel(function: Function) -> Function:
    """Compile a function that Python or other kernels call. It runs without the GIL.

    Its annotations are the types that `flowbatch compile` builds it for: see `signatures.py`.
    """
    if numba.config.DISABLE_JIT:
        return function
    if USES_INTERNALS:
        from flowbatch.kernels.numba_internals import Kernel

        KERNELS.append(Kernel(function))
    else:
        KERNELS.append(_cached_by_numba(function))
    return KERNELS[-1]


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, which takes less time. Python must not call it."""
    return _callee(function, counts_references=True)


def hot(function: Function) -> Function:
    """As `inner`, for a function that neither allocates nor returns arrays.

    It counts no references, which otherwise costs two atomic operations for each array passed.
    """
    return _callee(function, counts_references=False)


def external(name: str, function: Any) -> Any:
    """A `ctypes` function of whole numbers that kernels can call. They are cached with its name."""
    if numba.config.DISABLE_JIT:
        return function
    llvm.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
    result, *arguments = (
        numba.from_dtype(np.dtype(each)) for each in (function.restype, *function.argtypes)
    )
    return numba.types.ExternalFunction(name, result(*arguments))


class _Relay(event.Listener):
    def on_start(self, _: object) -> None:
        for began, _ended in [*LISTENERS]:
            began()

    def on_end(self, _: object) -> None:
        for _began, ended in [*LISTENERS]:
            ended()


event.register("numba:compile", _Relay())
event.register(cache.WAITING, _Relay())


def _callee(function: Any, *, counts_references: bool) -> Any:
    if numba.config.DISABLE_JIT or not USES_INTERNALS:
        return numba.njit(function, error_model="numpy")
    from flowbatch.kernels.numba_internals import Callee

    return Callee(function, counts_references)


def _cached_by_numba(function: Any) -> Any:
    """Numba misses an edit in another file, so it gets a new folder after any edit at all."""
    if folder := cache.folder_for_numba(function.__module__):
        users, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            cached = numba.njit(function, nogil=True, error_model="numpy", cache=True)
        finally:
            numba.config.CACHE_DIR = users
        if cached.stats.cache_path.startswith(str(folder)):
            return cached
    return numba.njit(function, nogil=True, error_model="numpy")
