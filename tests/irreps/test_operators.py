"""Operators by irrep against coupling coefficients and closed forms; and the way back from D to U."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sfsun
from sfsun import Irrep, SfsunError, SizeError
from tests.references import gaussian, haar


def by_coupling(irrep, part, X):
    """A state's partner in the dual has every row negated and reversed, and a sign."""
    S = np.zeros((irrep.dim,) * 2)
    for k, state in enumerate(irrep.states):
        partner = irrep.dual.state([[-entry for entry in row[::-1]] for row in state.pattern])
        S[k, irrep.dual.index(partner)] = (-1.0) ** sum(map(sum, state.pattern))
    basis = np.einsum("mabk,cb->mkac", sfsun.clebsch_gordan(irrep, irrep.dual, part), S).reshape(-1, X.size)
    return (basis.T @ (basis @ X.ravel())).reshape(X.shape)


@pytest.mark.parametrize(
    "partition", [(3, 0), (3, 0, 0), (2, 1, 0), (1, 0, -1), (3, 1, 0), (2, 1, 1, 0), (2, 2, 0), (1, 1)]
)
def test_the_parts_are_those_that_coupling_gives(partition):
    irrep = Irrep(partition=partition, chain=np.roll(range(len(partition)), 1))
    X = gaussian(irrep.dim, irrep.dim)
    parts = irrep.operator_components(X)
    assert list(parts) == list(sfsun.tensor_product(irrep, irrep.dual))
    for part, found in parts.items():
        assert np.abs(found - by_coupling(irrep, part, X)).max() < 1e-12


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 2), min_size=1, max_size=3).filter(lambda labels: sum(labels) < 4), st.integers(0, 99))
def test_an_interferometer_moves_each_part_by_itself(dynkin, seed):
    irrep = Irrep(dynkin=dynkin)
    X, D = gaussian(irrep.dim, irrep.dim, seed=seed), sfsun.d_matrix(irrep, haar(irrep.n, seed))
    before, after = irrep.operator_components(X), irrep.operator_components(D @ X @ D.conj().T)
    assert all(np.abs(D @ part @ D.conj().T - after[name]).max() < 1e-11 for name, part in before.items())


@pytest.mark.parametrize(("photons", "modes", "is_whole"), [(2, 3, True), (4, 8, True), (9, 9, False), (80, 2, False)])
def test_the_norms_of_a_bunched_state(photons, modes, is_whole):
    irrep, f = Irrep(partition=(photons,), n=modes), math.factorial
    diagonal = np.arange(irrep.dim) == 0
    for part, found in irrep.operator_components(np.diag(diagonal) if is_whole else diagonal).items():
        k = part.partition[0]
        exact = (
            part.dim * f(photons) * f(photons + modes - 1) / (irrep.dim * f(photons - k) * f(photons + k + modes - 1))
        )
        assert np.linalg.norm(found) == pytest.approx(math.sqrt(exact), abs=1e-12)


def test_a_diagonal_gives_the_diagonals_of_the_parts():
    irrep = Irrep(partition=(3,), n=4, chain=(2, 0, 3, 1))
    diagonal = 1e200 * gaussian(irrep.dim)
    whole = irrep.operator_components(np.diag(diagonal))
    for name, part in irrep.operator_components(diagonal).items():
        assert np.abs(np.diag(part) - whole[name]).max() < 1e188


def test_operators_that_cannot_be_split_are_refused():
    with pytest.raises(SfsunError, match="not diagonal"):
        Irrep(partition=(2, 1, 0)).operator_components(np.ones(8))
    with pytest.raises(SizeError):
        Irrep(partition=(200_000, 0)).operator_components(np.ones(200_001))


@pytest.mark.parametrize("partition", [(1, 0), (4, 0, 0, 0, 0), (2, 1, 0), (1, 0, -1), (1, 1, 0, 0), (0, 0, -2)])
def test_a_d_matrix_gives_its_interferometer_back(partition):
    irrep, U = Irrep(partition=partition, chain=np.roll(range(len(partition)), 1)), haar(len(partition), 3)
    W = np.exp(0.4j) * sfsun.d_matrix(irrep, U)
    found, residual = sfsun.from_d_matrix(irrep, W)
    assert residual < 1e-12 and abs(np.vdot(found, U)) == pytest.approx(irrep.n, abs=1e-12)
    if sum(partition):
        assert np.abs(sfsun.d_matrix(irrep, found) - W).max() < 1e-12
    assert 1e-7 < sfsun.from_d_matrix(irrep, W + 1e-6 * gaussian(irrep.dim, irrep.dim))[1] < 2e-5


def test_other_matrices_leave_a_large_residual():
    irrep = Irrep(partition=(2, 0, 0))
    D = sfsun.d_matrix(irrep, haar(3))
    for W in (haar(6), 0.8 * D, D @ np.diag([-1, 1, 1, 1, 1, 1]), D[::-1], np.zeros((6, 6))):
        assert sfsun.from_d_matrix(irrep, W)[1] > 0.05
    with pytest.raises(SfsunError, match="one state"):
        sfsun.from_d_matrix(Irrep(partition=(1, 1)), [[1]])
