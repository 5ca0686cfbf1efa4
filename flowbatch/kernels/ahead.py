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


def compile_ahead(*calls: tuple[Any, tuple[object, ...]]) -> None:
    """Have another process fill the cache for these kernels, with arguments of these types.

    A kernel that is called meanwhile waits for it, and compiles as usual if it failed.
    """
    with _starting:
        wanted = [
            (cache, (kernel.__module__, kernel.__name__, tuple(map(numba.typeof, arguments))))
            for kernel, arguments in calls
            if (cache := cache_of(kernel)) and not kernel.overloads and cache.is_unprovided()
        ]
        if not wanted:
            return
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _SERVE, json.dumps(list(map(str, sys.path)))],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )
            pickle.dump([request for _, request in wanted], process.stdin)  # type: ignore[arg-type]
            for cache, _ in wanted:
                cache.provider = process


def serve() -> None:
    """Compile what standard input names, and end early if the parent does."""
    requests = pickle.load(sys.stdin.buffer)
    Thread(target=_end_with_parent, daemon=True).start()
    for module, name, signature in requests:
        getattr(import_module(module), name).compile(signature)
    os._exit(0)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)
