"""One harness for all methods."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from sympy.physics.quantum.spin import Rotation

import sfsun
from sfsun import Irrep, SfsunError, SizeError, cross_check, d_apply, d_block, d_function, d_matrix
from sfsun.dfunctions import methods, permanent
from tests import references as ref
from tests.dfunctions.awkward import AWKWARD

METHODS = methods.METHODS


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("partition", [(5, 2), (3, 1, 0), (2, 2, 1), (2, 1, 1, 0), (2, 1, 0, 0, 0)])
def test_a_unitary_representation_with_the_right_generators(method, partition):
    irrep = Irrep(partition=partition)
    n = irrep.n
    U, V, exponent = ref.haar(n, 1), ref.haar(n, 2), 0.3 * ref.gaussian(n, n)
    a, b, ab, c = d_matrix(irrep, [U, V, U @ V, expm(exponent)], method)
    np.testing.assert_allclose(a @ b, ab, atol=1e-13)
    np.testing.assert_allclose(a @ a.conj().T, np.eye(irrep.dim), atol=1e-13)
    expected = expm(sum(x * irrep.generator(*place).toarray() for place, x in np.ndenumerate(exponent)))
    np.testing.assert_allclose(c, expected, atol=1e-12 * np.abs(expected).max())
    assert d_function(irrep.states[1], irrep.states[-1], U, method) == pytest.approx(a[1, -1], abs=1e-13)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_matrices(method, name):
    A = AWKWARD[name]
    minors = [[np.linalg.det(A[np.ix_(r, c)]) for c in ((0, 1), (0, 2), (1, 2))] for r in ((0, 1), (0, 2), (1, 2))]
    for partition, expected in (
        ((1, 0, 0), A),
        ((1, 1, 0), minors),
        ((2, 1, 1), np.linalg.det(A) * A),
        ((0, 0, 0), [[1]]),
    ):
        np.testing.assert_allclose(d_matrix(Irrep(partition=partition), A, method), expected, atol=2e-13)


@given(
    st.lists(st.integers(0, 3), min_size=1, max_size=4),
    st.integers(0, 999),
    st.booleans(),
    st.sampled_from([1, 2, 33]),
    st.data(),
)
def test_parts_and_stacks_match_the_exponential(parts, seed, unitary, count, data):
    irrep = Irrep(partition=sorted(parts, reverse=True), chain=data.draw(st.permutations(range(len(parts)))))
    stack = np.array(
        [ref.haar(irrep.n, seed + k) if unitary else ref.lossy(irrep.n, irrep.n, seed + k) for k in range(count)]
    )
    expected = d_matrix(irrep, stack[-1], "exponential")
    rows, columns = (data.draw(st.lists(st.integers(0, irrep.dim - 1), min_size=1, max_size=20)) for _ in range(2))
    block = d_block([irrep.states[k] for k in rows], [irrep.states[k] for k in columns], stack)
    np.testing.assert_allclose(block[-1], expected[np.ix_(rows, columns)], atol=1e-13)
    np.testing.assert_allclose(d_matrix(irrep, stack[None])[0, -1], expected, atol=1e-13)
    np.testing.assert_allclose(d_apply(irrep, stack, expected[0])[-1], expected @ expected[0], atol=1e-13)
    assert sfsun.character(irrep, stack)[-1] == pytest.approx(np.trace(expected), abs=1e-12)


def test_auto_reaches_irreps_that_cannot_be_listed_and_keeps_small_entries():
    irrep, U = Irrep(partition=(6,), n=60), ref.haar(60)
    assert d_function(irrep.states[-1], irrep.states[0], U) == pytest.approx(U[-1, 0] ** 6, rel=1e-13)
    assert d_matrix(Irrep(partition=(12, 0)), [[10, 3], [1, 0.1]])[-1, -1] == pytest.approx(1e-12, rel=1e-13)


def test_states_of_different_irreps_and_chains():
    a, b = Irrep(dynkin=(1, 1)), Irrep(dynkin=(1, 1), chain=(0, 2, 1))
    assert d_function(a.states[0], Irrep(dynkin=(3, 0)).states[0], ref.haar(3)) == 0
    bra, ket = sfsun.boson_state(a.states[3]).amplitudes, sfsun.boson_state(b.states[5]).amplitudes
    overlap = sum(value * ket.get(key, 0) for key, value in bra.items())
    assert abs(overlap) == pytest.approx(3**0.5 / 2)
    assert d_function(a.states[3], b.states[5], np.eye(3)) == pytest.approx(overlap)
    assert float(sfsun.d_polynomial(a.states[3], b.states[5], sympy.eye(3))) == pytest.approx(overlap)


@pytest.mark.parametrize("twice_j", [1, 2, 3])
def test_euler_angles_give_sympys_wigner_d(twice_j):
    alpha, beta, gamma = angles = sympy.symbols("alpha beta gamma", real=True)
    half, j, states = sympy.Rational(1, 2), sympy.Rational(twice_j, 2), Irrep(dynkin=(twice_j,)).states
    V = sympy.Matrix(2, 2, lambda a, b: Rotation.D(half, half - a, half - b, *angles).doit())
    for a, b in np.ndindex(twice_j + 1, twice_j + 1):
        gap = sfsun.d_polynomial(states[a], states[b], V) - Rotation.D(j, j - a, j - b, alpha, beta, gamma).doit()
        assert sympy.expand(gap.rewrite(sympy.exp)) == 0
    np.testing.assert_allclose(
        sfsun.from_angles([0.3, 1.1, -2]), np.array(V.subs(zip(angles, [0.3, 1.1, -2])), complex)
    )


def test_polynomials_are_exact_and_evaluate_to_d():
    irrep, A = Irrep(dynkin=(1, 1), chain=(1, 2, 0)), ref.gaussian(3, 3)
    matrix = sfsun.d_polynomial_matrix(irrep)
    assert not matrix.atoms(sympy.Float)
    assert matrix[3, 5] == sfsun.d_polynomial(irrep.states[3], irrep.states[5])
    values = {sympy.Symbol(f"U_{i}_{j}"): x for (i, j), x in np.ndenumerate(A)}
    np.testing.assert_allclose(
        np.array(matrix.xreplace(values), complex), d_matrix(irrep, A, "exponential"), atol=1e-12
    )


def test_cross_check_runs_six_methods():
    report = cross_check(Irrep(dynkin=(1, 1)), ref.haar(3))
    assert report.ok and 0 < report.max_error < 1e-13
    assert [row.method for row in report.rows if row.seconds > 0] == list(METHODS)


@pytest.mark.parametrize(
    "fault",
    [
        lambda D: D.swapaxes(1, 2),
        lambda D: D * np.r_[-1, np.ones(7)] * np.c_[np.r_[-1, np.ones(7)]],
        lambda D: D * np.nan,
    ],
)
def test_cross_check_catches_a_transpose_a_flipped_sign_and_nan(fault, monkeypatch):
    right = permanent.block
    monkeypatch.setattr(permanent, "block", lambda *args: fault(right(*args)))
    report = cross_check(Irrep(dynkin=(1, 1)), ref.haar(3))
    assert not report.ok and "DISAGREEMENT" in str(report)
    assert [row.method for row in report.rows if row.error > 1e-3] == ["permanent"]


def test_cross_check_says_what_it_skipped_and_needs_two(monkeypatch):
    report = cross_check(Irrep(dynkin=(60,)), ref.haar(2))
    assert report.ok and {row.method for row in report.rows if row.skipped} == {"permanent", "fock"}
    assert "loses digits" in str(report)
    monkeypatch.setattr(methods, "METHODS", ("factorization",))
    assert not cross_check(Irrep(dynkin=(1,)), ref.haar(2)).ok


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda i: d_matrix(i, np.eye(2)), r"\(2, 2\)"),
        (lambda i: d_matrix(i, np.diag([1, np.nan, 1])), r"\[1, 1\]"),
        (lambda i: d_matrix(i, [[1, 2], [3]]), "rectangular"),
        (lambda i: d_matrix(i, np.eye(3), "fast"), "'fast'"),
        (lambda i: d_matrix(i, 1e200 * np.eye(3)), "overflows"),
        (lambda i: d_matrix((1, 1), np.eye(3)), "dynkin="),
        (lambda i: d_function(0, 0, np.eye(3)), "BasisState"),
        (lambda i: d_function(i.states[0], i.states[0], [np.eye(3)] * 2), "d_block"),
        (lambda i: d_block([], [], np.eye(3)), "must each hold"),
        (lambda i: d_apply(i, np.eye(3), np.ones(3)), r"\(8,\)"),
        (lambda i: sfsun.d_polynomial(i.states[0], i.states[0], [["x"] * 3] * 3), "SymPy expressions"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(SfsunError, match=message):
        call(Irrep(dynkin=(1, 1)))


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("dynkin", [(50,) * 5, (1,) * 60, (10**8,), (300, 300)])
def test_oversized_irreps_are_refused(method, dynkin):
    with pytest.raises(SizeError):
        d_matrix(Irrep(dynkin=dynkin), np.eye(len(dynkin) + 1), method)
