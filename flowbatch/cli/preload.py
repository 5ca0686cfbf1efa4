"""For `dask worker --preload flowbatch.cli.preload`: a worker that is set up as the command is."""

from importlib import import_module
from typing import Any

from flowbatch.cli.tuning import limit_polars, tune_worker


def dask_setup(worker: Any) -> None:
    """Dask calls this in each worker's process, before it takes any work."""
    tune_worker()
    limit_polars(worker.state.nthreads)
    import_module("flowbatch.tasks.decomposing")
