"""Matrices as Perceval, pandas and people write them in text and JSON."""

import json

import numpy as np
import pandas as pd
import perceval as pcvl
import pytest
from perceval.serialization import serialize, serialize_to_file

from sfsun import SfsunError, SizeError, read_matrix
from tests import references as ref

U = ref.haar(3)
FRAME = pd.DataFrame(U)
NAMED = pd.DataFrame(U, columns=["in 0", "in 1", "in 2"], index=["out 0", "out 1", "out 2"])
KETS = ["|1,0,0>", "|0,1,0>", "|0,0,1>"]


@pytest.fixture
def read(tmp_path):
    def read(text, selection="", **options):
        (tmp_path / "m.txt").write_text(text, encoding="utf-8")
        return read_matrix(f"{tmp_path}/m.txt{selection}", **options)

    return read


def csv(rows):
    return "\n".join(",".join(map(str, row)) for row in rows)


@pytest.mark.parametrize("compress", [False, True])
def test_what_perceval_saves(compress, read, tmp_path):
    for matrix in (pcvl.Matrix(U[:2]), pcvl.Matrix(np.eye(12, k=1) * 1j)):
        np.testing.assert_array_equal(read(serialize(matrix, compress=compress)), matrix)
        for content in (matrix, {"input": pcvl.BasicState([1, 0]), "chip": {"U": matrix}}):
            serialize_to_file(content, str(tmp_path / "p.json"), compress=compress)
            np.testing.assert_array_equal(read_matrix(tmp_path / "p.json"), matrix)
    for content, message in ((pcvl.BS.Ry().U, "symbolic"), (pcvl.Circuit(2), "compute_unitary")):
        with pytest.raises(SfsunError, match=message):
            read(serialize(content, compress=compress))
    with pytest.raises(SfsunError, match="damaged"):
        read(serialize(pcvl.Matrix(U), compress=compress)[:-12])


def test_what_perceval_prints(read, capsys):
    circuit = pcvl.Circuit(3).add(0, pcvl.BS()).add(1, pcvl.PS(0.3)).add(1, pcvl.BS.Ry(1.0))
    matrix = circuit.compute_unitary()
    pcvl.pdisplay(matrix)
    printed = capsys.readouterr().out
    assert "sqrt(2)*I/2" in printed
    for text in (printed, str(matrix), repr(matrix), str(circuit.U)):
        np.testing.assert_allclose(read(text), matrix, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_string(),
        ",,Chip\n" + csv(U),
        NAMED.assign(measured="2024-01-31").to_csv(),
        FRAME.set_axis([0.0, 1.0, 2.0]).to_csv(),
        NAMED.assign(note="ok").to_csv(sep="\t"),
        NAMED.assign(note="ok").to_csv(quoting=1),
        FRAME.rename_axis("channel").to_csv(),
        FRAME.assign(note="checked").to_csv(),
        NAMED.assign(note=["", "new fibre", ""], by="AB").to_csv(sep=";"),
        NAMED.assign(note="ok").to_csv(index=False, header=False),
        FRAME.set_axis(list("abc"), axis=1).to_string(),
        *(FRAME.to_json(orient=orient) for orient in ("split", "records", "values", "table")),
        repr(U.astype(np.complex64)),
        "U =\n\n   1.0e-03 *\n\n" + "\n".join("  ".join(f"{1000 * z:.4f}" for z in row) for row in U),
        "re_a,re_b,re_c,im_c,im_b,im_a\n" + csv(np.hstack([U.real, U.imag[:, ::-1]])),
        csv([name, *row] for name, row in zip(["re0", "re1", "re2", "im0", "im1", "im2"], [*U.real, *U.imag])),
        "50/50 splitter\nRun 3 of 12\n" + csv(U).replace(",", " "),
        "Splitter, R=0.5, 1550 nm\n2024-01-31\n" + csv(U),
        json.dumps({"runs": [{"U_re": U.real.tolist(), "U_im": U.imag.tolist(), "loss": [1, 2]}]}),
    ],
    ids=lambda text: repr(text[:20]),
)
def test_tables(text, read):
    np.testing.assert_allclose(read(text), U, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        (csv([*U.real, *U.imag]), "stacked"),
        (csv(np.hstack([U.real, U.imag]).round(3)), "side-by-side"),
        (csv(U.copy().view(float)), "alternating-columns"),
        (json.dumps(U.T.copy().view(float).T.tolist()), "alternating-rows"),
        (NAMED.T.to_csv(), "transposed"),
        (FRAME.T.rename_axis("input").to_csv(), "transposed"),
        (pd.DataFrame(U.T, index=KETS, columns=KETS).to_csv(), "transposed"),  # as lightworks has it
        (FRAME.to_json(), "transposed"),
        (FRAME.to_json(orient="index"), "as-is"),
    ],
    ids=lambda text: repr(text[:20]),
)
def test_a_layout_is_asked_for(text, layout, read):
    with pytest.raises(SfsunError, match=f":{layout}"):
        read(text)
    np.testing.assert_allclose(read(text, f":{layout}"), U, atol=1e-3)
    np.testing.assert_allclose(read(text, layout=layout), U, atol=1e-3)


def test_a_title_in_the_second_column_makes_no_index(read):
    assert read(",Chip\n0,1\n1,0").tolist() == [[0, 1], [1, 0]]
    assert read(",Chip\n0.6,0.8\n-0.8,0.6").tolist() == [[0.6, 0.8], [-0.8, 0.6]]


def test_real_parts_above_imaginary_ones(read):
    text = "0.6 0\n0 0.6\n0 0.8\n0.8 0"
    with pytest.raises(SfsunError, match=r"m\.txt:stacked.*m\.txt:as-is"):
        read(text)
    assert read(text, ":stacked").tolist() == [[0.6, 0.8j], [0.8j, 0.6]]
    assert read(text, ":as-is").shape == (4, 2)
    isometry = np.linalg.qr(ref.gaussian(4, 2).real)[0]
    np.testing.assert_array_equal(read(csv(isometry)), isometry)
    with pytest.raises(SfsunError, match="Give one of the two"):
        read(text, ":stacked", layout="as-is")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.6x,0.8x\n0.8,-0.6", "line 1.*damaged row"),
        ("O.6 O.8\n0.8 -0.6", "line 1.*damaged row"),
        ("0.6;0.8\n0.8,-0.6\n0,0", "line 1.*damaged row"),
        ("#VALUE!,#VALUE!,0\n0,1,0\n1,0,0", "line 1"),
        ("0.6,0.8k\n0.8,0.6k", "line 1: '0.8k'"),
        ("0.6,0.8\n(0.8),0.6", r"line 2: '\(0.8\)'"),
        ("out 0,,0.6,0.8,ok\nout 1,0,0.8,-0.6,ok\nout 2,1,0,0,ok", "line 1.*damaged row"),
        (",0,1,2\n0,0.6,0.8\n1,0.8,0.6\n2,0,0", "more columns"),
        ("0.6,0,0.8k\n0.8,0,0.6k", "line 1: '0.8k'"),
        ("0.6,x\n0.8,y", "column of text"),
        ("0.6,a,0.8\n0.8,b,0.6", "line 1: 'a'"),
        ("[1 1; 1 -1]/sqrt(2)", "follows"),
        ("[1 0; 0 1]*1i", "follows"),
        ("abs0,phase0\n0.6,0.1\n0.8,0.2", "phases"),
        ("re0,im0,loss\n0.6,0,0.1\n0,0.8,0.2", "not all real and imaginary"),
        (FRAME.iloc[[2, 0, 1]].to_csv(), "out of order"),
        (NAMED.iloc[:, [1, 0, 2]].to_csv(), "out of order"),
        (FRAME.to_csv(header=False), "first column reads 0, 1, 2"),
        ("1,2,3\n" + csv(U[:2]), "first row reads 1, 2, 3"),
        (FRAME[:2].to_csv(index=False), "first row reads 0, 1, 2"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n2 2 1", "mmread"),
        ('[[{"re": 1, "im": 0, "scale": 0.5}]]', "not a number"),
        ('{"real": [[1]], "imag": [[0]], "gram": [[1]]}', r"real\+imag.*gram"),
        ('{"U": [[1]], "old": {"U": [[0]]}}', r"old\.U"),
    ],
    ids=lambda text: repr(text[:20]),
)
def test_nothing_is_dropped(text, message, read):
    with pytest.raises(SfsunError, match=message):
        read(text)


def test_text_keeps_to_the_memory_limit(read, monkeypatch):
    monkeypatch.setenv("SFSUN_MAX_GB", "0.001")
    for text in ("[" + "[]," * 10**4 + "[]]", serialize(pcvl.Matrix(np.ones((150, 150), complex)), compress=True)):
        with pytest.raises(SizeError, match="limit"):
            read(text)


@pytest.mark.parametrize(
    "content",
    [
        "U:\n3 0 -1\n2 5 4",
        "Out[4]:\n3 0 -1\n2 5 4",
        "Out[4]: array([[3, 0, -1],\n       [2, 5, 4]])",
        "U =\n\n  Columns 1 through 2\n\n   3   0\n   2   5\n\n  Column 3\n\n  -1\n   4\n",
    ],
)
def test_what_a_console_prints_around_a_matrix(content, tmp_path):
    (tmp_path / "m.txt").write_text(content)
    np.testing.assert_array_equal(read_matrix(tmp_path / "m.txt"), [[3, 0, -1], [2, 5, 4]])


@pytest.mark.parametrize(
    "content", ["1 5 7\n2 4 9\n3 8 6\n4 0 2", "0 .5 .1 .2\n1 .4 .3 .1", "1 2 3\n5 7 1\n4 9 0\n8 6 2\n7 7 5"]
)
def test_bare_numbers_of_rows_or_columns_are_asked_about(content, tmp_path):
    (tmp_path / "m.txt").write_text(content)
    with pytest.raises(SfsunError, match=r"numbering.*as-is"):
        read_matrix(tmp_path / "m.txt")
    np.testing.assert_array_equal(read_matrix(tmp_path / "m.txt", layout="as-is"), np.loadtxt(tmp_path / "m.txt"))
