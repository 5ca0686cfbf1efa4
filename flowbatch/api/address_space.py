"""Running under a limit on address space, as `ulimit -v` and many cluster schedulers set.

Allocators reserve far more than they use: glibc 64 MiB for each thread, and Arrow 1 GiB at once.
A library that then gets no memory ends the process, so this has to come before they are imported.
"""

import os
import sys
from contextlib import suppress
from functools import cache

from flowbatch.errors import FlowbatchError

FLOOR = 1_000_000 << 10
"""What the libraries and a small job need."""

_FOR_A_THREAD = 96 << 20
"""The stacks and heaps that each of Polars' threads brings, and some rows to work on."""
_FOR_AN_ARENA = 1 << 30
_AMPLE, _AMPLE_PER_CORE = 4 << 30, 512 << 20
"""From here on, what the libraries reserve by default does no harm."""
M_ARENA_MAX = -8


def tight_limit() -> int | None:
    """The limit in bytes, unless there is none or it is ample."""
    with suppress(ImportError):
        import resource

        limit, _ = resource.getrlimit(resource.RLIMIT_AS)
        if 0 <= limit < _AMPLE + _AMPLE_PER_CORE * cores():
            return limit
    return None


def most_threads(limit: int) -> int:
    """How many threads a library may start."""
    return min(2 + max(limit - FLOOR, 0) // _FOR_A_THREAD, cores())


@cache
def fit_limit() -> None:
    """Make the libraries reserve only what fits. Without a tight limit, nothing changes."""
    if (limit := tight_limit()) is None:
        return
    if limit < FLOOR:
        raise FlowbatchError(
            f"the limit on address space (ulimit -v) is {limit >> 10:,} KiB, and at least "
            f"{FLOOR >> 10:,} are needed. Raise the limit."
        )
    arenas = max(limit // _FOR_AN_ARENA, 1)
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if most_threads(limit) < cores():
        os.environ.setdefault("POLARS_MAX_THREADS", str(most_threads(limit)))
    jemalloc = [f"narenas:{arenas}", os.environ.get("_RJEM_MALLOC_CONF")]
    os.environ["_RJEM_MALLOC_CONF"] = ",".join(filter(None, jemalloc))
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        import ctypes

        os.environ["MALLOC_ARENA_MAX"] = str(arenas)  # For the solver's processes.
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).mallopt(M_ARENA_MAX, arenas)


def why_out_of_space(error: BaseException) -> str | None:
    """One line, if this error is the limit's doing."""
    signs = ("can't start new thread", "failed to map segment", "Cannot allocate memory")
    is_lack = isinstance(error, MemoryError) or any(sign in str(error) for sign in signs)
    if not is_lack or (limit := tight_limit()) is None:
        return None
    return (
        f"ran out of address space under the limit (ulimit -v) of {limit >> 10:,} KiB. "
        "Raise the limit, or use fewer --workers."
    )


def cores() -> int:
    """How many the process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
