"""Inflating many blocks of BAM in one call, by the libdeflate that the package `deflate` holds.

Its own functions take the GIL after every block, and give each a buffer that must then be copied.
"""

import ctypes
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import c_int, c_ssize_t
from typing import Any

import deflate

from flowbatch.kernels.jit import Ints, external, kernel
from flowbatch.kernels.reads.bgzf import Bytes, uint32

_Decompress = ctypes.CFUNCTYPE(c_int, *[c_ssize_t] * 6)
_FILE = getattr(deflate, "_deflate", deflate).__file__  # Up to 0.7 it was one module.
_LIBRARY: Any = ctypes.PyDLL(_FILE)  # With the GIL, as it allocates through Python.
_IS_EXPORTED = hasattr(_LIBRARY, "libdeflate_gzip_decompress")


@_Decompress
def _by_zlib(_: int, source: int, n_packed: int, target: int, size: int, __: int) -> bool:
    """What stands in for libdeflate if a build of `deflate` hides it. Gives whether it failed."""
    try:
        data = zlib.decompress(ctypes.string_at(source, n_packed), 31)
    except zlib.error:
        return True
    ctypes.memmove(target, data, min(size, len(data)))
    return len(data) != size


_decompress = external(
    "flowbatch_gzip_decompress",
    _Decompress(("libdeflate_gzip_decompress", _LIBRARY)) if _IS_EXPORTED else _by_zlib,
)


@contextmanager
def new_decompressor() -> Iterator[int]:
    """The address of libdeflate's tables, which one thread may use at a time."""
    if not _IS_EXPORTED:
        yield 0
        return
    _LIBRARY.libdeflate_alloc_decompressor.restype = c_ssize_t
    if not (address := _LIBRARY.libdeflate_alloc_decompressor()):
        raise MemoryError
    try:
        yield address
    finally:
        _LIBRARY.libdeflate_free_decompressor(c_ssize_t(address))


@kernel
def inflate_blocks(decompressor: int, data: Bytes, offsets: Ints, target: Bytes) -> bool:
    """Fill `target` from blocks that `find_blocks` gave. Tells whether all had the size and the
    checksum that they state."""
    at = 0
    for block in range(len(offsets) - 1):
        start, end = offsets[block], offsets[block + 1]
        size, source = uint32(data, end - 4), data[start:].ctypes.data
        if at + size > len(target):
            return False
        if _decompress(decompressor, source, end - start, target[at:].ctypes.data, size, 0):
            return False
        at += size
    return at == len(target)
