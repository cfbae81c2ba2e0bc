"""The numeric matrix in a MATLAB file of version 5 to 7.

`scipy.io.loadmat` can crash the interpreter on a damaged file and inflates without bound, so we read the few element
types that a matrix needs ourselves.
"""

import struct
import zlib
from collections.abc import Iterator

import numpy as np

from sfsun.arguments import Array
from sfsun.errors import SfsunError
from sfsun.files.text import FilePath
from sfsun.limits import MAX_FILE_BYTES

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_CLASSES = range(6, 16)
_IS_COMPLEX = 0x800
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}


def parse_mat(data: bytes, path: FilePath) -> Array:
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(data[_HEADER - 4 : _HEADER])
    if order is None:
        raise SfsunError(f"{path} is not a MATLAB file of version 5 to 7. Save it with save(file, 'U', '-v7').")
    try:
        variables = dict(_variables(data[_HEADER:], order))
    except (ValueError, KeyError, IndexError, struct.error, zlib.error):
        raise SfsunError(f"{path} is a damaged or oversized MATLAB file. Save the matrix again by itself.") from None
    matrices = [name for name, value in variables.items() if min(value.shape) > 1] or list(variables)
    if len(matrices) != 1:
        raise SfsunError(
            f"{path} must hold one full numeric matrix, but holds {matrices or 'none'}. Save one: save(file, 'U')."
        )
    return variables[matrices[0]]


def _variables(data: bytes, order: str) -> Iterator[tuple[str, Array]]:
    room = MAX_FILE_BYTES
    for kind, body in _elements(data, order):
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            inflated = inflater.decompress(body, max(room, 1))
            room -= len(inflated)
            if not inflater.eof:
                raise ValueError
            kind, body = next(iter(_elements(inflated, order)), (0, b""))
        flags = struct.unpack_from(order + "I", body, 8)[0] if kind == _MATRIX else 0
        if flags & 0xFF in _NUMERIC_CLASSES:
            _, (_, shape), (_, name), *parts = _elements(body, order)
            values = [np.frombuffer(part, order + _DTYPES[dtype]).astype(float) for dtype, part in parts]
            matrix = values[0] + 1j * values[1] if flags & _IS_COMPLEX else values[0]
            yield name.decode("latin-1"), matrix.reshape(np.frombuffer(shape, order + "i4"), order="F")


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        if kind >> 16:  # up to four bytes, packed into the tag
            yield kind & 0xFFFF, data[position + 4 : position + 4 + (kind >> 16)]
            position += 8
        elif kind == 0 or position + 8 + size > len(data):
            raise ValueError
        else:
            yield kind, data[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
