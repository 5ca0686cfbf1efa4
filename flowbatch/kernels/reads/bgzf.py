"""The compressed blocks of BAM, as in section 4.1 of the SAM specification, and its numbers."""

import numpy as np
from numpy.typing import NDArray

from flowbatch.kernels.jit import Ints, hot, kernel

Bytes = NDArray[np.uint8]

MAX_BLOCK = 1 << 16
"""The most bytes that a block inflates to."""

_MAGIC = int.from_bytes(b"\x1f\x8b\x08\x04", "little")
_SIZE_FIELD = int.from_bytes(b"BC\2\0", "little")
_HEAD, _TAIL = 12, 10


@kernel
def find_blocks(data: Bytes) -> tuple[bool, Ints, Ints]:
    """Whether they are sound, the offsets of the whole blocks, and the sizes they inflate to."""
    room = len(data) // (_HEAD + _TAIL) + 1
    offsets, sizes = np.empty(room, np.int64), np.empty(room, np.int64)
    offsets[0] = at = count = 0
    while at + _HEAD <= len(data):
        field, body = at + _HEAD, at + _HEAD + uint16(data, at + 10)
        if uint32(data, at) != _MAGIC:
            return False, offsets[:1], sizes[:0]
        if body > len(data):
            break
        while field + 6 <= body and uint32(data, field) != _SIZE_FIELD:
            field += 4 + uint16(data, field + 2)
        at += uint16(data, field + 4) + 1 if field + 6 <= body else 0
        if at > len(data):
            break
        if at < body + _TAIL or uint32(data, at - 4) > MAX_BLOCK:
            return False, offsets[:1], sizes[:0]
        offsets[count + 1], sizes[count] = at, uint32(data, at - 4)
        count += 1
    return True, offsets[: count + 1], sizes[:count]


@hot
def uint8(data: Bytes, at: int) -> int:
    """Numba does not wrap an unsigned index, so the reads of adjacent bytes can become one."""
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]


@hot
def uint16(data: Bytes, at: int) -> int:
    """Two bytes, the lowest first."""
    return uint8(data, at) | uint8(data, at + 1) << 8


@hot
def uint32(data: Bytes, at: int) -> int:
    """Four bytes, the lowest first."""
    return uint16(data, at) | uint16(data, at + 2) << 16


@hot
def int32(data: Bytes, at: int) -> int:
    """The same with a sign."""
    return (uint32(data, at) ^ (1 << 31)) - (1 << 31)
