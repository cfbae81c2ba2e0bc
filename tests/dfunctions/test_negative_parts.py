"""Irreps that hold powers of 1 / det U."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import sfsun
from sfsun import Irrep, SfsunError, character, cross_check, d_apply, d_block, d_function, d_matrix
from sfsun.dfunctions import methods
from tests import references as ref
from tests.dfunctions import exact
from tests.dfunctions.exact import assert_right

ADJOINT = Irrep(partition=(1, 0, -1))


@settings(max_examples=20)
@given(st.lists(st.integers(-2, 1), min_size=1, max_size=4), st.integers(0, 99), st.data())
def test_d_is_the_exponential_of_the_generators(parts, seed, data):
    irrep = Irrep(partition=sorted(parts, reverse=True), chain=data.draw(st.permutations(range(len(parts)))))
    exponent = 0.4 * ref.gaussian(irrep.n, irrep.n, seed=seed) + 0.9 * np.eye(irrep.n)
    expected = expm(sum(x * irrep.generator(*place).toarray() for place, x in np.ndenumerate(exponent)))
    U, states, close = expm(exponent), list(irrep.states), {"atol": 1e-11 * np.abs(expected).max(), "rtol": 0}
    np.testing.assert_allclose(d_matrix(irrep, [ref.haar(irrep.n), U])[1], expected, **close)
    np.testing.assert_allclose(d_block(states[::2], states[-1:], U, "recursion"), expected[::2, -1:], **close)
    np.testing.assert_allclose(d_function(states[-1], states[0], U, "polynomial"), expected[-1, 0], **close)
    np.testing.assert_allclose(d_apply(irrep, U, np.ones(irrep.dim) / irrep.dim), expected.mean(axis=1), **close)
    np.testing.assert_allclose(character(irrep, U) / irrep.dim, np.trace(expected) / irrep.dim, **close)

    for k, state in list(enumerate(states))[:: 1 + irrep.dim // 4]:
        assert irrep.states[k] == irrep.state(state.pattern) == irrep.state_from_labels(*state.labels) == state
        assert irrep.index(state) == k
        assert state.occupations == tuple(irrep.generator(i, i)[k, k] for i in range(irrep.n))
        alike = [other for other in states if other.occupations == state.occupations]
        assert irrep.states_with(state.occupations) == alike
        assert irrep.multiplicity(state.weight) == irrep.weights()[state.weight] == len(alike)


def test_labels():
    assert Irrep(partition=(2, 0, -1), n=5).partition == (2, 0, 0, 0, -1)
    assert Irrep(partition=(3, 1, 0), chain=(2, 0, 1)).dual == Irrep(partition=(0, -1, -3), chain=(2, 0, 1))
    assert (ADJOINT.dim, ADJOINT.dynkin, ADJOINT.dual, ADJOINT.multiplicity((3, 3))) == (8, (1, 1), ADJOINT, 0)


def test_the_adjoint_of_many_modes():
    irrep, A = Irrep(partition=(1, -1), n=24), ref.gaussian(24, 24)
    zero_weight, inverse = irrep.states_with((0,) * 24), np.linalg.inv(A)
    assert character(irrep, A) == pytest.approx(np.trace(A) * np.trace(inverse) - 1, rel=1e-10)
    block = d_block(zero_weight, zero_weight, A, "recursion")
    assert np.trace(block) == pytest.approx(np.diag(A) @ np.diag(inverse) - 1, rel=1e-10)


@pytest.mark.parametrize(
    "A", [[[1, 1], [0, 1]], [[0.9, 0.1j], [0.05, 0.1]], [[1e3, 1e3], [1e3, 1e3 + 1e-5j]], 1e-30 * ref.gaussian(2, 2)]
)
def test_the_promise_holds_far_from_unitary(A):
    irrep = Irrep(partition=(9, -7))
    floor = abs(exact.mp.det(exact.mp.matrix(np.array(A, complex).tolist())))
    D, applied = d_matrix(irrep, A), d_apply(irrep, A, np.eye(17))
    for i, j in np.ndindex(17, 17):
        if (i + j) % 4 == 0:
            expected = exact.su2_entry(A, (9, -7), i, j)
            assert_right(D[i, j], expected, floor)
            assert_right(applied[i, j], expected, floor)
    assert_right(d_matrix(irrep, A, "polynomial")[2, 9], exact.su2_entry(A, (9, -7), 2, 9), accuracy=1e-15)
    assert_right(character(irrep, A), exact.mp.fsum(exact.su2_entry(A, (9, -7), i, i) for i in range(17)))


def test_cross_check_says_what_it_shares(monkeypatch):
    monkeypatch.setattr(methods, "METHODS", ("polynomial", "exponential", "factorization", "recursion"))
    for states in (None, ADJOINT.states[2:5]):
        report = cross_check(ADJOINT, ref.lossy(3, 3), states=states)
        assert report.ok and "1 / det U, which is not checked" in str(report)


@pytest.mark.parametrize("U", [np.zeros((3, 3)), np.arange(9).reshape(3, 3) / 7, np.diag([1, 1, 1e-13])])
@pytest.mark.parametrize("call", [d_matrix, character, cross_check, lambda irrep, U: d_apply(irrep, U, np.ones(8))])
def test_a_matrix_without_a_usable_inverse_is_refused(call, U):
    with pytest.raises(SfsunError, match="Matrix 1 of U has no inverse"):
        call(ADJOINT, [np.eye(3), U])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sfsun.boson_state(ADJOINT.states[0]), "no boson state. Add 1"),
        (lambda: sfsun.boson_basis(ADJOINT), "no boson state"),
        (lambda: sfsun.Experiment(np.eye(3), ADJOINT.states[0]), "no boson state"),
        (lambda: sfsun.plugin.IrrepState(ADJOINT.states[0]), "no boson state"),
        (lambda: sfsun.d_polynomial(ADJOINT.states[0], ADJOINT.states[0]), "no polynomial"),
        (lambda: sfsun.d_polynomial_matrix(ADJOINT), "no polynomial"),
        (lambda: sfsun.immanant(np.eye(2), (3, -1)), "at least 0"),
        (lambda: d_matrix(Irrep(partition=(0, -4)), 1e-100 * np.eye(2)), "range of floats"),
        (lambda: Irrep(partition=(1, -1, -1), n=2), "more than n=2"),
        (lambda: Irrep(partition=(2**31 - 1, -1)), "less the last"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(SfsunError, match=message):
        call()
