import itertools
import math

import numpy as np
import pytest
import sympy

from sfsun import Irrep, SfsunError, SizeError, character, d_block, d_matrix, host, immanant
from sfsun.irreps.partitions import partitions, tableau_count
from tests import references as ref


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
    assert values[10,] == pytest.approx(host.thewalrus().perm(A))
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
