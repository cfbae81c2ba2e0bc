import blackbird
import numpy as np
import perceval as pcvl
import pytest
import xir
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import SfsunError, from_angles, to_angles, transfer_matrix
from sfsun.plugin import sf
from tests import references as ref
from tests.damage import damaged
from tests.programs import gaussian_matrix, random_program

HEAD = "name test\nversion 1.0\n"
BLACKBIRD = (
    HEAD
    + """target fock (cutoff_dim=5, shots=[1, 2])
float alpha = 0.3 + 2*sin(pi/7)**2
int k = 1
float array angles =
    0.1, 0.2
    -0.3, 4e-1
complex array U[2, 2] =
    0.6, 0.0+0.8j
    -0-0.8j, -0.6

Fock(2) | 1  # a comment
BSgate(alpha/(2*sqrt(2)), phi=-angles[2]) | (0, k + 1)
for int m in 0:3:2
    Rgate(angles[m] - 1) | m
    MZgate(0, m) | [m, 1]
for float x in [0.5, 0.9]
    LossChannel(x) | 1
Interferometer(U) | 2, 0
BSgate() | [1, 0]
MeasureFock() | [0, 1, 2]
"""
)
XIR = """use <xstd>;
options:
    cutoff_dim: 5;
end;
constants:
    half: 0.5;
end;
gate BSgate(a, b) [0, 1];
gate Pair(x) [p, q]:  // a definition
    BSgate(x / (2 * sqrt(4)), half) | [p, q];
    inv Rgate(-x) | [q];
end;
Fock(1) | [0];
inv Pair(1.2) | [2, 0];
Interferometer([[0.6, 0.8j], [0.8j, 0.6]]) | [0..2];
inv MZgate(phi_in: pi / 3, phi_ex: 0.2) | [1, 2];
MeasureFock | [0, 1];
"""


def saved(tmp_path, text, name="circuit.xbb"):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return tmp_path / name


@pytest.mark.parametrize("seed", range(8))
def test_every_gate_and_dagger_against_the_gaussian_backend(seed):
    program = random_program(10 if seed < 2 else 3, seed, every_gate=True)
    np.testing.assert_allclose(transfer_matrix(program), gaussian_matrix(program), atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("ir", ["blackbird", "xir"])
def test_what_sf_saves_is_read_back(seed, ir, tmp_path):
    program = random_program(4, seed, every_gate=True, daggers=False)
    sf.save(str(path := tmp_path / ("c.xir" if ir == "xir" else "c.xbb")), program, ir=ir)
    np.testing.assert_allclose(transfer_matrix(path, modes=4), transfer_matrix(program), atol=1e-12)


def test_blackbird_means_what_the_hosts_parser_says(tmp_path):
    theirs = sf.io.to_program(blackbird.loads(BLACKBIRD))
    np.testing.assert_allclose(transfer_matrix(saved(tmp_path, BLACKBIRD)), transfer_matrix(theirs), atol=1e-15)


def test_xir_with_inverses_definitions_and_constants(tmp_path):
    assert [s.is_inverse for s in xir.parse_script(XIR).statements] == [False, True, False, True, False]
    program = sf.Program(3)
    with program.context as q:
        sf.ops.Rgate(-1.2) | q[0]
        sf.ops.BSgate(0.3, 0.5).H | (q[2], q[0])
        sf.ops.Interferometer(np.array([[0.6, 0.8j], [0.8j, 0.6]])) | q[:2]
        sf.ops.MZgate(np.pi / 3, 0.2).H | q[1:]
    np.testing.assert_allclose(
        transfer_matrix(saved(tmp_path, XIR, "circuit.txt")), gaussian_matrix(program), atol=1e-14
    )


@pytest.mark.parametrize(("text", "name"), [(BLACKBIRD, "c.xbb"), (XIR, "c.xir")])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r\r\n", "\r"])
def test_encodings_and_line_ends(text, name, encoding, end, tmp_path):
    messy = text.replace("a comment", "für ±").replace("\n", end).encode(encoding)
    assert (transfer_matrix(saved(tmp_path, messy, "m" + name)) == transfer_matrix(saved(tmp_path, text, name))).all()


def test_parameters_and_mode_counts(tmp_path):
    path = saved(tmp_path, HEAD + "Rgate(2*{x}) | 0")
    np.testing.assert_allclose(transfer_matrix(path, parameters={"x": 0.25}, modes=2), np.diag([np.exp(0.5j), 1]))
    program = sf.Program(1)
    with program.context as q:
        sf.ops.Rgate(2 * program.params("unique")) | q[0]
    assert transfer_matrix(program, parameters={"unique": 0.25})[0, 0] == pytest.approx(np.exp(0.5j))
    with pytest.raises(SfsunError, match="unique"):
        transfer_matrix(program)
    program.bind_params({"unique": 0.1})
    assert transfer_matrix(program)[0, 0] == pytest.approx(np.exp(0.2j))
    with pytest.raises(SfsunError, match="no parameter named y"):
        transfer_matrix(path, parameters={"x": 1, "y": 2})


def test_a_perceval_circuit():
    circuit = pcvl.Circuit(3).add(0, pcvl.BS.Rx(0.4)).add(1, pcvl.PS(0.3)).add(1, pcvl.BS.Ry(1.0))
    backend = pcvl.SLOSBackend()
    backend.set_circuit(circuit)
    backend.set_input_state(pcvl.BasicState([1, 0, 0]))
    assert transfer_matrix(circuit)[2, 0] == pytest.approx(backend.prob_amplitude(pcvl.BasicState([0, 0, 1])))
    with pytest.raises(SfsunError, match="linear_circuit"):
        transfer_matrix(pcvl.Processor("SLOS", circuit))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Sgate(0.1) | 0", "Sgate makes photons"),
        ("Kgate(0.1) | 0", "Kgate is not supported"),
        ("MeasureHomodyne(0) | 0", "MeasureHomodyne"),
        ("LossChannel(1.5) | 0", r"1\.5"),
        ("Rgate(0.1) | -1", "-1"),
        ("Rgate(0.1) | 99999999", "2047"),
        ("BSgate() | [0, 0]", "distinct"),
        ("BSgate() | 0", "2 modes"),
        ("Rgate() | 0", "takes"),
        ("Rgate(1j) | 0", "real"),
        ("Rgate(-2**2) | 0", "brackets"),
        ("Rgate(2*1+2j) | 0", "brackets"),
        ("Rgate(9**9**9) | 0", "cannot compute"),
        ("Rgate(1/0) | 0", "cannot compute"),
        ("Rgate(q0) | 1", "feed-forward"),
        ("Rgate({x}) | 0", "--parameter x"),
        ("Rgate(0.1 | 0", "expected"),
        ('include "other.xbb"', "include"),
        ("for int i in 0:99999999999\n    Rgate(i) | 0", "operations"),
        ("Rgate(" + "(" * 999 + ") | 0", "nested"),
    ],
)
def test_errors_give_the_file_and_line(line, message, tmp_path):
    with pytest.raises(SfsunError, match=rf"circuit\.xbb, line 3: .*{message}"):
        transfer_matrix(saved(tmp_path, HEAD + line))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ctrl[1] Rgate(1) | [0];", "ctrl"),
        ("inv LossChannel(0.5) | [0];", "no inverse"),
        ("use other;", "use"),
        ("gate A: A | [0]; end; A | [0];", "itself"),
        ("Rgate(1) | [0..999999999];", "wire"),
        ("MeasureFock | [0]; Rgate(1) | [0];", "after its measurement"),
        ("PassiveChannel([[1.5]]) | [0];", "gain"),
        ("Interferometer([[0.5]]) | [0];", "not unitary"),
    ],
)
def test_xir_refusals(text, message, tmp_path):
    with pytest.raises(SfsunError, match=f"line 1: .*{message}"):
        transfer_matrix(saved(tmp_path, text, "c.xir"))


@settings(max_examples=400)
@given(st.sampled_from([(BLACKBIRD, "c.xbb"), (XIR, "c.xir")]), st.data())
def test_damaged_files_give_a_matrix_or_our_error(tmp_path_factory, source, data):
    text, name = source
    pieces = ["", *'()[]{},;:|=*/-"\n 9.j²', "U", "angles", "1e999", "True", "pi", "[]", "end;"]
    text = data.draw(damaged(text, pieces, 6))
    try:
        assert np.linalg.norm(transfer_matrix(saved(tmp_path_factory.getbasetemp(), text, name)), 2) < 1 + 1e-9
    except SfsunError as error:
        assert name in str(error)


@pytest.mark.parametrize(
    "U", [ref.haar(2), ref.haar(3), ref.haar(4), ref.haar(5), np.eye(4), np.eye(3)[[1, 2, 0]], -np.eye(2)]
)
def test_angles_and_back(U):
    U = U / (np.linalg.det(U) + 0j) ** (1 / len(U))
    assert to_angles(U).shape == (len(U) ** 2 - 1,)
    np.testing.assert_allclose(from_angles(to_angles(U)), U, atol=1e-14)


def test_bad_angles():
    with pytest.raises(SfsunError, match="determinant"):
        to_angles(ref.TRITTER)
    with pytest.raises(SfsunError, match="n² − 1"):
        from_angles([1, 2])
