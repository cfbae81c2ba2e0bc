"""Writing files so that none is ever left half written."""

import itertools
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.files.text import FORMAT_VERSION, FilePath, split_variable

STREAM_SUFFIXES = (".csv", ".npy")

_NPY_MARK = b"\x93NUMPY\x01\x00"
_NPY_HEADER = 128  # bytes: room for any shape, so that the header can be written over as the file grows


def suffix_of(path: FilePath, allowed: Sequence[str]) -> str:
    """Checks an output path; call it before the work, so that a typing error does not cost the result."""
    target = Path(path)
    if target.suffix.lower() not in allowed:
        raise SfsunError(f"The output file must end in {', '.join(allowed)}; got {os.fspath(path)!r}.")
    if not target.parent.is_dir() or target.is_dir():
        raise SfsunError(f"Cannot write {path}: it is a folder, or its folder does not exist.")
    if target.exists() and not os.access(target, os.W_OK):
        raise SfsunError(f"Cannot write {path}: it is write-protected. Choose another path.")
    return target.suffix.lower()


def require_not_read(outputs: Iterable[FilePath], inputs: Iterable[FilePath]) -> None:
    """Refuses to write over a file that the same job reads, under whatever name or link."""
    for output, given in itertools.product(outputs, inputs):
        try:
            is_input = os.path.samefile(output, split_variable(given)[0])
        except (OSError, ValueError):  # one of the two does not exist
            continue
        if is_input:
            raise SfsunError(f"--output {output} would overwrite {given}, which this command reads. Choose another.")


def to_json(kind: str, version: int = FORMAT_VERSION, /, **members: object) -> str:
    document = {"format": f"sfsun.{kind}", "version": version, **members}
    return json.dumps(document, default=lambda value: value.tolist(), allow_nan=False) + "\n"


@contextmanager
def whole_file(path: FilePath) -> Iterator[BinaryIO]:
    """A file that takes its name only once it is complete. One that it replaces hands on its permissions."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}")
    with _reporting(path):
        try:
            with open(draft, "xb") as file:
                _inherit_access(draft, target)
                yield file
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


def _inherit_access(draft: Path, target: Path) -> None:
    """As far as this user and this file system allow. A shared file must stay open to its group."""
    with suppress(OSError, AttributeError):  # Windows has no chown
        old = target.stat()
        os.chown(draft, -1, old.st_gid)
        os.chown(draft, old.st_uid, -1)
    with suppress(OSError):
        shutil.copymode(target, draft)


def stream_rows(path: FilePath, columns: Sequence[str], chunks: Iterable[Array]) -> None:
    """Append chunks of counts to a .csv or .npy file that is valid after each one, and after any interruption."""
    binary = suffix_of(path, STREAM_SUFFIXES) == ".npy"

    def header(rows: int) -> bytes:
        return _npy_header(rows, len(columns)) if binary else (",".join(columns) + "\n").encode()

    with whole_file(path) as empty:
        empty.write(header(0))
    rows, end = 0, len(header(0))
    for chunk in chunks:
        body = chunk.astype("<i2").tobytes() if binary else csv_rows(chunk)
        try:
            with _reporting(path), open(path, "r+b") as file:
                file.seek(end)
                file.write(body)
            rows, end = rows + len(chunk), end + len(body)
        finally:
            with _reporting(path), open(path, "r+b") as file:
                file.truncate(end)
                file.write(header(rows))


def _npy_header(rows: int, columns: int) -> bytes:
    length = _NPY_HEADER - len(_NPY_MARK) - 2  # two bytes give this length
    description = repr({"descr": "<i2", "fortran_order": False, "shape": (rows, columns)})
    return _NPY_MARK + length.to_bytes(2, "little") + description.ljust(length - 1).encode() + b"\n"


def csv_rows(counts: Array) -> bytes:
    """Lines of CSV. Counts of one digit, the usual case, are laid out as an array of characters."""
    if counts.max(initial=0) > 9:
        return "".join(",".join(map(str, row)) + "\n" for row in counts.tolist()).encode()
    characters = np.full((*counts.shape, 2), ord(","), np.uint8)
    characters[:, :, 0] = counts + ord("0")
    characters[:, -1, 1] = ord("\n")
    return characters.tobytes()


@contextmanager
def _reporting(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SfsunError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None
