"""As much of Thrift's compact protocol as a Parquet file's headers and footer need."""

from collections.abc import Mapping
from typing import Any


class Long(int):
    """An `i64`. A plain integer is an `i32`, and neither is negative."""


_KINDS = {int: 5, Long: 6, bytes: 8, list: 9, dict: 12, bytearray: 12}
"""A `dict` is a struct, and a `bytearray` one that is encoded already."""


def varint(number: int) -> bytes:
    """Seven bits to a byte, the lowest first."""
    content = bytearray()
    _add_varint(content, number)
    return bytes(content)


def struct(fields: Mapping[int, Any]) -> bytearray:
    """Fields by their numbers, which must rise in steps of at most 15."""
    content = bytearray()
    _add(content, fields, _KINDS[dict])
    return content


def _add(content: bytearray, value: Any, kind: int) -> None:
    if kind == 8:
        _add_varint(content, len(value))
        content += value
    elif kind == 9:
        kind = _KINDS[type(value[0])]
        content.append(min(len(value), 15) << 4 | kind)
        if len(value) >= 15:
            _add_varint(content, len(value))
        for item in value:
            _add(content, item, kind)
    elif kind != 12:
        _add_varint(content, value << 1)
    elif isinstance(value, bytearray):
        content += value
    else:
        last = 0
        for number, field in value.items():
            kind = _KINDS[type(field)]
            content.append(number - last << 4 | kind)
            if kind < 8:
                _add_varint(content, field << 1)
            else:
                _add(content, field, kind)
            last = number
        content.append(0)


def _add_varint(content: bytearray, number: int) -> None:
    while number > 127:
        content.append(number & 127 | 128)
        number >>= 7
    content.append(number)
