"""The promise on entries of D, against Wigner's sum and exact minors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Irrep, SfsunError, SizeError, cross_check, d_apply, d_block, d_function, d_matrix, immanant
from sfsun.dfunctions import factorization, methods, permanent, polynomial
from sfsun.dfunctions.request import Request
from tests import references as ref
from tests.dfunctions import exact
from tests.dfunctions.exact import assert_right

SHEAR = np.array([[1.0, 1.0], [0.0, 1.0]])


def family(kind, n, seed):
    gaussian, U = ref.gaussian(n, n, seed=seed), ref.haar(n, seed)
    return {
        "unitary": U,
        "gain": 2 * gaussian,
        "lossy": ref.lossy(n, n, seed),
        "singular": 3 * np.outer(gaussian[0], gaussian[1]),
        "defective": U @ (np.eye(n) + 2 * np.eye(n, k=1)) @ U.conj().T,
        "graded": gaussian * 30.0 ** np.linspace(-1, 1, n),
        "nearly degenerate": 3 * U + 1e-9 * gaussian,
        "tiny": gaussian / 40,
    }[kind]


KINDS = st.sampled_from(["unitary", "gain", "lossy", "singular", "defective", "graded", "nearly degenerate", "tiny"])


def floor(A, bosons):
    values = np.linalg.svd(A, compute_uv=False)
    return exact.mp.mpf(float(np.clip(1, values[-1], values[0]))) ** bosons


def test_a_shear_with_a_hundred_bosons():
    D = d_matrix(Irrep(partition=(100, 0)), SHEAR)
    np.testing.assert_allclose(np.diag(D), 1, rtol=1e-10)
    assert not np.tril(D, -1).any()


@pytest.mark.parametrize("method", ["auto", *methods.METHODS])
def test_every_method_keeps_the_small_entries_beside_gain(method):
    A, irrep = np.array([[20, 3j], [1, 0.1]]), Irrep(partition=(9, 1))
    for D in (d_matrix(irrep, A, method), d_matrix(irrep, [ref.haar(2), A], method)[1]):
        for (i, j), value in np.ndenumerate(D):
            assert_right(value, exact.su2_entry(A, (9, 1), i, j), 1)


def test_a_stack_in_a_small_irrep_and_a_tiny_matrix():
    A = np.array([[1e4, 1e4], [1e4, 1e4 + 1e-4]])
    stack = d_matrix(Irrep(partition=(4, 3)), [ref.haar(2)] * 39 + [A])
    assert_right(stack[-1, 0, 1], exact.su2_entry(A, (4, 3), 0, 1))
    assert_right(d_matrix(Irrep(partition=(60, 0)), SHEAR / 1024)[30, 30], exact.mp.mpf(2) ** -600)


@settings(max_examples=25)
@given(KINDS, st.integers(0, 999), st.integers(1, 100), st.integers(0, 3), st.data())
def test_entries_of_su2(kind, seed, spread, full, data):
    A, irrep = family(kind, 2, seed), Irrep(partition=(spread + full, full))
    i, j = (data.draw(st.integers(0, spread)) for _ in range(2))
    expected, least = exact.su2_entry(A, irrep.partition, i, j), floor(A, spread + 2 * full)
    for method in ("auto", "factorization"):
        assert_right(d_function(irrep.states[i], irrep.states[j], A, method), expected, least)
    assert_right(d_function(irrep.states[i], irrep.states[j], A, "polynomial"), expected, 1e-300, 1e-15)


@settings(max_examples=10)
@given(KINDS, st.integers(0, 999), st.sampled_from([(20, 10, 0), (9, 9, 2), (6, 4, 2, 0), (3, 2, 1, 1, 0)]))
def test_the_first_and_last_entry_are_products_of_minors(kind, seed, partition):
    irrep = Irrep(partition=partition)
    A, ends = family(kind, irrep.n, seed), [irrep.states[0], irrep.states[-1]]
    for value, B in zip(np.diag(d_block(ends, ends, A)), (A, A[::-1, ::-1])):
        minors = (exact.mp.det(exact.mp.matrix(B[:k, :k].tolist())) for k in range(1, irrep.n + 1))
        expected = exact.mp.fprod(m**power for m, power in zip(minors, (*irrep.dynkin, partition[-1])))
        assert_right(value, expected, floor(A, sum(partition)))


def test_six_thousand_bosons_without_gain():
    irrep, U = Irrep(partition=(6000, 0)), ref.haar(2, 4)
    A = U * [1, 0.9999]
    k = round(6000 * abs(A[1, 0]) ** 2)
    assert_right(d_function(irrep.states[k], irrep.states[0], A), exact.su2_entry(A, (6000, 0), k, 0), 1, 1e-11)


def test_a_vector_whose_terms_cancel_under_gain():
    irrep, vector = Irrep(partition=(40, 0)), (-0.5) ** np.arange(41) * (1 + 2j)
    result = d_apply(irrep, [np.eye(2), 2 * SHEAR - np.eye(2)], np.column_stack([vector, 0 * vector]))
    for i in (0, 7, 20, 40):
        terms = (exact.su2_entry(2 * SHEAR - np.eye(2), (40, 0), i, j) * complex(x) for j, x in enumerate(vector))
        assert_right(result[1, i, 0], exact.mp.fsum(terms), np.linalg.norm(vector))
    assert not result[:, :, 1].any()
    np.testing.assert_allclose(result[0, :, 0], vector, atol=1e-14)


def test_the_polynomials_give_true_zeros_and_entries_of_any_size():
    states = Irrep(partition=(62, 0)).states
    assert d_function(states[31], states[31], ref.SPLITTER, "polynomial") == 0
    A = np.array([[1, 1], [1, 1 + 1e-150j]])
    assert d_matrix(Irrep(partition=(2, 2)), A, "polynomial")[0, 0] == pytest.approx(-1e-300, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: d_matrix(Irrep(partition=(3, 0)), 1e-120 * SHEAR), SfsunError, "underflows"),
        (lambda: d_matrix(Irrep(partition=(1, 0)), 1e308 * SHEAR), SfsunError, "overflows"),
        (lambda: d_apply(Irrep(partition=(1, 0)), 4 * np.eye(2), [1e308, 0]), SfsunError, "overflows"),
        (lambda: d_matrix(Irrep(partition=(60, 30, 0)), np.triu(np.ones((3, 3))), "recursion"), SizeError, "less"),
    ],
)
def test_what_floats_or_the_limits_cannot_hold_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_multiple_of_a_unitary_stays_on_the_fast_path(monkeypatch):
    monkeypatch.setattr(polynomial, "block", None)
    irrep, U = Irrep(partition=(12, 6, 0)), ref.haar(3)
    for factor in (1e-5, 1e5):
        np.testing.assert_allclose(d_matrix(irrep, factor * U) / factor**18, d_matrix(irrep, U), atol=1e-13)


@pytest.mark.parametrize("U", [1e-6 * ref.haar(2), [1e-6 * ref.haar(2), 1e6 * np.eye(2)]])
def test_cross_check_sees_a_fault_in_a_tiny_matrix(U, monkeypatch):
    monkeypatch.setattr(methods, "METHODS", ("polynomial", "permanent", "factorization"))
    assert cross_check(Irrep(dynkin=(3,)), U).ok
    right = permanent.block
    monkeypatch.setattr(permanent, "block", lambda *args: right(*args).swapaxes(1, 2))
    assert "DISAGREEMENT" in str(cross_check(Irrep(dynkin=(3,)), U))


def test_cross_check_neither_mends_nor_blames_honest_rounding(monkeypatch):
    monkeypatch.setattr(methods, "METHODS", ("polynomial", "permanent", "exponential", "factorization"))
    irrep, A = Irrep(partition=(5, 4)), [[100, 99], [101, 100]]
    assert cross_check(irrep, A).ok
    monkeypatch.setattr(factorization, "block", lambda request, matrices: np.zeros((1, *request.shape)))
    assert not cross_check(irrep, A).ok


def test_cross_check_says_when_the_entries_are_too_small_to_tell():
    irrep = Irrep(dynkin=(60,))
    report = cross_check(irrep, [[0.28, -0.96], [0.96, 0.28]], states=[irrep.states[0]])
    assert not report.ok and "NOT CHECKED: these entries are so small" in str(report)


def test_a_block_with_one_boson_on_each_of_twelve_sites(monkeypatch):
    """Its irrep has seven million states, which the factorization would have to list."""
    monkeypatch.setenv("SFSUN_MAX_SECONDS", "40")
    irrep, U = Irrep(partition=(11, 1), n=12), ref.haar(12)
    states = irrep.states_with((1,) * 12)
    patterns = tuple(state.pattern for state in states)
    assert methods.choose(Request(irrep.partition, patterns, patterns))[0] == "recursion"
    assert np.trace(d_block(states, states, U)) == pytest.approx(immanant(U, (11, 1)), rel=1e-11)
    np.testing.assert_allclose(d_block(states[:2], states, U, "polynomial"), d_block(states[:2], states, U), rtol=1e-13)
    with pytest.raises(SizeError):
        d_block(states, states, U, "factorization")
