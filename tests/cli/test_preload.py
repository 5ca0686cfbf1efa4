"""A Dask worker that is started with the preload."""

import os
import subprocess
import sys

SCRIPT = """
import sys
from types import SimpleNamespace as Worker
from flowbatch.cli.preload import dask_setup

dask_setup(Worker(state=Worker(nthreads=1)))
print(sys.modules["polars"].thread_pool_size(), "flowbatch.route.plans" in sys.modules)
"""


def test_it_has_imported_the_task_and_holds_polars_to_its_threads():
    environment = {name: value for name, value in os.environ.items() if "POLARS" not in name}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)
    assert printed.split() == ["1", "True"]
