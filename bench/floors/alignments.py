"""The floor of a task on alignments: start, inflate every block, and copy the result's bytes.

python alignments.py BAM RESULT WORKERS
"""

import os
import sys
from pathlib import Path

from copying import copy_out

from flowbatch.cli.tuning import tune_process


def main(file: Path, result: Path, workers: int) -> None:
    """Work in the current folder."""
    tune_process()
    import typer  # noqa: F401

    from flowbatch.formats.report import Report
    from flowbatch.reads.sources.bam import Bam
    from flowbatch.tables.threads import ordered_map

    with file.open("rb") as stream:
        bam = Bam(file, stream, Report(), workers)
        sum(map(len, ordered_map(bam._inflate, bam._groups, workers, 4)))
    Path("out").mkdir()
    list(ordered_map(copy_out, [*result.rglob("*.parquet"), *result.glob("*.gtf")], workers))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
    os._exit(0)
