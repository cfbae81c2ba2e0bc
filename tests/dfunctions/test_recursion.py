"""The recursion: blocks on many sites, its estimate of its own error, and the mending that rests on it."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Irrep, SizeError, d_apply, d_block, d_function, d_matrix, immanant
from sfsun.dfunctions import accuracy, polynomial, recursion
from sfsun.dfunctions.request import Request
from tests import references as ref
from tests.dfunctions import exact
from tests.dfunctions.exact import assert_right


@pytest.fixture(params=["box", "column", "row", "transposed row"])
def each_core(request, monkeypatch):
    def plan(wanted, may_transpose):
        sides = [recursion.Side.of(wanted.top, side) for side in (wanted.rows, wanted.columns)]
        core = {"box": (1,), "column": (1,) * np.count_nonzero(wanted.top)}.get(request.param, wanted.top[:1])
        is_transposed = request.param == "transposed row"
        return recursion._costed(*(sides[::-1] if is_transposed else sides), core, is_transposed, wanted.count)

    monkeypatch.setattr(recursion, "_plan", plan)


def test_any_states_of_any_chains(each_core):
    @settings(max_examples=12)
    @given(st.sampled_from([(4, 1), (3, 2), (3, 1, 1), (2, 2, 1, 1), (2, 1, 1, 1), (5,)]), st.integers(4, 6), st.data())
    def check(parts, n, data):
        def states():
            irrep = Irrep(partition=parts, n=n, chain=data.draw(st.permutations(range(n))))
            return [
                irrep.states[k] for k in data.draw(st.lists(st.integers(0, irrep.dim - 1), min_size=1, max_size=10))
            ]

        rows, columns, stack = states(), states(), [ref.gaussian(n, n), 1e-3 * ref.lossy(n, n)]
        expected = d_block(rows, columns, stack, "factorization")
        for found, right in zip(d_block(rows, columns, stack, "recursion"), expected):
            np.testing.assert_allclose(found, right, rtol=0, atol=1e-9 * np.abs(right).max())

    check()


def test_the_estimate_covers_the_error_where_everything_cancels(each_core):
    irrep, g = Irrep(partition=(3, 2, 1), n=4), ref.gaussian(4, 4)
    patterns = tuple(state.pattern for state in irrep.states_with((2, 1, 2, 1)))
    request, ones = Request(irrep.partition, patterns, patterns), np.ones((4, 4))
    stack = np.array([np.outer(g[0], g[1]), 1.1 * ones + 1e-9 * g, 1.1 * ones + 1e-7 * np.eye(4), np.triu(ones), 0 * g])
    (values, errors), expected = recursion.block_with_errors(request, stack), polynomial.block(request, stack)
    assert (np.abs(values - expected) <= 4e-16 * np.abs(expected) + errors / 100).all()
    assert errors.max() < 1e-20 and (np.abs(values - expected) > 1e-10 * np.abs(expected)).any()


def test_what_cancels_beyond_32_digits_is_found_exactly_or_refused(monkeypatch):
    A = 2.0**30 * np.outer([1, 3, 7], [1j, 5, 11]) + np.eye(3)
    irrep = Irrep(partition=(3, 2, 1))
    np.testing.assert_allclose(
        d_matrix(irrep, A, "recursion"), d_matrix(irrep, A, "polynomial"), rtol=1e-10, atol=1e-10
    )
    monkeypatch.setenv("SFSUN_MAX_SECONDS", "1")
    states = Irrep(partition=(13, 1), n=14).states_with((1,) * 14)
    with pytest.raises(SizeError, match="cancel beyond 32 digits"):
        d_block(states, states, np.full((14, 14), 100))


@pytest.mark.parametrize("parts", [(17, 1), (14, 2), (11, 1, 1), (2,) + (1,) * 14, (2, 2) + (1,) * 10])
def test_blocks_on_many_sites_have_the_immanant_as_their_trace(parts):
    n = sum(parts)
    states, A = Irrep(partition=parts, n=n).states_with((1,) * n), ref.gaussian(n, n)
    assert np.trace(d_block(states, states, A)) == pytest.approx(immanant(A, parts), rel=1e-10)


@pytest.mark.parametrize("parts", [(12, 2), (2, 2) + (1,) * 10])
def test_a_product_through_a_beamsplitter_on_many_sites(parts):
    """D(A V) = D(A) D(V), where V mixes two sites and so leads to three weights."""
    irrep, A, V = Irrep(partition=parts, n=14), ref.gaussian(14, 14), np.eye(14, dtype=complex)
    V[np.ix_([3, 9], [3, 9])] = ref.gaussian(2, 2)
    weights = [[*[1] * 3, count, *[1] * 5, 2 - count, *[1] * 4] for count in range(3)]
    between = list(itertools.chain(*map(irrep.states_with, weights)))
    rows, columns = irrep.states_with((2, 0) + (1,) * 12)[::20], irrep.states_with((1,) * 14)[::25]
    expected = d_block(rows, between, A) @ d_block(between, columns, V)
    np.testing.assert_allclose(d_block(rows, columns, A @ V), expected, rtol=0, atol=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize("scale", [1, 0.04, 25])
@pytest.mark.parametrize("each_core", ["row", "transposed row"], indirect=True)
def test_the_longest_row(each_core, scale):
    irrep, A = Irrep(partition=(200, 1)), scale * ref.haar(2)
    found = d_block(irrep.states[100:101], [irrep.states[0], irrep.states[80]], A, "recursion")
    for value, j in zip(found[0], (0, 80)):
        assert_right(value, exact.su2_entry(A, (200, 1), 100, j), exact.mp.mpf(scale) ** 201, 1e-14)


def test_sixty_fermions_give_a_determinant():
    irrep, U = Irrep(partition=(1,) * 60, n=120), ref.haar(120)
    [row], [column] = irrep.states_with((1, 0) * 60), irrep.states_with((0,) * 60 + (1,) * 60)
    assert d_function(row, column, U) == pytest.approx(np.linalg.det(U[::2, 60:]), rel=1e-11, abs=0)


def test_gaussian_matrices_need_no_polynomials(monkeypatch):
    irrep, stack = Irrep(partition=(14, 7, 0)), [ref.gaussian(3, 3, seed=seed) * 2 for seed in (1, 2)]
    vector = ref.gaussian(irrep.dim, 1)
    with monkeypatch.context() as patch:
        patch.setattr(polynomial, "pairings", None)
        D, applied = d_matrix(irrep, stack)[1], d_apply(irrep, stack, vector)[1]
    for place in np.argsort(np.abs(D), axis=None)[[0, 50, 5000, -1]]:
        i, j = divmod(place, irrep.dim)
        assert_right(D[i, j], d_function(irrep.states[i], irrep.states[j], stack[1], "polynomial"), 1)
    np.testing.assert_allclose(applied, D @ vector, rtol=1e-8)


@pytest.mark.parametrize("partition", [(70, 0), (40, -30)])
def test_what_would_take_long_comes_with_its_error(partition, monkeypatch):
    monkeypatch.setattr(accuracy, "PATIENCE", 0)
    irrep, A = Irrep(partition=partition), np.array([[1.5, 1], [0.1j, 1]])
    for call in (lambda: d_matrix(irrep, A, "factorization"), lambda: d_apply(irrep, A, np.eye(71))):
        with pytest.warns(RuntimeWarning, match="absolute error") as caught:
            found = call()
        stated = float(re.search(r"up to (\S+),", str(caught[0].message))[1])
        assert stated / 1e4 < np.abs(found - d_matrix(irrep, A, "recursion")).max() < stated
        assert caught[0].filename == __file__
