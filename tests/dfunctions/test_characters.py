import itertools
import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Irrep, SfsunError, SizeError, character, d_block, d_matrix, immanant
from sfsun.core import external
from sfsun.irreps.partitions import partitions, tableau_count
from tests import references as ref
from tests.dfunctions import exact
from tests.dfunctions.exact import assert_right


@pytest.mark.parametrize("partition", [(20, 10, 0), (100, 50, 20, 3, 1, 0), (7, 7, 7), (9, 8, 7, 6, 5, 4, 3, 2, 1, 0)])
def test_characters_at_and_near_repeated_eigenvalues(partition):
    irrep = Irrep(partition=partition)
    V, n, bosons = ref.haar(irrep.n), irrep.n, sum(partition)
    assert character(irrep, 1j * np.eye(n)) == pytest.approx(1j**bosons * irrep.dim, rel=1e-12)
    phases = 1e-9 * np.arange(n)
    assert character(irrep, V * np.exp(1j * phases) @ V.conj().T) == pytest.approx(
        irrep.dim * np.exp(1j * bosons * phases.mean()), rel=1e-11
    )
    assert character(irrep, np.eye(n) + np.eye(n, k=1)) == pytest.approx(irrep.dim, rel=1e-12)


def test_characters_of_far_apart_eigenvalues():
    irrep, A = Irrep(partition=(5, 5, 0)), np.diag([100, 0.01, 0.02j])
    assert character(irrep, A) == pytest.approx(np.trace(d_matrix(irrep, A, "polynomial")), rel=1e-12)


@pytest.mark.parametrize("parts", [parts for n in (1, 2, 3, 4, 5) for parts in partitions(n)])
def test_immanants_by_definition_and_as_traces_of_d(parts):
    n = sum(parts)
    A = ref.gaussian(n, n) * 10.0 ** np.arange(n)
    expected = sum(ref.plain_character(parts, s) * A[range(n), s].prod() for s in itertools.permutations(range(n)))
    assert immanant(A, parts) == pytest.approx(expected, rel=1e-12)
    states, U = Irrep(partition=parts, n=n).states_with((1,) * n), ref.haar(n)
    assert immanant(U, parts) == pytest.approx(np.trace(d_block(states, states, U)), abs=1e-13)


def test_every_partition_of_ten():
    """Σ d_λ Imm_λ keeps the identity alone, and a permutation matrix gives a character."""
    A, cycle = ref.gaussian(10, 10), np.roll(np.eye(10), 1, axis=0)
    values = {parts: immanant(A, parts) for parts in partitions(10)}
    total = sum(tableau_count(parts) * value for parts, value in values.items())
    assert total == pytest.approx(math.factorial(10) * np.diag(A).prod(), rel=1e-9)
    assert values[10,] == pytest.approx(external.thewalrus().perm(A))
    for parts in values:
        assert immanant(cycle, parts) == pytest.approx(
            (-1) ** (len(parts) - 1) * (sum(parts[1:]) == len(parts) - 1), abs=1e-9
        )
    whole = np.rint(3 * A.real).astype(int)
    assert int(immanant(sympy.Matrix(whole), (4, 3, 2, 1))) == pytest.approx(immanant(whole, (4, 3, 2, 1)), rel=1e-11)


def test_large_permanents_determinants_and_two_rows():
    assert immanant(np.ones((20, 20), int), (20,)) == pytest.approx(math.factorial(20), rel=1e-11)
    assert immanant(2 * np.eye(200), (1,) * 200) == pytest.approx(2.0**200)
    assert immanant(np.eye(16)[[1, 0, *range(2, 16)]], (14, 2)) == pytest.approx(math.comb(14, 2) + 1 - 14)
    with pytest.raises(SizeError):
        immanant(np.eye(40), (20, 10, 10))


def test_symbolic_immanants():
    A = sympy.Matrix(3, 3, sympy.symbols("a:i"))
    a, b, c, d, e, f, g, h, i = A
    assert immanant(A, (2, 1)) == 2 * a * e * i - b * f * g - c * d * h
    assert immanant(A, (1, 1, 1)) == A.det()
    assert (
        sympy.expand(immanant(sympy.Matrix([[sympy.sqrt(2), a + 1], [sympy.I, sympy.sqrt(2)]]), (2,)))
        == 2 + sympy.I * a + sympy.I
    )
    with pytest.raises(SfsunError, match="2 × 2"):
        immanant(A, (1, 1))


def test_a_character_of_a_hundred_sites():
    value = character(Irrep(partition=(50,), n=100), ref.haar(100, 1))
    assert value == pytest.approx(-0.41234014575 + 0.04813540085j, abs=1e-11)


@settings(max_examples=15)
@given(
    st.lists(st.integers(0, 40), min_size=2, max_size=4),
    st.sampled_from(["unitary", "general", "graded", "defective", "singular"]),
    st.integers(0, 999),
)
def test_characters_match_weyls_formula(parts, kind, seed):
    n, partition = len(parts), sorted(parts, reverse=True)
    U, gaussian = ref.haar(n, seed), ref.gaussian(n, n, seed=seed) / 2
    A = {
        "unitary": U,
        "general": gaussian,
        "graded": U * np.geomspace(3, 0.1, n) @ U.conj().T,
        "defective": U @ (np.eye(n) + 3 * np.eye(n, k=1)) @ U.conj().T,
        "singular": U * np.r_[np.full(n - 1, 1.5), 0] @ ref.haar(n, seed + 1),
    }[kind]
    expected = exact.weyl_character(exact.eigenvalues(A), partition)
    if abs(expected) < np.finfo(float).tiny:
        with pytest.raises(SfsunError, match="underflows"):
            character(Irrep(partition=partition), A)
    else:
        assert_right(character(Irrep(partition=partition), [U, A])[1], expected)


@pytest.mark.parametrize("partition", [(2**31 - 1, 5, 0), (3,) * 10 + (0,) * 2, tuple(range(26, -1, -1))])
def test_characters_of_the_longest_rows_and_of_many(partition):
    """The eigenvalues of a triangular matrix are known exactly."""
    n = len(partition)
    roots = np.exp(1j * ref.gaussian(n).real / 20)
    A = np.diag(roots) + np.triu(ref.gaussian(n, n), 1) / n
    assert_right(character(Irrep(partition=partition), A), exact.weyl_character(roots.tolist(), partition))


def test_a_true_zero_is_zero_and_a_character_outside_the_floats_is_refused():
    assert character(Irrep(partition=(7, 0, 0)), np.roll(np.eye(3), 1, axis=0)) == 0
    assert character(Irrep(partition=(3, 2, 0)), np.outer([1, 2, 3j], [3, 5, 7])) == 0
    for scale, fault in ((1e200, "overflows"), (1e-200, "underflows")):
        with pytest.raises(SfsunError, match=fault):
            character(Irrep(dynkin=(2,)), scale * ref.haar(2))
        with pytest.raises(SfsunError, match=fault):
            immanant(scale * ref.haar(3), (2, 1))


def test_an_immanant_whose_terms_cancel_to_sixteen_digits():
    assert immanant(0.9 + 0.1 * np.eye(20), (10, 10)) == pytest.approx(25.860237, abs=1e-6)


@pytest.mark.parametrize("parts", [(22,), (13, 1), (7, 7), (5, 4, 2, 1), (3, 3, 2, 2, 1, 1), (2,) * 6, (1,) * 40])
@pytest.mark.parametrize(("diagonal", "elsewhere"), [(1, 0.999), (1 + 1e-9j, 1), (0.3j, -0.7)])
def test_immanants_of_two_values(parts, diagonal, elsewhere):
    n = sum(parts)
    similarity = (2j) ** (7 * np.arange(n) % 12)  # exact in doubles, and no change to any immanant
    A = np.where(np.eye(n), diagonal, elsewhere) * similarity[:, None] / similarity
    if parts == (1,) * 40 and diagonal == 1 + 1e-9j:
        with pytest.raises(SfsunError, match="underflows"):
            immanant(A, parts)
    else:
        assert_right(immanant(A, parts), exact.immanant_of_two_values(diagonal, elsewhere, parts))


@settings(max_examples=30)
@given(st.sampled_from([p for n in (2, 4, 5) for p in partitions(n)]), st.integers(0, 999), st.integers(0, 16))
def test_immanants_near_a_matrix_of_low_rank(parts, seed, digits):
    n = sum(parts)
    A = ref.gaussian(n, 1, seed=seed) @ ref.gaussian(1, n, seed=seed + 1) + ref.gaussian(n, n, seed=seed) / 10**digits
    assert_right(immanant(A, parts), exact.immanant(A, parts))


def test_true_zeros_among_immanants():
    assert immanant(np.ones((12, 12)), (6, 6)) == 0
    assert immanant(np.kron([[1, 1], [1, -1]], np.full((7, 7), 0.1)), (14,)) == 0
    assert immanant(np.triu(ref.gaussian(24, 24), 1), (24,)) == 0
    assert immanant(np.arange(900).reshape(30, 30), (1,) * 30) == 0


def test_the_largest_cancelling_immanants_are_refused():
    with pytest.raises(SizeError, match="cancels in doubles"):
        immanant(np.kron([[1, 1], [1, -1]], np.full((13, 13), 0.1j + 0.3)), (26,))


def test_a_large_determinant_does_not_underflow_on_the_way():
    assert abs(immanant(ref.haar(400), (1,) * 400)) == pytest.approx(1, rel=1e-11)
