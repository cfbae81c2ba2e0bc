"""The one place that opens an input file: size limit, encoding, line ends and JSON."""

import codecs
import importlib.util
import io
import json
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import MAX_FILE_BYTES, max_memory

FilePath = str | os.PathLike[str]
FORMAT_VERSION = 1
DEPTH_VERSION = 2  # of a result that leaves sectors out, which version 1 cannot say
NEWEST_VERSION = 3  # of one that leaves outcomes out, and of a scan with gaps or with an outcome twice
NUMERIC_KINDS = "biufc"  # of a NumPy dtype

_TABLES = ("distribution", "decomposition", "scan", "landscape")  # the documents that have several versions
_COPIES = 4  # data are held as read, as sent between processes, as complex numbers and as a result
_JSON_PER_MOMENT = 2**23  # characters that are parsed in a few tenths of a second
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PIECE = 2**19  # characters of a long text that are read at a time
_HEAD = 2000  # bytes that tell the encoding
_PLAIN = (
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
    | dict.fromkeys("\u201c\u201d", '"')
)
# A byte that is no UTF-8 arrives as a surrogate, and is read as Windows-1252.
_LEGACY = {chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_PLAIN |= {surrogate: _PLAIN.get(letter, letter) for surrogate, letter in _LEGACY.items()}
_TYPOGRAPHIC = re.compile(f"[{''.join(_PLAIN)}]")


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def split_variable(path: FilePath) -> tuple[FilePath, str | None]:
    """`chip.mat:U` as the file and the name of a variable, key or sheet in it. A file of the whole name comes first."""
    whole = os.fspath(path) if is_path(path) else None
    if not isinstance(whole, str):
        return path, None
    if os.path.exists(whole):
        return path, None
    for colon in re.finditer(":", whole):
        file, name = whole[: colon.start()], whole[colon.end() :]
        if name and os.path.exists(file) and not os.path.isdir(file):
            return file, name
    return path, None


def read_bytes(path: FilePath, *, limited: bool = True) -> bytes:
    """Our own stored results are not `limited`: whatever fitted in memory to be written must open again."""
    limit = MAX_FILE_BYTES if limited else int(max_memory())
    with opened(path) as file:
        size = os.fstat(file.fileno()).st_size  # 0 for a pipe
        data = file.read((size or MAX_FILE_BYTES) + 1) if size <= limit else b""
    if max(size, len(data)) > limit:
        raise SizeError(f"{path} is larger than the limit of {limit >> 20} MiB. Pass its data as an array.")
    return data


def opened(path: FilePath) -> BinaryIO:
    if not is_path(path):
        raise SfsunError(f"path must be a file name, got {show(path)}.")
    try:
        return open(path, "rb")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise SfsunError(f"Cannot read {os.fspath(path)!r}: {reason}. Check the path.") from None


def unpacking_limit() -> int:
    """How many bytes the compressed or sparse data of one file may grow to."""
    return int(min(MAX_FILE_BYTES, max_memory() / _COPIES))


def decode(data: bytes, path: FilePath) -> str:
    text = "".join(pieces(io.BytesIO(data), path))
    if not text.strip():
        raise SfsunError(f"{path} is empty.")
    return text


def pieces(file: BinaryIO, path: FilePath) -> Iterator[str]:
    """The text, some whole lines at a time, with plain minus signs, spaces and line ends. The file is then closed.

    Bytes that are not Unicode are read as Windows-1252. Every Windows code page agrees with it on digits and
    punctuation, so a wrong guess can only garble a title or a comment.
    """
    head = file.read(_HEAD)
    file.seek(0)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    ends_in_return = b"\r" in head and b"\n" not in head
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    with io.TextIOWrapper(file, encoding, errors, newline="\r" if ends_in_return else "\n") as stream:
        while piece := stream.read(_PIECE):
            piece = (piece + stream.readline(MAX_FILE_BYTES)).rstrip("\0")
            if "\0" in piece or is_zip(head):
                raise SfsunError(
                    f"{path} is not a text file. From a spreadsheet, save it as .xlsx or CSV; from NumPy, as .npy; "
                    "from MATLAB or Octave, with -v7."
                )
            yield _with_plain_line_ends(plain(piece))


def in_pieces(text: str) -> Iterator[str]:
    """As `pieces`, of a text that is held whole."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        yield text[start:end]
        start = end


def _with_plain_line_ends(text: str) -> str:
    if "\r" not in text:
        return text
    if "\r\r" in text:  # CSV written on Windows in text mode; the pattern is slow, so it is kept for these
        return re.sub(r"\r{1,3}\n|\r", "\n", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def plain(text: str) -> str:
    """The text with ASCII in place of typographic minus signs, spaces and quotes."""
    if text.isascii() and "\x1a" not in text:
        return text
    return _TYPOGRAPHIC.sub(lambda found: _PLAIN[found[0]], text)


def require_extra(package: str, extra: str, path: FilePath) -> None:
    """Refuse a file whose reader is not installed."""
    if importlib.util.find_spec(package) is None:
        raise SfsunError(f'Reading {path} needs {package}. In the sfsun folder, run: pip install ".[{extra}]"')


def is_npy(data: bytes) -> bool:
    return data.startswith(b"\x93NUMPY")


def is_zip(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def parse_npy(data: bytes, path: FilePath) -> Array:
    """Reads the header first: `numpy.load` would allocate whatever shape a damaged file claims."""
    stream = io.BytesIO(data)
    shape, by_columns, dtype = _npy_header(stream, path)
    if dtype.kind not in NUMERIC_KINDS:
        raise SfsunError(f"{path} holds {dtype} data, not numbers; pickles are never loaded. Save a numeric array.")
    start, count = stream.tell(), math.prod(shape)
    end = start + count * dtype.itemsize
    if is_npy(data[max(end, start) : end + 8]):
        raise SfsunError(f"{path} holds several arrays in a row. Save one to a file, or all with numpy.savez.")
    if end > len(data) or min(shape, default=0) < 0:
        raise SfsunError(
            f"{path} is a damaged .npy file (its length does not fit the shape {shape}). Save it again with numpy.save."
        )
    return np.frombuffer(data, dtype, count, start).reshape(shape, order="F" if by_columns else "C")


def npy_dtype(data: bytes, path: FilePath) -> np.dtype[np.generic]:
    return _npy_header(io.BytesIO(data), path)[2]


def _npy_header(stream: io.BytesIO, path: FilePath) -> tuple[tuple[int, ...], bool, np.dtype[np.generic]]:
    npy = np.lib.format
    try:
        if npy.read_magic(stream) == (1, 0):
            return npy.read_array_header_1_0(stream)
        return npy.read_array_header_2_0(stream)
    except Exception as error:  # a damaged header raises anything from SyntaxError to OverflowError
        raise SfsunError(f"{path} is a damaged .npy file ({error}). Save it again with numpy.save.") from None


def parse_json(text: str, path: FilePath) -> Any:
    """The JSON value, or None for text that is not JSON and is not named .json."""

    def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for key, value in pairs:
            if key in members:
                raise SfsunError(f"{path} has the key {show(key)} twice. Keep one.")
            members[key] = value
        return members

    # The parser is written in C, and sees Ctrl-C only while it calls a function written in Python.
    is_long = len(text) > _JSON_PER_MOMENT
    to_float = (lambda digits: float(digits)) if is_long else float
    to_int = (lambda digits: int(digits)) if is_long else int
    try:
        value = json.loads(text, object_pairs_hook=distinct, parse_float=to_float, parse_int=to_int)
    except SfsunError:
        raise
    except (ValueError, RecursionError) as error:
        if Path(path).suffix.lower() != ".json":
            return None
        raise SfsunError(f"{path}, line {getattr(error, 'lineno', 1)}: not valid JSON ({error}).") from None
    newest = NEWEST_VERSION if format_of(value) in _TABLES else FORMAT_VERSION
    if format_of(value) and value.get("version") not in range(1, newest + 1):
        raise SfsunError(
            f"{path} has format version {show(value.get('version'))}; this sfsun reads up to version {newest}. "
            "Upgrade sfsun."
        )
    return value


def format_of(document: object) -> str | None:
    """The kind of one of our own JSON documents."""
    name = str(document.get("format")) if isinstance(document, dict) else ""
    return name.removeprefix("sfsun.") if name.startswith("sfsun.") else None


def counts_up(cells: list[str]) -> bool:
    """Whether cells read 0, 1, 2, … or 1, 2, 3, …, as row and column numbers do."""
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def is_numbering(cells: list[str]) -> bool:
    """0, 1, 2, … or 1, 2, 3, …, in any order."""
    return bool(cells) and counts_up(sorted(cells, key=lambda cell: (len(cell), cell)))
