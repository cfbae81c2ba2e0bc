"""The numeric variables of a MATLAB file: versions 4 to 7 through SciPy, and 7.3 through h5py.

Both readers can crash on a damaged file, so they are called through `worker.read_apart`.
"""

import io
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.files.text import NUMERIC_KINDS, FilePath
from sfsun.files.variables import Variables

if TYPE_CHECKING:
    import h5py
    from scipy.sparse import sparray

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
