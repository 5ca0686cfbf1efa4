"""What a floor writes."""

import os
from pathlib import Path


def copy_out(file: Path) -> None:
    """Put a result's file on the disk, in `out`."""
    with Path("out", f"{file.parent.name}-{os.urandom(4).hex()}").open("wb") as stream:
        stream.write(file.read_bytes())
        stream.flush()
        os.fsync(stream.fileno())
