"""Compiling on a second core. Numba compiles one function at a time in each process."""

import json
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from threading import Lock, Thread
from typing import Any

import numba

from flowbatch.kernels.jit import cache_of

_SERVE = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "import flowbatch.kernels.ahead as ahead; ahead.serve()"
)
_starting = Lock()


def compile_ahead(kernel: Any, *arguments: object) -> None:
    """Have another process put a kernel into the cache, for arguments of these types.

    If the kernel is called meanwhile it waits for that process, and compiles as usual if it failed.
    """
    cache = cache_of(kernel)
    with _starting, suppress(OSError):
        if cache is None or kernel.overloads or not cache.is_unprovided():
            return
        cache.provider = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE, json.dumps(list(map(str, sys.path)))],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        assert cache.provider.stdin
        signature = tuple(map(numba.typeof, arguments))
        pickle.dump((kernel.__module__, kernel.__name__, signature), cache.provider.stdin)


def serve() -> None:
    """Compile what standard input names, and end early if the parent does."""
    module, name, signature = pickle.load(sys.stdin.buffer)
    Thread(target=_end_with_parent, daemon=True).start()
    getattr(import_module(module), name).compile(signature)
    os._exit(0)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)
