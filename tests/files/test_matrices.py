import contextlib
import io
import json

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import SfsunError, SizeError, read_matrix
from sfsun.files import output
from sfsun.files.matrices import write_matrix
from tests import references as ref

MATRIX = np.array([[0.5 + 0.25j, -1.5], [-2j, 1e-3 - 1j]])
SPELLINGS = [
    "0.5+0.25j,-1.5\n-2j,1e-3-1j\n",
    "0.5+0.25i\t-1.5\n0-2i\t0.001-1i",
    "0.5 + 0.25 I, -1.5\n-2 I, 1.*^-3 - I",
    "0.5 + 0.25 I   -1.5\n-2 I   0.001 - 1 I",
    " (5e-01+2.5e-01j)  (-1.5+0j)\n (0+-2j)  (1e-3-1j)",
    "0.5+0.25j,−1.5\n−2j,1e−3−1j",
    "sep=;\n0,5+0,25i;-1,5;\n;;\n-2i;0,001-1i;",
    '"0,5+0,25j","-1,5"\n"-2j","0,001-1j"',
    "0,5+0,25j -1,5\n-2j 0,001-1j",
    "Chip 3, measured on 2024-01-01\n\nin 0,in 1\n0.5+0.25j,-1.5\n\n-2j,1e-3-1j",
    "# comment\n,0,1\n0,(0.5+0.25j),(-1.5+0j)\n1,-2j,(0.001-1j)",
    "0,1\n0.5+0.25j,-1.5\n-2j,1e-3-1j",
    "port,a,b\nout a,0.5+0.25j,-1.5\nout b,-2j,1e-3-1j",
    "re0,im0,re1,im1\n0.5,0.25,-1.5,0\n0,-2,0.001,-1",
    "{{0.5 + 0.25*I, -1.5},\n {-2*I, 0.001 - I}}",
    "U = [0.5+0.25i, -1.5; -2i, 0.001-1i];",
    "0.5 + 0.25im -1.5 + 0.0im\n0.0 - 2.0im 0.001 - 1.0im",
    str(MATRIX),
    repr(MATRIX),
    '[["0.5+0.25j", -1.5], [[0, -2], {"re": 0.001, "im": -1}]]',
    json.dumps({"name": "chip", "U": {"real": MATRIX.real.tolist(), "imag": MATRIX.imag.tolist()}}),
]


def saved(folder, data, name="m.txt"):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return folder / name


def binary(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


BINARIES = [
    binary(lambda file: np.save(file, np.asfortranarray(MATRIX))),
    binary(lambda file: scipy.io.savemat(file, {"U": MATRIX})),
    binary(lambda file: scipy.io.savemat(file, {"n": 2, "note": "text", "unitary": MATRIX}, do_compression=True)),
]


@pytest.mark.parametrize("data", SPELLINGS + BINARIES, ids=lambda data: repr(data[:25]))
def test_spellings(data, tmp_path):
    np.testing.assert_array_equal(read_matrix(saved(tmp_path, data)), MATRIX)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp1250"])
@pytest.mark.parametrize("end", ["\r\n", "\r\r\n", "\r"])
def test_encodings(encoding, end, tmp_path):
    text = "Messung für ± Gitter\n" + SPELLINGS[0].replace("-1.5", "–1.5")
    np.testing.assert_array_equal(read_matrix(saved(tmp_path, text.replace("\n", end).encode(encoding))), MATRIX)


def test_whole_numbers_are_not_taken_for_headers_or_decimals(tmp_path):
    assert read_matrix(saved(tmp_path, "0,1\n1,0")).tolist() == [[0, 1], [1, 0]]
    assert read_matrix(saved(tmp_path, "0,1\n1,0\n0,0")).shape == (3, 2)
    assert read_matrix(saved(tmp_path, "Two outputs\n0,1,0\n1,0,0")).shape == (2, 3)
    assert read_matrix(saved(tmp_path, "0.7 -0.7j\n-0.7j 0.7")).tolist() == [[0.7, -0.7j], [-0.7j, 0.7]]


@pytest.mark.parametrize("suffix", [".npy", ".json", ".csv"])
def test_what_we_write_we_read(suffix, tmp_path):
    write_matrix(path := tmp_path / f"m{suffix}", matrix := ref.gaussian(3, 3) * [1, 1e-20, 0], partition=(1, 0, 0))
    np.testing.assert_array_equal(read_matrix(path), matrix)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("1,0\n\n0,oops", "line 3: 'oops'"),
        ("oops,0\n0,1", "line 1: 'oops'"),
        ("1,0\r\r\n0,1,2\r\r\n", "line 2: 3 entries"),
        ("1,,0\n0,1,0", "line 1"),
        ("1,nan\n0,1", "line 1: 'nan'"),
        ("a,b\n#N/A,0\n0,1", "line 2"),
        ("", "empty"),
        ("words only", "no row of numbers"),
        ('{"format": "sfsun.matrix", "version": 2}', "version 2"),
        ('{"A": [[1]], "B": [[1]]}', "one matrix"),
        (b"PK\x03\x04\x00", "CSV"),
        (binary(lambda file: np.save(file, np.array([{}]))), "pickles"),
        (binary(lambda file: scipy.io.savemat(file, {"A": MATRIX, "B": MATRIX})), "'A', 'B'"),
        (BINARIES[0].replace(b"(2, 2)", b"(9, 9)"), "damaged"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_refusals(data, message, tmp_path):
    with pytest.raises(SfsunError, match=rf"m\.txt.*{message}"):
        read_matrix(saved(tmp_path, data))


def test_limits(tmp_path):
    with open(tmp_path / "big.csv", "wb") as file:
        file.truncate(2**30)
    for path in (tmp_path / "big.csv", saved(tmp_path, "1,0\n" * 5000)):
        with pytest.raises(SizeError, match="limit"):
            read_matrix(path)
    with pytest.raises(SfsunError, match="No such file"):
        read_matrix(tmp_path / "absent.csv")


@settings(max_examples=500)
@given(st.sampled_from([text.encode() for text in SPELLINGS] + BINARIES), st.data())
def test_damaged_files_give_a_matrix_or_our_error(tmp_path_factory, content, data):
    for _ in range(data.draw(st.integers(1, 3))):
        at, piece = (
            data.draw(st.integers(0, len(content))),
            data.draw(st.binary(max_size=2) | st.sampled_from([b",", b"\n", b'"', b"[", b"e999"])),
        )
        content = content[:at] + piece + content[at + data.draw(st.sampled_from([len(piece), 0, 5])) :]
    try:
        assert np.isfinite(read_matrix(saved(tmp_path_factory.getbasetemp(), content))).all()
    except SfsunError as error:
        assert "m.txt" in str(error)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = saved(tmp_path, "old")
    with contextlib.suppress(KeyboardInterrupt), output.whole_file(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [(entry.name, entry.read_text()) for entry in tmp_path.iterdir()] == [("m.txt", "old")]
