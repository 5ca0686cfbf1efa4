"""The checksums in the footer of each Parquet file that flowbatch writes."""

import os
import re
import zlib
from pathlib import Path

import pyarrow as pa

BLANK_SEAL = b"seal:" + b"0" * 32
_SEAL = re.compile(rb"seal:([0-9a-f]{16})([0-9a-f]{8})([0-9a-f]{8})")
"""In a footer's metadata: the file's size, and the CRC-32 of its body and of its footer."""


def sealed(content: memoryview) -> memoryview:
    """Fill in the blank seal in a file's footer."""
    end = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    footer = bytes(content[end:])
    seal = b"seal:%016x%08x%08x" % (len(content), zlib.crc32(content[:end]), zlib.crc32(footer))
    place = end + footer.rindex(BLANK_SEAL)
    content[place : place + len(seal)] = seal
    return content


def sealed_body(path: Path) -> tuple[int, int] | None:
    """The body's size and CRC. None without a seal, or with one that was copied from elsewhere."""
    with path.open("rb") as stream:
        size = stream.seek(0, os.SEEK_END)
        stream.seek(max(size - 8, 0))
        end = size - 8 - int.from_bytes(stream.read(4), "little")
        if end < 0 or stream.read() != b"PAR1":
            return None
        stream.seek(end)
        footer = stream.read(1 << 24)
    for seal in _SEAL.finditer(footer):
        if int(seal[1], 16) == size == end + len(footer):
            blank = footer[: seal.start()] + BLANK_SEAL + footer[seal.end() :]
            if zlib.crc32(blank) != int(seal[3], 16):
                raise pa.ArrowInvalid("its footer does not match its checksum")
            return end, int(seal[2], 16)
    return None


def require_crc(path: Path, size: int, expected: int) -> None:
    """Refuse a file whose body is not as its seal says."""
    crc = 0
    with path.open("rb") as stream:
        while block := stream.read(min(size, 1 << 18)):
            crc, size = zlib.crc32(block, crc), size - len(block)
    if crc != expected:
        raise pa.ArrowInvalid("its rows do not match their checksum")
