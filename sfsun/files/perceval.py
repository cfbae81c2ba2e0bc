"""The strings that Perceval's `serialize` makes, such as ":PCVL:Matrix:CAIQAh…".

Perceval's own `deserialize` hands parts of a string to SymPy, which runs them as code, so it is not used.
"""

import base64
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError, SizeError
from sfsun.files.text import FilePath, unpacking_limit

PREFIX = ":PCVL:"
_ARCHIVE = "pcvlar"

# A matrix is a protocol buffer. These are the numbers of its fields, and of the fields of one entry.
_ROWS, _COLUMNS, _NUMERIC, _SYMBOLIC = 1, 2, 3, 4
_REAL, _IMAGINARY = 1, 2
_INTEGER, _DOUBLE, _BYTES = 0, 1, 2  # how a field is stored


def is_serialised(value: object) -> bool:
    return isinstance(value, str) and value[:100].lstrip().startswith((PREFIX, f"{_ARCHIVE} ", f"{_ARCHIVE}:"))


def refuse_archive(value: object, path: FilePath) -> None:
    """An archive, as text or as JSON, lists the private attributes of Perceval's classes."""
    mark = value.get("header") if isinstance(value, dict) else value
    if isinstance(mark, str) and mark[:100].lstrip().startswith(_ARCHIVE):
        raise SfsunError(
            f"{path} is a Perceval archive ({_ARCHIVE}), which only Perceval can open. Open it there, and pass the "
            "object, or save it with perceval.serialization.serialize_to_file."
        )


def unpack(string: str, path: FilePath) -> tuple[str, str]:
    """The tag, such as "Matrix" or "BSCount", and what follows it. A compressed string is inflated first."""
    refuse_archive(string, path)
    tag, _, payload = string.strip().removeprefix(PREFIX).partition(":")
    if tag != "zip":
        return tag, payload
    limit = unpacking_limit()
    inflater = zlib.decompressobj()
    try:
        inflated = inflater.decompress(base64.b64decode(payload), limit).decode()
    except (ValueError, zlib.error):
        raise _damaged(path) from None
    if len(inflated) >= limit:
        raise SizeError(f"{path} unpacks to more than the limit of {limit >> 20} MiB. Pass its data as an array.")
    if not inflater.eof or not inflated.startswith(PREFIX):
        raise _damaged(path)
    tag, _, payload = inflated.removeprefix(PREFIX).partition(":")
    return tag, payload


def parse_matrix(string: str, path: FilePath) -> Array:
    tag, payload = unpack(string, path)
    if tag != "Matrix":
        raise SfsunError(
            f"{path} holds a Perceval {show(tag)}, not a matrix. Pass the circuit that perceval.serialization."
            "deserialize makes of it, or save the circuit's compute_unitary()."
        )
    try:
        fields = dict(_fields(base64.b64decode(payload)))
        if _SYMBOLIC not in fields:
            shape = (int.from_bytes(fields[_ROWS], "little"), int.from_bytes(fields[_COLUMNS], "little"))
            return np.fromiter((_entry(entry) for _, entry in _fields(fields[_NUMERIC])), complex).reshape(shape)
    except (ValueError, KeyError, IndexError, OverflowError, struct.error):
        raise _damaged(path) from None
    raise SfsunError(
        f"{path} holds a symbolic matrix, which Perceval writes by columns and reads back by rows. Save the circuit's "
        "compute_unitary() instead."
    )


def _entry(message: bytes) -> complex:
    parts = {number: struct.unpack("<d", value)[0] for number, value in _fields(message)}
    if not parts.keys() <= {_REAL, _IMAGINARY}:
        raise ValueError
    return complex(parts.get(_REAL, 0.0), parts.get(_IMAGINARY, 0.0))  # a part that is zero is left out


def _fields(message: bytes) -> Iterator[tuple[int, bytes]]:
    """(number, value) for each field of a protocol buffer; an integer comes as its little-endian bytes."""
    position = 0
    while position < len(message):
        key, position = _integer(message, position)
        number, storage = divmod(key, 8)
        if storage == _INTEGER:
            value, position = _integer(message, position)
            yield number, value.to_bytes(8, "little")
            continue
        length = 8
        if storage == _BYTES:
            length, position = _integer(message, position)
        if storage not in (_DOUBLE, _BYTES) or position + length > len(message):
            raise ValueError
        yield number, message[position : position + length]
        position += length


def _integer(message: bytes, position: int) -> tuple[int, int]:
    """The integer at `position`, and where it ends. Each byte gives seven bits; its eighth says that more follow."""
    value = 0
    for k in range(9):
        byte = message[position + k]
        value += (byte & 0x7F) << (7 * k)
        if byte < 0x80:
            return value, position + k + 1
    raise ValueError


def _damaged(path: FilePath) -> SfsunError:
    return SfsunError(f"{path} holds a damaged Perceval string. Save it again with serialize_to_file.")
