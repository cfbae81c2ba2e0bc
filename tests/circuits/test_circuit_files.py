"""What sf.save and people write in circuit files has its effect, or is refused by name."""

import numpy as np
import pytest
import sympy

from sfsun import SfsunError, SizeError, transfer_matrix
from sfsun.circuits.load import load_circuit
from sfsun.plugin import sf

HEAD = "name test\nversion 1.0\n"
T, U = 0.3, -0.8
FORMULAS = [
    (lambda t, u: t, T),
    (lambda t, u: -(t**2), -0.09),
    (lambda t, u: -(2**t) + u**-2, -(2**T) + 1 / 0.64),
    (lambda t, u: sf.math.asin(t) * sympy.pi / 2, np.arcsin(T) * np.pi / 2),
    (lambda t, u: sf.math.atan2(t, u), np.angle(U + 1j * T)),
    (lambda t, u: sf.math.Abs(u) + sf.math.sinc(t) + sf.math.cot(u), 0.8 + np.sin(T) / T + np.cos(U) / np.sin(U)),
    (lambda t, u: sf.math.Max(t, u) * sf.math.sign(u), -T),
]


@pytest.fixture
def read(tmp_path):
    def read(text, suffix="xbb", **options):
        (tmp_path / f"c.{suffix}").write_text(HEAD + text if suffix == "xbb" else text)
        return transfer_matrix(tmp_path / f"c.{suffix}", **options)

    return read


@pytest.mark.parametrize(("ir", "suffix"), [("blackbird", "xbb"), ("xir", "xir")])
def test_formulas_that_sf_saves(ir, suffix, tmp_path):
    program = sf.Program(len(FORMULAS), name="chip 2-b")
    with program.context as q:
        for mode, (formula, _) in zip(q, FORMULAS):
            sf.ops.Rgate(formula(*program.params("t_saved", "u_saved"))) | mode
        sf.ops.MeasureFock(select=np.int64(0)) | q[0]
    path = tmp_path / f"c.{suffix}"
    sf.save(str(path), program.compile(compiler="fock", shots=3, cutoff_dim=4, warn_connected=False), ir=ir)
    matrix = transfer_matrix(path, parameters={"t_saved": T, "u_saved": U})
    np.testing.assert_allclose(matrix, np.diag([np.exp(1j * value) for _, value in FORMULAS]), atol=1e-14)
    with pytest.raises(SfsunError, match="--parameter u_saved"):
        transfer_matrix(path, parameters={"t_saved": T})


@pytest.mark.parametrize(
    ("text", "diagonal"),
    [
        ("PassiveChannel(0.5) | 0", [0.5]),
        ("PassiveChannel(T=0.5j) | 0", [0.5j]),
        ("Rgate(pi,) | 0", [-1]),
        ('Rgate("pi/2") | 0', [1j]),
        ('float array V =\n     0, 1\n    -1, 0\nInterferometer(V, "triangular") | [0, 1]', [0, 0]),
        ("complex z = -1\nPassiveChannel(sqrt(z)) | 0", [1j]),
        ("for int m in 0:2\n    Rgate(pi) | m\n  LossChannel(0.25) | 0", [-0.5, -1]),
        ("for int m in 0:2\n    Rgate(pi) | m\n        LossChannel(0.25) | 0", [-0.5, -1]),
        ("for int m in 0:2\n\tRgate(pi) | m\n\n    LossChannel(0.25) | 0", [-0.25, -1]),
        ("for int m in 0:2\n  Rgate(pi) | m\n  LossChannel(0.25) | 0", [-0.25, -1]),
    ],
)
def test_blackbird_values(text, diagonal, read):
    np.testing.assert_allclose(np.diag(read(text)), diagonal, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PassiveChannel(0.1 - -0.5+0.3j) | 0", "brackets"),
        ("PassiveChannel(--0.5+0.3j) | 0", "brackets"),
        ("PassiveChannel(0.5* +0.5+0.3j) | 0", "brackets"),
        ("for int m in 0:2\n    Rgate(1) | m\n  Rgate(1) | 0\n    Rgate(1) | 1", "line 5: .*indented"),
        ("for int m in 0:2\n  Rgate(1) | m\n   Rgate(1) | 0", "line 5: .*indented"),
        ("for int m in [0.5]\n    Rgate(m) | 0", "int m must be whole"),
        ("int array a =\n    1.5\nRgate(a[0]) | 0", "int a must be whole"),
        ("float x = 0.5j\nPassiveChannel(x) | 0", "float x must be real"),
        ("float pi = 3\nRgate(pi) | 0", "pi is a word"),
        ("target fock (shots=3, loss=0.2)\nRgate(1) | 0", "option loss"),
        ("target fock (3)\nRgate(1) | 0", "option 3"),
        ("target fock Rgate(1) | 0\nRgate(1) | 0", "line of its own"),
        ('Rgate("gamma({t})") | 0', "function gamma"),
        ("MeasureFock() | []", "no modes"),
    ],
)
def test_blackbird_refusals(text, message, read):
    with pytest.raises(SfsunError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("use <xstd>\nRgate(1) | [0];", "expected ';'"),
        ("gate Rgate(a) [0]\nRgate(1) | [0];", "expected the end"),
        ("gate A: Rgate(1) | [0]; end\nA | [0];", "after end"),
        ("options: shots: 3\nRgate(1) | [0]; end;", "after the option shots"),
        ("options: efficiency: 0.5; end;", "option efficiency"),
        ("constants: a: 1; a: 2; end;", "constant a"),
        ("gate A: Rgate(1) | [0]; end; gate A: Rgate(2) | [0]; end;", "gate A"),
        ("gate A [p, p]: Rgate(1) | [p]; end;", "twice"),
        ("obs A: 1, Z[0]; Rgate(1) | [0]; end;", "inside obs A"),
        ("MeasureFock | [0, 2..1];", "no wire"),
        ("samples(shots: 10) | [0];", "samples is not supported"),
        ("Rgate(E) | [0];", "E has no value"),
    ],
)
def test_xir_drops_nothing(text, message, read):
    with pytest.raises(SfsunError, match=message):
        read(text + "\nRgate(1) | [0];", "xir")


def test_a_short_file_cannot_take_much_memory(read, monkeypatch):
    monkeypatch.setenv("SFSUN_MAX_GB", "0.01")
    doubling = "".join(f"a{k + 1}: [a{k}, a{k}];" for k in range(40))
    for text in (f"constants: a0: 1; {doubling} end;", "MeasureFock | [0..2000];" * 1000):
        with pytest.raises(SizeError, match="memory limit"):
            read(text, "xir")


def test_options_that_come_too_late_or_twice(tmp_path):
    loaded = load_circuit(np.eye(2))
    assert transfer_matrix(loaded, modes=2).shape == (2, 2)
    for options in ({"modes": 3}, {"parameters": {"t": 1}}):
        with pytest.raises(SfsunError, match="loaded already"):
            transfer_matrix(loaded, **options)
    program = sf.Program(1)
    with pytest.raises(SfsunError, match="twice_given twice"):
        transfer_matrix(program, parameters={"twice_given": 1, program.params("twice_given"): 2})
    (tmp_path / "c.xir").write_text("Rgate(1) | [0];")
    with pytest.raises(SfsunError, match="'U' selects nothing"):
        transfer_matrix(f"{tmp_path}/c.xir:U")
