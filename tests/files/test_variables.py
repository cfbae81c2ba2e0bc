"""Files of several variables or sheets, and the second process that reads them."""

import datetime
import importlib.util
import io
import os
import signal
import struct
import sys
import threading
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

import sfsun
from sfsun import SfsunError, SizeError, read_matrix
from sfsun.cli.options import ExperimentOptions
from sfsun.files import worker
from tests import references as ref
from tests.files import bad_readers

U = ref.haar(3)
GRAM = np.array([[1, 0.5j], [-0.5j, 1]])
SAMPLES = Path(scipy.io.__file__).parent / "matlab/tests/data"  # written by MATLAB itself
# What Octave 7.3's `save` wrote.
OCTAVE = """# name: P\n# type: permutation matrix\n# size: 3\n# orient: c\n2\n3\n1\n\n
# name: S\n# type: sparse complex matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n2 1 (2,0)\n1 2 (0,1)\n\n
# name: D\n# type: complex diagonal matrix\n# rows: 2\n# columns: 2\n(0,1)\n(0,1)\n\n
# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2
# name: U\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n\n
# name: n\n# type: string\n# elements: 1\n# length: 3\na b\n\n
# name: k\n# type: int32 matrix\n# ndims: 2\n 2 2\n  1\n  3\n  2\n  4\n"""


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_workbook(**sheets):
    with pd.ExcelWriter("m.xlsx") as writer:
        for name, rows in sheets.items():
            pd.DataFrame(rows).to_excel(writer, sheet_name=name, startrow=2, startcol=1)
    return "m.xlsx"


def save_mat(**variables):
    scipy.io.savemat("m.mat", variables)
    return "m.mat"


def save_npz(**arrays):
    np.savez_compressed("m.npz", **arrays)
    return "m.npz"


@pytest.mark.parametrize("save", [save_workbook, save_mat, save_npz])
def test_a_variable_is_named_in_one_way_everywhere(save):
    np.testing.assert_allclose(read_matrix(save(U=U, note=["text"], n=[3])), U, atol=1e-15)
    np.testing.assert_allclose(read_matrix(save(U_re=U.real, U_im=U.imag)), U, atol=1e-15)
    path = save(U=U, S=GRAM)
    with pytest.raises(SfsunError, match=f"'U', 'S'.*{path}:U.*variable="):
        sfsun.transfer_matrix(path)
    with pytest.raises(SfsunError, match=r"no matrix named 'V'.*'U', 'S'"):
        read_matrix(path, variable="V")
    np.testing.assert_allclose(read_matrix(path, variable="U"), U, atol=1e-15)
    np.testing.assert_allclose(sfsun.transfer_matrix(Path(f"{path}:U:transposed")), U.T, atol=1e-15)
    experiment = ExperimentOptions(photons="1,1,0", gram=f"{path}:S").experiment(f"{path}:U")
    np.testing.assert_allclose(experiment.matrix, U, atol=1e-15)
    np.testing.assert_allclose(experiment.photons.gram, GRAM, atol=1e-15)


def test_a_file_with_a_colon_in_its_name_comes_first():
    Path("run").write_text("0.5")
    Path("run:2").write_text("0.25")
    assert read_matrix("run:2") == 0.25


def test_sparse_structs_and_version_4():
    path = save_mat(U=sparse.csc_array(U), losses=np.eye(3))
    with pytest.raises(SfsunError, match="'U', 'losses'"):
        read_matrix(path)
    np.testing.assert_array_equal(read_matrix(f"{path}:U"), U)
    path = save_mat(chip={"name": "a", "optics": {"U": U}})
    for selection in ("", ":chip", ":chip.optics.U"):
        np.testing.assert_array_equal(read_matrix(path + selection), U)
    scipy.io.savemat(path, {"U": U}, format="4")
    np.testing.assert_array_equal(read_matrix(path), U)
    np.savetxt(path, U.real)  # save -ascii
    np.testing.assert_array_equal(read_matrix(path), U.real)


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="SciPy is installed without its tests")
def test_files_that_matlab_wrote():
    compared = 0
    for path in SAMPLES.glob("test*.mat"):
        if "hdf5" in path.name:
            continue
        for name, value in scipy.io.loadmat(path).items():
            dense = value.toarray() if sparse.issparse(value) else np.asarray(value)
            if name[0] != "_" and dense.dtype.kind in "biufc" and dense.ndim == 2:
                np.testing.assert_array_equal(read_matrix(path, variable=name), dense)
                compared += 1
    assert compared >= 40
    np.testing.assert_allclose(read_matrix(SAMPLES / "testhdf5_7.4_GLNX86.mat"), [np.arange(9) * np.pi / 4])
    for name in ("sqr.mat", "parabola.mat"):  # function handles
        with pytest.raises(SfsunError, match="holds none"):
            read_matrix(SAMPLES / name)


def test_version_7_3():
    def described(node, matlab_class):
        node.attrs["MATLAB_class"] = np.bytes_(matlab_class)
        return node

    parts, thin = [("real", float), ("imag", float)], sparse.csc_array(U[:2])
    with h5py.File("m.mat", "w", userblock_size=512) as file:
        chip = described(file.create_group("chip"), "struct")
        described(chip.create_dataset("U", data=U.T.copy().view(parts)), "double")
        described(chip.create_dataset("name", data=np.ones((3, 3), np.uint16)), "char")
        group = described(file.create_group("S"), "double")
        group.attrs["MATLAB_sparse"] = 2
        group.update(data=thin.data.view(parts), ir=thin.indices, jc=thin.indptr)
        described(file.create_dataset("huge", (10**6, 10**6), float, chunks=(10, 10)), "double")
        described(file.create_dataset("T", data=np.ones((1, 6), np.uint32)), "table")
    with open("m.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    np.testing.assert_array_equal(read_matrix("m.mat:chip"), U)
    np.testing.assert_array_equal(read_matrix("m.mat:S"), U[:2])
    for name, message in (("huge", "limit"), ("T", "MATLAB table")):
        with pytest.raises(SfsunError, match=message):
            read_matrix("m.mat", variable=name)


def test_octave_text():
    Path("o.mat").write_text(OCTAVE)
    assert read_matrix("o.mat:P").tolist() == [[0, 0, 1], [1, 0, 0], [0, 1, 0]]
    assert read_matrix("o.mat:S").tolist() == [[0, 1j], [2, 0]]
    assert read_matrix("o.mat:D").tolist() == [[1j, 0], [0, 1j]]
    assert read_matrix("o.mat:s.U").tolist() == read_matrix("o.mat:k").tolist() == [[1, 2], [3, 4]]
    Path("o.mat").write_text(OCTAVE.replace(" 3 4\n", ""))
    with pytest.raises(SfsunError, match="damaged Octave"):
        read_matrix("o.mat:s.U")


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=1/SQRT(2)", "cell B1: this formula has never been computed"),
        ("#DIV/0!", "cell B1: #DIV/0!"),
        (datetime.date(2024, 1, 2), "row 1: 'date 2024"),
        (True, "row 1: 'True'"),
    ],
)
def test_cells_that_hold_no_number(cell, message):
    book = openpyxl.Workbook()
    book.active.append([0.6, cell])
    book.active.append([0.8, 0.6])
    book.create_sheet("good").append([0.5])
    book.save("m.xlsx")
    with pytest.raises(SfsunError, match=message):
        read_matrix("m.xlsx:Sheet")
    assert read_matrix("m.xlsx:good") == 0.5


def test_a_computed_formula_gives_its_value():
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = False
    for row in (["Chip"], [0, "=1/4"], [1, 0]):
        book.active.append(row)
    book.save(draft := io.BytesIO())
    with zipfile.ZipFile(draft) as source, zipfile.ZipFile("m.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"<v />", b"<v/>").replace(b"<v/>", b"<v>0.25</v>"))
    assert read_matrix("m.xlsx").tolist() == [[0, 0.25], [1, 0]]


def test_a_missing_extra_is_named(monkeypatch):
    path = save_workbook(U=U)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(SfsunError, match=r"needs openpyxl.*\[excel\]"):
        read_matrix(path)


def test_what_cannot_be_read_is_not_passed_over(monkeypatch):
    with pytest.raises(SfsunError, match="'losses', 'U'"):
        read_matrix(save_npz(U=np.array([{}]), losses=np.eye(2)))
    with open("m.npy", "wb") as file:
        np.save(file, U.real)
        np.save(file, U.imag)
    with pytest.raises(SfsunError, match="several arrays"):
        read_matrix("m.npy")
    monkeypatch.setenv("SFSUN_MAX_GB", "0.01")
    for path in (save_npz(U=np.zeros((1000, 1000))), save_mat(U=sparse.csc_array((10**9, 1000)))):
        with pytest.raises(SizeError, match=r"U cannot be read.*limit"):
            read_matrix(path)


def test_a_file_that_crashes_scipy_is_refused_and_the_next_one_is_read():
    content = Path(save_mat(U=U)).read_bytes()
    doubles = struct.pack("<II", 9, U.real.nbytes)
    Path("bad.mat").write_bytes(content.replace(doubles, struct.pack("<II", 0xFFFF, U.real.nbytes)))  # no such type
    with pytest.raises(SfsunError, match="damaged MATLAB"):
        read_matrix("bad.mat")
    np.testing.assert_array_equal(read_matrix("m.mat"), U)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the memory limit")
def test_a_reader_is_held_to_the_limits_and_to_ctrl_c(monkeypatch):
    assert read_matrix(save_mat(U=U)).shape == (3, 3)
    monkeypatch.setenv("SFSUN_MAX_GB", "0.5")
    with pytest.raises(SizeError, match="memory limit"):
        worker.read_apart(bad_readers.hoard, b"", "m.mat", "MATLAB")
    (process,) = worker._workers.values()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        worker.read_apart(bad_readers.hang, b"", "m.mat", "MATLAB")
    signal.signal(signal.SIGINT, handler)
    assert process.poll() is not None
    monkeypatch.setattr(worker, "_STARTING_SECONDS", 0.1)
    with pytest.raises(SfsunError, match="hang"):
        worker.read_apart(bad_readers.hang, b"", "m.mat", "MATLAB")
