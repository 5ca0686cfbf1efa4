"""The framing of CRAM 3, as in sections 6, 7 and 9 of its specification.

On several threads, htslib takes a container whose head it cannot read for the end of the file.
"""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedIOBase, BytesIO
from itertools import islice

_DEFINITION = 26
_LAST = bytes.fromhex("0f000000ffffffff0fe0454f4600000000010005bdd94f")
"""The head of the container that ends a file."""
_ITF8, _LTF8 = 4, 8
"""The most bytes that follow the first of such a number."""


def can_be_checked(start: bytes) -> bool:
    """Whether a file is CRAM 3 whose header has the length that it states, as old ones may not."""
    pieces = checked_containers(BytesIO(start), len(start))
    with suppress(EOFError):
        return start[4:5] == b"\3" and len(list(islice(pieces, 4))) == 4
    return False


def checked_containers(stream: BufferedIOBase, size: int) -> Iterator[bytes]:
    """The file in pieces of at most this size. Raises `EOFError` if it is cut or misframed."""
    yield _take(stream, _DEFINITION)
    head = b""
    while first := stream.read(1):
        yield (head := _head(stream, first))
        length = int.from_bytes(head[:4], "little")
        for done in range(0, length, size):
            yield _take(stream, min(size, length - done))
    if head != _LAST:
        raise EOFError


def _head(stream: BufferedIOBase, first: bytes) -> bytes:
    fields = [first + _take(stream, 3)]
    fields += [_number(stream, most) for most in (*[_ITF8] * 4, _LTF8, _LTF8, _ITF8, _ITF8)]
    if len(count := fields[-1]) > 2:  # No container has 16,384 slices.
        raise EOFError
    fields += [_number(stream, _ITF8) for _ in range(int.from_bytes(count) & 0x3FFF)]
    head, checksum = b"".join(fields), _take(stream, 4)
    if zlib.crc32(head) != int.from_bytes(checksum, "little"):
        raise EOFError
    return head + checksum


def _number(stream: BufferedIOBase, most: int) -> bytes:
    """Its bytes. The leading ones of the first tell how many follow."""
    first = _take(stream, 1)
    return first + _take(stream, min(8 - (first[0] ^ 0xFF).bit_length(), most))


def _take(stream: BufferedIOBase, size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise EOFError
    return data
