"""Compiling kernels before they are called. Numba compiles one function at a time in a process."""

import json
import os
import subprocess
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any

from flowbatch.errors import FlowbatchError
from flowbatch.kernels import cache, jit
from flowbatch.kernels.signatures import Signature, declared_signature

_SERVE = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "import flowbatch.kernels.ahead as ahead; ahead.serve()"
)
_asked_for: set[Any] = set()
_asking = Lock()


def every_kernel() -> list[Any]:
    """All the package's kernels, wherever they are defined."""
    package = Path(__file__).parents[1]
    for file in sorted(package.rglob("*.py")):
        if b"\n@kernel" in file.read_bytes():
            parts = file.relative_to(package.parent).with_suffix("").parts
            import_module(".".join(parts).removesuffix(".__init__"))
    return [each for each in jit.KERNELS if each.__module__.startswith("flowbatch.")]


def compile_kernels(kernels: Sequence[Any], workers: int) -> Iterator[Any]:
    """Put kernels into the cache, and give each once it is there. One worker is this process."""
    missing = []
    for each in kernels:
        if _is_built(each):
            yield each
        else:
            missing.append(each)
    # The largest first, so that the processes end together.
    missing.sort(key=lambda each: -len(cache.reachable(each.py_func)))
    waiting = deque(missing)
    n_processes = min(workers, len(missing)) if workers > 1 else 0
    built: SimpleQueue[Any] = SimpleQueue()
    try:
        for _ in range(n_processes):
            Thread(target=_feed_process, args=(waiting, built), daemon=True).start()
        while n_processes:
            if (each := built.get()) is None:
                n_processes -= 1
            elif _is_built(each) or not jit.USES_INTERNALS:
                missing.remove(each)
                yield each
    finally:
        waiting.clear()
    for each in missing:  # If a process failed on one, its error shows here.
        _build(each)
        if jit.USES_INTERNALS and not _is_built(each):
            raise FlowbatchError(
                f"cannot store {each.__name__} in {cache.writable_folder()}. Is the disk full?"
            )
        yield each


def compile_ahead(*kernels: Any) -> None:
    """Have another process put kernels into the cache, if the command allows such processes.

    If one is called meanwhile it waits for that process, and compiles as usual if that failed.
    """
    if os.environ.get("FLOWBATCH_COMPILE_AHEAD") != "1":
        return
    with _asking:
        cached = (each for each in kernels if hasattr(each, "entry"))
        wanted = [
            each
            for each in cached
            if each not in _asked_for and not (each.overloads or each.linked)
        ]
        if not wanted or not cache.writable_folder():
            return
        _asked_for.update(wanted)
    if missing := deque(each for each in wanted if not _is_built(each)):
        Thread(target=_feed_process, args=(missing, SimpleQueue()), daemon=True).start()


def are_built(kernels: Sequence[Any]) -> bool:
    """Whether all are in the cache, as far as is known."""
    return all(hasattr(each, "entry") and _is_built(each) for each in kernels)


def _is_built(kernel: Any) -> bool:
    """Numba's own cache, which serves untried versions, cannot be asked."""
    entry = jit.USES_INTERNALS and kernel.entry(_signature(kernel))
    return bool(entry and entry.read())


def _build(kernel: Any) -> None:
    kernel.compile(_signature(kernel))


def _signature(kernel: Any) -> Signature:
    if (signature := declared_signature(kernel.py_func)) is None:
        raise TypeError(f"{kernel.__name__} has an annotation that signatures.py does not know")
    return signature


def _feed_process(waiting: deque[Any], built: SimpleQueue[Any]) -> None:
    """Hand kernels to a new process, one at a time. `built` gets each, and at last None."""
    try:
        with (
            suppress(OSError, IndexError),
            subprocess.Popen(
                [sys.executable, "-P", "-c", _SERVE, json.dumps(list(map(str, sys.path)))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,  # Ctrl-C is the parent's to handle.
            ) as process,
        ):
            assert process.stdin and process.stdout
            while True:
                kernel = waiting.popleft()
                process.stdin.write(f"{kernel.__module__} {kernel.__name__}\n".encode())
                if not process.stdout.read(1):
                    break
                built.put(kernel)
    finally:
        built.put(None)


def serve() -> None:
    """Compile what standard input names, and end as soon as that closes."""
    lines: SimpleQueue[str] = SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            lines.put(line)
        os._exit(0)

    replies = os.dup(1)
    os.dup2(2, 1)  # Whatever Numba prints must not pass for a reply.
    Thread(target=listen, daemon=True).start()
    try:
        while True:
            module, name = lines.get().split()
            _build(getattr(import_module(module), name))
            os.write(replies, b".")
    finally:
        os._exit(1)
