"""The floor of a task on graphs: load one kernel, decode every edge, and copy the result's bytes.

python tables.py DATASET RESULT WORKERS
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from copying import copy_out

from flowbatch.cli.tuning import tune_process


def main(dataset: Path, result: Path, workers: int) -> None:
    """Work in the current folder."""
    tune_process("decompose")
    import polars  # noqa: F401
    from pyarrow.parquet import ParquetFile

    from flowbatch.kernels.paths import no_paths

    def read(file: Path) -> None:
        keys = {"sample", "gene"}.intersection(ParquetFile(file).schema.names)
        ParquetFile(file, read_dictionary=[*keys]).read(use_threads=False)

    no_paths()
    Path("out").mkdir()
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(read, dataset.glob("edges/*.parquet")))
        list(pool.map(copy_out, result.glob("*/*.parquet")))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
    os._exit(0)
