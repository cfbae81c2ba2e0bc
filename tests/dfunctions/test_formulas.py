"""Formulas in angles and in a program's parameters, and their LaTeX."""

import itertools

import numpy as np
import pytest
import scipy.special
import sympy
from sympy.physics.quantum.spin import Rotation

import sfsun
from sfsun import BosonState, Irrep, SfsunError
from sfsun.circuits import formulas, operations
from sfsun.plugin import sf
from tests.references import haar, random_gram

ANGLES = sympy.symbols("a1 b1 g1 a2 b2 a3 b3 g3", real=True)
VALUES = dict(zip(ANGLES, np.random.default_rng(0).uniform(-3, 3, 8)))


def at(formula, values=VALUES):
    return np.array(sympy.lambdify(list(values), formula)(*values.values()), complex)


def test_wigners_functions_come_out_in_their_usual_form():
    alpha, beta, gamma = ANGLES[:3]
    D = sfsun.d_polynomial_matrix(Irrep(dynkin=(4,)), sfsun.from_angles([alpha, beta, gamma]))
    for i, j in itertools.product(range(5), repeat=2):
        theirs = Rotation.D(2, 2 - i, 2 - j, alpha, beta, gamma).doit()
        assert at(D[i, j]) == pytest.approx(at(theirs), abs=1e-14)
    assert (
        D[1, 1] == sympy.exp(-sympy.I * alpha - sympy.I * gamma) * (2 * sympy.cos(beta) - 1) * sympy.cos(beta / 2) ** 2
    )


def test_su3_in_the_papers_angles():
    irrep, V, U = Irrep(dynkin=(1, 1)), sfsun.from_angles(ANGLES), sfsun.from_angles(list(VALUES.values()))
    assert at(V) == pytest.approx(U)
    for i, j in [(0, 0), (2, 4), (3, 3), (3, 5)]:
        formula = sfsun.d_polynomial(irrep.states[i], irrep.states[j], V)
        assert at(formula) == pytest.approx(sfsun.d_matrix(irrep, U)[i, j]) and sympy.count_ops(formula) < 70
    singlet = irrep.state([(2, 1, 0), (1, 1), (1,)])
    assert sympy.expand(sfsun.d_polynomial(singlet, singlet, V)) == (3 * sympy.cos(ANGLES[4]) + 1) / 4


@pytest.mark.parametrize("partition", [(0, 0, 0), (1, 0, 0), (3, 1, 0), (2, 2, 2), (1, 0, -2), (-1, -1, -1)])
def test_characters(partition):
    irrep, M = Irrep(partition=partition), sympy.Matrix(3, 3, sympy.symbols("m:9"))
    numbers = 1.2 * haar(3)
    assert at(sfsun.character(irrep, M), dict(zip(M, numbers.flat))) == pytest.approx(sfsun.character(irrep, numbers))


def program():
    made = sf.Program(3)
    a, b = made.params("first", "second")
    with made.context as q:
        sf.ops.Fock(1) | q[0]
        sf.ops.BSgate(a, 2 * b) | (q[2], q[0])
        sf.ops.MZgate(a, b).H | (q[0], q[1])
        sf.ops.sMZgate(b, a + 0.3) | (q[1], q[2])
        sf.ops.Rgate(a * b) | q[1]
        sf.ops.Fouriergate() | q[0]
        sf.ops.BSgate() | (q[0], q[1])
        sf.ops.LossChannel(b) | q[2]
        sf.ops.Interferometer(haar(2)) | (q[0], q[2])
    return made


def test_a_program_gives_its_matrix_in_its_free_parameters():
    values = {"first": 0.4, "second": 0.7}
    symbols = {sympy.Symbol(name, real=True): value for name, value in values.items()}
    numbers = sfsun.transfer_matrix(program(), parameters=values)
    assert at(sfsun.transfer_matrix(program(), symbolic=True), symbols) == pytest.approx(numbers)
    partly = sfsun.transfer_matrix(program(), symbolic=True, parameters={"first": 0.4})
    assert len(partly.free_symbols) == 1 and at(partly, symbols) == pytest.approx(numbers)
    with pytest.raises(SfsunError, match="takes an sf"):
        sfsun.transfer_matrix(np.eye(2), symbolic=True)


def test_sectors_follow():
    gram, U = random_gram(2), sfsun.from_angles(list(VALUES.values()))
    found = sfsun.symbolic_sectors((1, 1, 0), (0, 1, 1), sfsun.from_angles(ANGLES), gram)
    expected = sfsun.Experiment(U, sfsun.Photons((1, 1, 0), gram=gram)).sectors((0, 1, 1))
    assert {parts: at(formula) for parts, formula in found.items()} == pytest.approx(dict(expected))
    dip = sfsun.symbolic_sectors((1, 1), (1, 1), sfsun.from_angles(ANGLES[:3]), [[1, 1], [1, 1]])
    assert dip == {(2,): sympy.cos(ANGLES[1]) ** 2, (1, 1): 0}


def test_tableaux_are_semistandard_and_hold_the_occupations():
    irrep = Irrep(partition=(3, 1, 0), chain=(2, 0, 1))
    assert len({state.tableau for state in irrep.states}) == irrep.dim
    for state in irrep.states:
        first, second = ([irrep.chain.index(site) for site in row] for row in state.tableau)
        assert first == sorted(first) and first[0] < second[0]
        assert tuple(np.bincount(sum(state.tableau, ()), minlength=3)) == state.occupations


def test_latex():
    state = Irrep(partition=(1, 1)).states[0]
    assert sympy.latex(state.irrep) == r"(1, 1)_{\mathrm{U}(2)}"
    assert sympy.latex(state) == r"\left| \begin{array}{ccc} 1 & & 1 \\  & 1 \end{array} \right\rangle"
    assert sympy.latex(sfsun.boson_state(state)) == (
        r"\frac{\sqrt{2}}{2} \left(a^\dagger_{0,0} a^\dagger_{1,1} - a^\dagger_{0,1} a^\dagger_{1,0}\right) "
        r"\left|0\right\rangle"
    )
    noon = BosonState({(2, 0): 0.8 * 2**0.5, (0, 2): -0.6j * 2**0.5})
    assert sympy.latex(noon).startswith(r"\left(0.565685 (a^\dagger_{0})^{2} - 0.424264 i (a^\dagger_{1})^{2}\right)")
    for shown in (state.irrep, state, state.tableau, noon):
        assert sympy.latex(shown) in shown._repr_latex_()


def test_formulas_of_high_degree_keep_their_digits():
    x, z = sympy.symbols("x z", real=True)
    middle = Irrep(partition=(120, 0)).states[60]
    found = sfsun.d_polynomial(middle, middle, sfsun.from_angles([x, 1.3, z]))
    assert complex(found) == pytest.approx(scipy.special.eval_legendre(60, np.cos(1.3)), abs=1e-12)
    middle = Irrep(partition=(100, 0)).states[50]
    found = sfsun.d_polynomial(middle, middle, sfsun.from_angles([0, x, 0])).subs(x, 0.1)
    assert complex(found) == pytest.approx(scipy.special.eval_legendre(50, np.cos(0.1)), abs=1e-12)
    found = sfsun.character(Irrep(partition=(60, 0)), sfsun.from_angles([x, 0.2, 0])).evalf(subs={x: 0.3})
    half = np.arccos(np.cos(0.15) * np.cos(0.1))
    assert complex(found) == pytest.approx(np.sin(61 * half) / np.sin(half), abs=1e-9)


@pytest.mark.parametrize("angle", [sympy.sqrt(2) * ANGLES[0], sympy.cos(ANGLES[0]) ** 2, 1 / ANGLES[0]])
def test_an_angle_may_be_any_formula(angle):
    irrep, V = Irrep(partition=(3, 0)), sfsun.from_angles([angle, angle, ANGLES[1]])
    assert np.allclose(at(sfsun.d_polynomial_matrix(irrep, V)), sfsun.d_matrix(irrep, at(V)))


def test_every_gate_with_angles_has_a_formula():
    assert formulas._GATES.keys() == operations._FROM_ANGLES.keys()


def test_symbolic_calls_refuse_what_numbers_show_to_be_wrong():
    x, splitter = ANGLES[0], sympy.Matrix([[1, 1], [1, -1]]) / sympy.sqrt(2)
    program = sf.Program(2)
    with program.context as q:
        sf.ops.BSgate(program.params("t"), 0) | q
    refused = {
        "positive": lambda: sfsun.symbolic_sectors((1, 1), (1, 1), splitter, [[1, 2], [2, 1]]),
        "Hermitian": lambda: sfsun.symbolic_sectors((1, 1), (1, 1), splitter, [[1, 0.5j], [0.5j, 1]]),
        "diagonal": lambda: sfsun.symbolic_sectors((1, 1), (1, 1), splitter, [[0, x], [x, 0]]),
        "singular value": lambda: sfsun.symbolic_sectors((1, 1), (1, 0), 2 * splitter),
        "real": lambda: sfsun.from_angles([x, sympy.nan, 0]),
        "is singular": lambda: sfsun.character(Irrep(partition=(0, -1)), sympy.Matrix([[x, x], [x, x]])),
        "d_polynomial": lambda: sfsun.d_matrix(Irrep(partition=(1, 0)), sfsun.from_angles([x, 0, 0])),
        "parameters": lambda: sfsun.transfer_matrix(program, parameters={"t": "a+b"}, symbolic=True),
    }
    for words, call in refused.items():
        with pytest.raises(SfsunError, match=words):
            call()
