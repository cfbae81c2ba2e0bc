"""Files of several named arrays: NumPy's .npz, and the .mat of MATLAB and Octave."""

import io
import zipfile
from pathlib import Path

from sfsun.core.errors import SfsunError
from sfsun.files import matlab, octave, text
from sfsun.files.spreadsheets import is_xlsx
from sfsun.files.text import FilePath
from sfsun.files.variables import Variables
from sfsun.files.worker import read_apart


def holds_named_arrays(data: bytes, path: FilePath) -> bool:
    """Whether this is an .npz or a .mat file."""
    return _is_npz(data, path) or matlab.is_mat(data, path) or octave.is_octave_text(data)


def named_arrays(data: bytes, path: FilePath) -> Variables:
    """Every numeric array, with the shape and type that it was saved with; in MATLAB a vector has two axes.

    Members of structs and cells are named as MATLAB names them: `chip.U`, `runs(2).U`, `unitaries{3}`.
    """
    if _is_npz(data, path):
        return _from_npz(data, path)
    if octave.is_octave_text(data):
        return octave.read_text(data, path)
    if matlab.is_hdf5(data):
        text.require_extra("h5py", "hdf5", path)
        return read_apart(matlab.read_hdf5, data, path, "MATLAB", "h5py", "scipy.sparse")
    return read_apart(matlab.read_classic, data, path, "MATLAB", "scipy.io")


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
