"""The numeric variables of a text file that Octave's `save` writes by default, often under the name .mat.

Each variable is a few lines of the form `# key: value`, and then its numbers. The members of a struct or cell follow
it as variables of their own.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.files import text
from sfsun.files.text import FilePath
from sfsun.files.variables import Variables

_START = re.compile(rb"\W*(# Created by Octave[^\r\n]*\s+)?# name: \w+\s+# type: ")
_NUMERIC = re.compile(r"(float |complex |sparse |diagonal |permutation |bool |u?int\d+ )*(scalar|matrix|bool)")
_BYTES_PER_ENTRY = 16


class _Block(NamedTuple):
    name: str
    details: dict[str, str]
    body: str

    @property
    def shape(self) -> tuple[int, ...]:
        details = self.details
        if "ndims" in details:
            return tuple(map(int, self.body.split()[: int(details["ndims"])]))
        if "size" in details:
            return int(details["size"]), int(details["size"])
        return int(details.get("rows", 1)), int(details.get("columns", 1))


def is_octave_text(data: bytes) -> bool:
    return bool(_START.match(data[:1000].replace(b"\0", b"")))  # with any byte-order mark, also in UTF-16


def read_text(data: bytes, path: FilePath) -> Variables:
    variables = Variables()
    blocks = _blocks(text.decode(data, path))
    name = ""
    try:
        for block in blocks:
            name = block.name
            if name in variables.arrays:
                raise ValueError("it is there twice")
            _add(variables, name, block, blocks)
    except (ValueError, KeyError, IndexError, TypeError, OverflowError, StopIteration, RecursionError) as error:
        raise SfsunError(f"{path} is a damaged Octave file (in {name}: {error}). Save it again.") from None
    return variables


def _blocks(content: str) -> Iterator[_Block]:
    for piece in re.split(r"^# name: ", content, flags=re.MULTILINE)[1:]:
        name, _, rest = piece.partition("\n")
        details = dict(re.findall(r"^# (\w+): (.*)", rest, re.MULTILINE))
        yield _Block(name.strip(), details, re.sub(r"^#.*", "", rest, flags=re.MULTILINE))


def _add(variables: Variables, name: str, block: _Block, following: Iterator[_Block]) -> None:
    kind = block.details["type"].strip().removeprefix("global ")
    if kind == "cell":
        for k in range(1, math.prod(block.shape) + 1):
            _add(variables, f"{name}{{{k}}}", next(following), following)
    elif kind in ("scalar struct", "class"):
        for _ in range(int(block.details["length"])):
            member = next(following)
            _add(variables, f"{name}.{member.name}", member, following)
    elif kind == "struct":  # an array of structs: each field is a cell of its values
        for _ in range(int(block.details["length"])):
            member = next(following)
            for k in range(1, math.prod(member.shape) + 1):
                _add(variables, f"{name}({k}).{member.name}", next(following), following)
    elif kind == "function handle":  # followed by the variables that it has captured
        for _ in range(int(block.details.get("length", 0))):
            _add(Variables(), name, next(following), following)
    elif _NUMERIC.fullmatch(kind):
        if min(block.shape) < 0:
            raise ValueError("a negative size")
        if variables.admit(name, math.prod(block.shape) * _BYTES_PER_ENTRY):
            variables.arrays[name] = _array(kind, block)


def _array(kind: str, block: _Block) -> Array:
    words, shape = block.body.split(), block.shape
    if "ndims" in block.details:  # the shape, then the entries by columns
        return _numbers(words[len(shape) :]).reshape(shape, order="F")
    if "sparse" in kind:  # row, column and value of each entry
        if len(words) != 3 * int(block.details["nnz"]):
            raise ValueError("entries are missing")
        return _scattered(shape, _indices(words[0::3]), _indices(words[1::3]), _numbers(words[2::3]))
    in_order = np.arange(min(shape))
    if "diagonal" in kind:
        return _scattered(shape, in_order, in_order, _numbers(words))
    if "permutation" in kind:  # the row of the 1 in each column, or the other way round
        matrix = _scattered(shape, _indices(words), in_order, np.ones(len(in_order)))
        return matrix if block.details["orient"].strip() == "c" else matrix.T
    return _numbers(words).reshape(shape)


def _numbers(words: list[str]) -> Array:
    """A complex number is written (re,im), and a missing one NA."""

    def number(word: str) -> complex:
        word = word.replace("NA", "nan")
        if pair := re.fullmatch(r"\((.*),(.*)\)", word):
            return complex(float(pair[1]), float(pair[2]))
        return float(word)

    return np.array([number(word) for word in words])


def _indices(words: list[str]) -> Array:
    indices = np.array([int(word) - 1 for word in words], dtype=np.int64)
    if (indices < 0).any():
        raise ValueError("an index below 1")
    return indices


def _scattered(shape: tuple[int, ...], rows: Array, columns: Array, values: Array) -> Array:
    if not len(rows) == len(columns) == len(values):
        raise ValueError("entries are missing")
    matrix = np.zeros(shape, values.dtype)
    matrix[rows, columns] = values
    return matrix
