"""What GNU Radio 3.10's ZMQ sinks send: complex64 samples, after a header if tags are passed."""

import struct

import numpy as np
from numpy.typing import NDArray

from ...model.errors import BenchError

_HEADER = struct.Struct("<HBQQ")  # magic, version, number of the first sample, count of tags
_MARK = b"\xf0\x5f\x01"

# A tag is a sample number and three values in GNU Radio's PMT form: a type byte, then a body.
_FIXED_BYTES = {0x00: 0, 0x01: 0, 0x06: 0, 0x03: 4, 0x04: 8, 0x0B: 8, 0x0D: 8, 0x05: 16}
_SYMBOL, _UNIFORM_VECTOR = 0x02, 0x0A
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def is_tagged(message: bytes) -> bool:
    return message.startswith(_MARK) and len(message) >= _HEADER.size


def decode(message: bytes, tagged: bool) -> tuple[int | None, NDArray[np.complex64]]:
    """The number of the message's first sample, if it is `tagged`, and its samples."""
    try:
        first, at = _skip_header(message) if tagged else (None, 0)
        return first, np.frombuffer(message, "<c8", offset=at)
    except (ValueError, LookupError, struct.error):
        raise BenchError(
            "the SDR sent a message that is not complex samples; "
            "end the flowgraph in a ZMQ stream sink of type complex"
        ) from None


def _skip_header(message: bytes) -> tuple[int, int]:
    if not is_tagged(message):
        raise ValueError("no header")
    _, _, first, tags = _HEADER.unpack_from(message)
    at = _HEADER.size
    for _ in range(tags):
        at = _skip_values(message, at + 8, 3)
    return first, at


def _skip_values(message: bytes, at: int, count: int) -> int:
    """Tags carry no length, so each value must be walked. Nesting only adds to `count`."""
    while count:
        kind, at, count = message[at], at + 1, count - 1
        if kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", message, at)[0]
        elif kind in _PAIRS:
            count += 2
        elif kind in _SEQUENCES:
            count += struct.unpack_from(">I", message, at)[0]
            at += 4
        elif kind == _UNIFORM_VECTOR:
            item, length, padding = struct.unpack_from(">BIB", message, at)
            at += 6 + padding + length * _ITEM_BYTES[item & 0x7F]
        else:
            at += _FIXED_BYTES[kind]
    return at
