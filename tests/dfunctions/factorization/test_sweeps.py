import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from sfsun import Irrep, d_apply, d_block, d_function, d_matrix
from sfsun.dfunctions import factorization
from tests import references as ref
from tests.dfunctions.awkward import AWKWARD


@pytest.mark.parametrize("name", AWKWARD)
def test_every_path_of_the_factorization_on_awkward_matrices(name, monkeypatch):
    irrep, A = Irrep(partition=(4, 2, 0)), AWKWARD[name]
    exact, vectors = d_matrix(irrep, A, "polynomial"), ref.gaussian(27, 2)
    close = {"atol": 1e-13 * max(1, np.abs(exact).max()), "rtol": 0}
    for count in (1, 3, 35):
        np.testing.assert_allclose(d_matrix(irrep, [A] * count, "factorization"), [exact] * count, **close)
    np.testing.assert_allclose(d_apply(irrep, A, vectors), exact @ vectors, **close)
    monkeypatch.setattr(factorization, "_MAX_TABLE", 0)
    np.testing.assert_allclose(d_apply(irrep, A, vectors), exact @ vectors, **close)


@given(st.lists(st.integers(0, 3), min_size=1, max_size=4), st.booleans(), st.integers(0, 999))
def test_any_block_of_columns_against_the_recursion(parts, is_lossy, seed):
    """Rows and columns come in any order and more than once, and the last panel is seldom full."""
    irrep, random = Irrep(partition=sorted(parts, reverse=True)), np.random.default_rng(seed)
    A = ref.lossy(irrep.n, irrep.n, seed) if is_lossy else ref.haar(irrep.n, seed)
    rows, columns = (random.integers(irrep.dim, size=random.integers(4, 40)) for _ in range(2))
    found = d_block([irrep.states[k] for k in rows], [irrep.states[k] for k in columns], A, "factorization")
    np.testing.assert_allclose(found, d_matrix(irrep, A, "recursion")[np.ix_(rows, columns)], atol=1e-13, rtol=0)


def test_entries_that_no_rotation_reaches_are_zero():
    """The result is not cleared beforehand, and may take the memory of the one before."""
    irrep = Irrep(partition=(3, 1, 0, 0))
    for _ in range(3):
        d_matrix(irrep, ref.haar(4))
        assert (d_matrix(irrep, np.eye(4)) == np.eye(irrep.dim)).all()


@pytest.mark.parametrize(("bosons", "n"), [(1, 1), (8, 1), (1, 7), (8, 2), (8, 4), (4, 8), (2, 30)])
def test_identical_bosons_one_at_a_time(bosons, n):
    irrep = Irrep(partition=(bosons,), n=n)
    stack = np.array([ref.haar(n), ref.lossy(n, n), np.fft.fft(np.eye(n), norm="ortho")])
    found = d_matrix(irrep, stack, "factorization")
    np.testing.assert_allclose(found, d_matrix(irrep, stack, "recursion"), atol=2e-15, rtol=0)
    row, column = irrep.states[irrep.dim // 2], irrep.states[irrep.dim // 3]
    expected = d_function(row, column, stack[0], "permanent")
    assert found[0, irrep.dim // 2, irrep.dim // 3] == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("name", AWKWARD)
def test_identical_bosons_on_awkward_matrices(name):
    irrep = Irrep(partition=(5, 0, 0), chain=(1, 2, 0))
    exact = d_matrix(irrep, AWKWARD[name], "polynomial")
    np.testing.assert_allclose(d_matrix(irrep, AWKWARD[name], "factorization"), exact, atol=1e-14, rtol=1e-10)


@pytest.mark.parametrize("partition", [(400, 0), (20, 10, 0)])
def test_the_factorization_is_stable(partition):
    irrep = Irrep(partition=partition)
    U = ref.haar(irrep.n, 3)
    D = d_matrix(irrep, U, "factorization")
    assert np.abs(D @ D.conj().T - np.eye(irrep.dim)).max() < 1e-12
    assert D[150, 222] == pytest.approx(d_function(irrep.states[150], irrep.states[222], U, "polynomial"), abs=1e-12)


@pytest.mark.parametrize("partition", [(92, 46, 0), (9, 6, 4, 2, 0)])
def test_a_vector_at_dimension_100000(partition):
    """The highest weight's own entry is a product of leading minors."""
    irrep = Irrep(partition=partition)
    U = expm(0.05 * (ref.gaussian(irrep.n, irrep.n) - ref.gaussian(irrep.n, irrep.n).conj().T))
    column = d_apply(irrep, U, np.arange(irrep.dim) == 0)
    assert irrep.dim > 10**5
    assert column[0] == pytest.approx(
        np.prod([np.linalg.det(U[: k + 1, : k + 1]) ** p for k, p in enumerate(irrep.dynkin)])
    )
    assert d_function(irrep.states[7], irrep.states[0], U, "factorization") == pytest.approx(column[7], abs=1e-13)
    np.testing.assert_allclose(d_apply(irrep, U.conj().T, column), np.arange(irrep.dim) == 0, atol=1e-12)
