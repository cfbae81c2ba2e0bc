"""Files of several named arrays: NumPy's .npz, and the .mat of MATLAB and Octave."""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.files import text
from sfsun.files.spreadsheets import is_xlsx
from sfsun.files.text import NUMERIC_KINDS, FilePath, unpacking_limit
from sfsun.files.worker import read_apart

if TYPE_CHECKING:
    import h5py
    from scipy.sparse import sparray

# The named arrays that one file holds.


@dataclass
class Variables:
    """`arrays` are numeric and dense. `unread` gives the reason for each variable that may hold numbers too, but
    cannot be read, so that nobody picks another in its place without asking. Text and functions are in neither.
    """

    arrays: dict[str, Array] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)
    too_large: set[str] = field(default_factory=set)  # those of the unread that only lacked room
    _unpacked: int = 0

    def admit(self, name: str, size: int) -> bool:
        """Whether there is room to unpack `size` more bytes. If not, the variable is noted as unread."""
        limit = unpacking_limit()
        if self._unpacked + size > limit:
            self.unread[name] = f"the file would unpack to more than the limit of {limit >> 20} MiB"
            self.too_large.add(name)
            return False
        self._unpacked += size
        return True


# The numeric variables of a MATLAB file: versions 4 to 7 through SciPy, and 7.3 through h5py.
#
# Both readers can crash on a damaged file, so they are called through `worker.read_apart`.

_VERSION = slice(124, 128)  # of the header, in either byte order
_VERSION_5 = (b"\x00\x01IM", b"\x01\x00MI")
_VERSION_7_3 = (b"\x00\x02IM", b"\x02\x00MI")
_HDF5_MARK = b"\x89HDF"
_NUMERIC_CLASSES = {"double", "single", "logical"} | {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}
# Objects are stored in an undocumented way. These may stand for a matrix; strings, dates and figures do not.
_MATRIX_LIKE_CLASSES = {"table", "timetable", "sym", "gpuArray", "dlarray", "fi", "embedded.fi", "containers.Map"}


def is_mat(data: bytes, path: FilePath) -> bool:
    """Version 4 has no mark, but starts with a small integer. A .mat file of `save -ascii` is plain text."""
    if data[_VERSION] in _VERSION_5 + _VERSION_7_3 or (data.startswith(b"MATLAB") and b"\0" in data):
        return True
    return Path(path).suffix.lower() == ".mat" and (b"\0\0" in data[:4] or data.startswith(_HDF5_MARK))


def is_hdf5(data: bytes) -> bool:
    return data[_VERSION] in _VERSION_7_3 or data.startswith(_HDF5_MARK)


def read_classic(data: bytes, path: str) -> Variables:
    """Versions 4 to 7."""
    from scipy.io import matlab

    # One by one, since loadmat keeps only the last of the variables that share a name, as all objects do.
    parts = [io.BytesIO(data)]
    if data[_VERSION] in _VERSION_5:
        parts = [part for _, part in matlab.varmats_from_mat(io.BytesIO(data))]
    variables = Variables()
    for part in parts:
        for name, value in matlab.loadmat(part).items():
            if name in variables.arrays:
                raise SfsunError(f"{path} has the variable {name!r} twice. Keep one.")
            if isinstance(value, matlab.MatlabOpaque):
                name = _opaque_text(value, "s0") or name
            if not name.startswith("__"):  # the header, and the nameless block in which MATLAB keeps its objects
                _add_classic(variables, name, value)
    return variables


def _add_classic(variables: Variables, name: str, value: object) -> None:
    from scipy import sparse
    from scipy.io import matlab

    if sparse.issparse(value):
        _add_sparse(variables, name, value)
    elif isinstance(value, matlab.MatlabOpaque):
        _add_object(variables, name, _opaque_text(value, "s2") or _opaque_text(value, "_Class"))
    elif isinstance(value, str):  # what loadmat leaves in place of a variable that it failed on
        variables.unread[name] = value
    elif isinstance(value, matlab.MatlabFunction) or not isinstance(value, np.ndarray):
        return
    elif value.dtype.names:
        for k, record in enumerate(value.ravel(order="F"), 1):
            owner = name if value.size == 1 else f"{name}({k})"
            for member in value.dtype.names:
                _add_classic(variables, f"{owner}.{member}", record[member])
    elif value.dtype == object:
        for k, member in enumerate(value.ravel(order="F"), 1):
            _add_classic(variables, f"{name}{{{k}}}", member)
    elif value.dtype.kind in NUMERIC_KINDS and variables.admit(name, value.nbytes):
        variables.arrays[name] = np.asarray(value)


def _opaque_text(value: Array, member: str) -> str:
    """SciPy's record of an object has other members from one version to the next."""
    if member not in (value.dtype.names or ()):
        return ""
    entry = value[member].item()
    return entry.decode("latin-1") if isinstance(entry, bytes) else str(entry)


def _add_object(variables: Variables, name: str, matlab_class: str) -> None:
    if matlab_class in _MATRIX_LIKE_CLASSES:
        variables.unread[name] = f"it is a MATLAB {matlab_class}, which must be saved as a plain array of doubles"


def _add_sparse(variables: Variables, name: str, matrix: "sparray") -> None:
    if matrix.format == "csc":
        matrix.check_format(full_check=True)  # toarray trusts the indices
    if variables.admit(name, math.prod(matrix.shape) * matrix.dtype.itemsize):
        variables.arrays[name] = matrix.toarray()


def read_hdf5(data: bytes, path: str) -> Variables:
    """Version 7.3."""
    import h5py

    variables = Variables()
    with h5py.File(io.BytesIO(data), "r") as file:
        for name in file:
            if name.startswith("#"):  # MATLAB's own storage for cells and objects
                continue
            node = _member(file, name)
            if not _class_of(node):
                raise SfsunError(f"{path} is HDF5, but not as MATLAB writes it. Save it with save('-v7', file, 'U').")
            _add_hdf5(variables, name, node)
    return variables


def _add_hdf5(variables: Variables, name: str, node: "h5py.Group | h5py.Dataset") -> None:
    matlab_class = _class_of(node)
    if node.attrs.get("MATLAB_empty"):  # the data are then the shape
        return
    if "MATLAB_sparse" in node.attrs:
        _add_sparse(variables, name, _sparse_of(node))
    elif matlab_class in _NUMERIC_CLASSES:
        if variables.admit(name, node.nbytes):
            variables.arrays[name] = _values_of(node).T  # MATLAB stores by columns
    elif matlab_class == "cell":
        for k, reference in enumerate(_values_of(node).flat, 1):
            _add_hdf5(variables, f"{name}{{{k}}}", node.file[reference])
    elif matlab_class == "struct":
        for key in node:
            member = _member(node, key)
            if _class_of(member):
                _add_hdf5(variables, f"{name}.{key}", member)
            else:  # an array of structs: each field lists its values
                for k, reference in enumerate(_values_of(member).flat, 1):
                    _add_hdf5(variables, f"{name}({k}).{key}", node.file[reference])
    else:
        _add_object(variables, name, matlab_class)


def _class_of(node: "h5py.Group | h5py.Dataset") -> str:
    matlab_class = node.attrs.get("MATLAB_class", "")
    return matlab_class.decode() if isinstance(matlab_class, bytes) else str(matlab_class)


def _member(group: "h5py.Group", name: str) -> "h5py.Group | h5py.Dataset":
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name} is a link, which may lead to another file")
    return group[name]


def _values_of(dataset: "h5py.Dataset") -> Array:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} keeps its data in another file")
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _sparse_of(group: "h5py.Group") -> "sparray":
    """Compressed columns. A matrix of zeros has neither data nor row indices."""
    from scipy.sparse import csc_array

    column_starts = _values_of(_member(group, "jc")).astype(np.int64)
    shape = (int(group.attrs["MATLAB_sparse"]), len(column_starts) - 1)
    if "data" not in group:
        return csc_array(shape)
    rows = _values_of(_member(group, "ir")).astype(np.int64)
    return csc_array((_values_of(_member(group, "data")), rows, column_starts), shape=shape)


# The numeric variables of a text file that Octave's `save` writes by default, often under the name .mat.
#
# Each variable is a few lines of the form `# key: value`, and then its numbers. The members of a struct or cell follow
# it as variables of their own.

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


# Telling the kinds of file apart, and reading .npz.


def holds_named_arrays(data: bytes, path: FilePath) -> bool:
    """Whether this is an .npz or a .mat file."""
    return _is_npz(data, path) or is_mat(data, path) or is_octave_text(data)


def named_arrays(data: bytes, path: FilePath) -> Variables:
    """Every numeric array, with the shape and type that it was saved with; in MATLAB a vector has two axes.

    Members of structs and cells are named as MATLAB names them: `chip.U`, `runs(2).U`, `unitaries{3}`.
    """
    if _is_npz(data, path):
        return _from_npz(data, path)
    if is_octave_text(data):
        return read_text(data, path)
    if is_hdf5(data):
        text.require_extra("h5py", "hdf5", path)
        return read_apart(read_hdf5, data, path, "MATLAB", "h5py", "scipy.sparse")
    return read_apart(read_classic, data, path, "MATLAB", "scipy.io")


def _is_npz(data: bytes, path: FilePath) -> bool:
    return text.is_zip(data) and not is_xlsx(data) and (b".npy" in data or Path(path).suffix.lower() == ".npz")


def _from_npz(data: bytes, path: FilePath) -> Variables:
    variables = Variables()
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        for member in archive.infolist():
            _add_member(variables, archive, member, path)
    except SfsunError:
        raise
    except Exception as error:  # damage raises anything from BadZipFile to zlib.error
        raise SfsunError(f"{path} is a damaged .npz file ({error}). Save it again with numpy.savez.") from None
    return variables


def _add_member(variables: Variables, archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: FilePath) -> None:
    name = member.filename.removesuffix(".npy")
    if name in variables.arrays or name in variables.unread:
        raise SfsunError(f"{path} has the array {name!r} twice. Keep one.")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others inflate without a bound
        raise SfsunError(f"{path} was not packed by NumPy. Save it again with numpy.savez.")
    if member.is_dir() or not variables.admit(name, member.file_size):
        return
    with archive.open(member) as file:
        content = file.read(member.file_size + 1)  # reaching the end checks the checksum
    kind = text.npy_dtype(content, f"{path}:{name}").kind
    if kind in text.NUMERIC_KINDS:
        variables.arrays[name] = text.parse_npy(content, f"{path}:{name}")
    elif kind in "OV":
        variables.unread[name] = "it holds records or Python objects, and pickles are never loaded"
