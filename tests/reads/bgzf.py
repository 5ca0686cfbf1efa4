"""Any bytes as BGZF, so that damage inside records passes the checksums."""

import struct
import zlib


def packed(data, size=60_000):
    blocks = []
    for piece in [*(data[at : at + size] for at in range(0, len(data), size)), b""]:
        body = zlib.compress(piece, 1, -15)
        head = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(body) + 25)
        blocks.append(head + body + struct.pack("<II", zlib.crc32(piece), len(piece)))
    return b"".join(blocks)
