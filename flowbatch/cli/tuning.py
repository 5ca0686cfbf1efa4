"""Settings for the whole process, which a command may change and a library must not."""

import gc
import os
import sys
from contextlib import suppress

from flowbatch.api.address_space import M_ARENA_MAX, cores, most_threads, tight_limit

_MALLOC_SETTINGS = {-1: 128 << 20, -2: 16 << 20, -3: 32 << 20}
"""glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD."""


def tune_process(command: str = "") -> None:
    """Call this before NumPy or Polars is imported."""
    # On an empty cache, other processes compile the later stages beside the earlier ones.
    os.environ.setdefault("FLOWBATCH_COMPILE_AHEAD", "1")
    tune_worker(command)


def tune_worker(command: str = "") -> None:
    """The settings that suit any process which works on batches."""
    # Imports make a million objects that stay, and every collection would go through them all.
    gc.set_threshold(200_000, 10, 10)
    # A thread that comes back from a kernel or from Polars waits this long for the GIL.
    sys.setswitchinterval(0.0005)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The kernels of decompose allocate for each gene, and would wait for a shared arena.
    _keep_freed_memory(shares_arenas=command != "decompose")


def limit_polars(workers: int | None) -> int | None:
    """Polars has threads of its own, whose number is fixed when it is imported."""
    if workers and "polars" not in sys.modules:
        if limit := tight_limit():
            os.environ["POLARS_MAX_THREADS"] = str(min(workers, most_threads(limit)))
        os.environ.setdefault("POLARS_MAX_THREADS", str(min(workers, os.cpu_count() or 1)))
    return workers


def _keep_freed_memory(shares_arenas: bool) -> None:
    """Each batch needs what the last one freed, and a page fault for each page costs time."""
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:2000,muzzy_decay_ms:0")
    if sys.platform == "linux":
        import ctypes

        # pyarrow's own allocator would clear huge pages for every row group, and keep more of them.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        # An arena for each thread would keep each one's largest batch, though few run at a time.
        is_set = "MALLOC_ARENA_MAX" in os.environ or tight_limit()
        arenas = {M_ARENA_MAX: max(1, cores() // 2)} if shares_arenas and not is_set else {}
        with suppress(OSError, AttributeError):
            for setting, value in (_MALLOC_SETTINGS | arenas).items():
                ctypes.CDLL(None).mallopt(setting, value)
