"""Building every kernel now, for a container or a cluster."""

from pathlib import Path

from flowbatch.engine.progress import Progress
from flowbatch.errors import UsageError
from flowbatch.kernels.ahead import compile_kernels, every_kernel
from flowbatch.kernels.cache import writable_folder
from flowbatch.tables.threads import count_workers


def compile(*, workers: int | None = 1, progress: Progress | None = None) -> Path:
    """Put every kernel into the cache, after which no task compiles.

    Args:
        workers: With 1, this process does it. With more, that many others do; None is one a core.
        progress: What to tell of each kernel that is done.

    Returns:
        The cache folder.

    Raises:
        UsageError: No cache folder can be written to.
    """
    workers, progress = count_workers(workers), progress or Progress()
    if (folder := writable_folder()) is None:
        raise UsageError("no cache folder can be written to. Set NUMBA_CACHE_DIR to one that can.")
    kernels = every_kernel()
    for n_done, _ in enumerate(compile_kernels(kernels, workers), 1):
        progress.stage(f"Compiling: {n_done} of {len(kernels)} kernels are done")
    return folder
