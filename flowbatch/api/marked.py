"""A single output file that `--overwrite` replaces only if it bears flowbatch's mark."""

import os
from contextlib import AbstractContextManager
from typing import IO

from flowbatch.errors import UsageError
from flowbatch.formats.export.output import open_output
from flowbatch.tables.folder import writing
from flowbatch.tables.sources import absolute

MARK = "written by flowbatch"
"""Goes into the metadata of pictures and of a query's Parquet file."""

_ENDS = 1 << 16


def open_marked(
    output: str | os.PathLike[str], overwrite: bool, mark: bytes = MARK.encode()
) -> AbstractContextManager[IO[bytes]]:
    """A stream to a file. One that exists must have `mark` near its start or its end."""
    path = absolute(output)
    with writing(path):
        if overwrite and path.is_file() and (size := path.stat().st_size):
            with path.open("rb") as file:
                start = file.read(_ENDS)
                file.seek(max(size - _ENDS, 0))
                if mark not in start and mark not in file.read():
                    raise UsageError(
                        f"{output} does not look like what this command writes, so it stays. "
                        "Remove it, or choose another -o."
                    )
    return open_output(output, overwrite)
