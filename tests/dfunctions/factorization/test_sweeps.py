import numpy as np
import pytest
from scipy.linalg import expm

from sfsun import Irrep, d_apply, d_function, d_matrix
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
