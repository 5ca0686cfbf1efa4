"""How kernels are compiled and cached.

Numba's own cache misses an edit to a callee in another file, and fails where neither the install
nor the home folder is writable. This one is keyed on the source of a kernel's module and of every
kernel module that it imports, and falls back to a private temporary folder, then to no cache.
"""

import getpass
import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from subprocess import Popen
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import caching, event, types
from numba.core.runtime import rtsys
from numpy.typing import NDArray

from flowbatch.kernels import linking

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

_KERNELS = Path(__file__).parent
_IMPORT = re.compile(r"^from flowbatch\.kernels\.([\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python or other kernels call. It runs without the GIL."""
    return _compile(function, nogil=True)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, which takes less time. Python must not call it."""
    return _compile(function, no_cpython_wrapper=True)


def hot(function: Function) -> Function:
    """As `inner`, for a function that neither allocates nor returns arrays.

    It counts no references, which otherwise costs two atomic operations for each array passed.
    """
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


@contextmanager
def on_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back whenever a kernel is not in the cache and starts to compile."""

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            callback()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def cache_of(function: Any) -> "KernelCache | None":
    """A kernel's cache, if it has one."""
    found = getattr(function, "_cache", None)
    return found if isinstance(found, KernelCache) else None


def _compile(function: Any, **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    options = {"_nrt": True, **options}  # Unless told, a callee inherits this from its caller.
    is_part = linking.AVAILABLE and "no_cpython_wrapper" in options
    if linking.AVAILABLE:
        options["pipeline_class"] = linking.PartCompiler if is_part else linking.WholeCompiler
    dispatcher = numba.njit(function, error_model="numpy", no_cfunc_wrapper=True, **options)
    if _cache_folder() is not None and not is_part:
        dispatcher._cache = KernelCache(function)
    # A constant argument has a type of its own, for which the callee would compile once more.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: template(
        tuple(types.unliteral(arg) for arg in args), keywords
    )
    return dispatcher


@cache
def _cache_folder() -> Path | None:
    """The first folder that can be written to."""
    for folder in _cache_candidates():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_candidates() -> Iterator[Path]:
    name = "flowbatch-checked" if numba.config.BOUNDSCHECK else "flowbatch"
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / name
    yield _KERNELS / "__pycache__" / name
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / name
    # The cache holds code, so in a shared place only a folder that is the user's alone will do.
    with suppress(OSError, KeyError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        private = Path(tempfile.gettempdir()) / f"flowbatch-cache-{user}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if isinstance(user, str) or (status.st_uid == user and not status.st_mode & 0o077):
            yield private / name


@cache
def _source_digest(file: Path) -> str:
    source = file.read_text(encoding="utf-8")
    digest = hashlib.sha256(source.encode())
    for module in _IMPORT.findall(source):
        digest.update(_source_digest(_KERNELS / f"{module.replace('.', '/')}.py").encode())
    return digest.hexdigest()


class _Locator(caching._CacheLocator):
    def __init__(self, function: Any, file: str) -> None:
        self._py_file = file
        self._module = function.__module__

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(_cache_folder())

    def get_source_stamp(self) -> str:
        return _source_digest(Path(self._py_file))

    def get_disambiguator(self) -> str:
        return f"{self._module}-{self.get_source_stamp()[:12]}"


class _CacheImplementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class KernelCache(caching.FunctionCache):
    """One kernel's compiled forms on disk."""

    _impl_class = _CacheImplementation
    provider: "Popen[bytes] | None" = None
    """A process that is compiling the kernel."""

    def is_unprovided(self) -> bool:
        """Whether the kernel is neither on disk nor on its way there."""
        return self.provider is None and not os.path.exists(self._cache_file._index_path)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self.provider:
            self.provider.wait()
        # Numba's own first imports all that it could compile, which takes a third of a second.
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):  # A full disk costs only the next run's start.
            super().save_overload(signature, data)
