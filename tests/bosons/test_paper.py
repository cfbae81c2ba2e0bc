"""The lemma and Algorithms 1 and 2, against the Gelfand-Tsetlin formulas that they never use."""

import math
from collections import defaultdict

import numpy as np
import pytest
import sympy

from sfsun import Irrep, SizeError, boson_basis, boson_state
from sfsun.bosons.canonical import basis_sets, canonical_states
from sfsun.bosons.realization import Realization

PARTITIONS = [(3, 0), (2, 2), (2, 1, 0), (4, 2, 0), (3, 2, 1), (3, 1, 1, 0), (2, 2, 0, 0), (2, 1, 1, 0, 0), (0, 0, 0)]


def hop(amplitudes, i, j):
    result = defaultdict(float)
    for key, value in amplitudes.items():
        for species, count in enumerate(key[j]):
            table = np.array(key)
            table[j, species] -= 1
            table[i, species] += 1
            if count:
                result[tuple(map(tuple, table.tolist()))] += value * math.sqrt(count * table[i, species])
    return result


def overlaps(bras, kets):
    return np.array([[sum(value * ket.get(key, 0) for key, value in bra.items()) for ket in kets] for bra in bras])


@pytest.mark.parametrize("partition", PARTITIONS)
@pytest.mark.parametrize("reverse", [False, True])
def test_states_are_orthonormal_and_carry_the_generators(partition, reverse):
    n = len(partition)
    irrep = Irrep(partition=partition, chain=np.roll(range(n), 1)[::-1] if reverse else None)
    states = [state.amplitudes for state in boson_basis(irrep)]
    np.testing.assert_allclose(overlaps(states, states), np.eye(irrep.dim), atol=1e-14)
    for i, j in [*((k, k + 1) for k in range(n - 1)), (n - 1, 0)]:
        found = overlaps(states, [hop(state, i, j) for state in states])
        np.testing.assert_allclose(found, irrep.generator(i, j).toarray(), atol=1e-13)
    assert states == [boson_state(state).amplitudes for state in irrep.states]


def test_the_highest_weight_lemma():
    a = sympy.Matrix(3, 3, lambda i, k: sympy.Symbol(f"a_{i}_{k}"))
    found = boson_state(Irrep(dynkin=(1, 2, 1)).states[0]).polynomial()
    ratio = sympy.cancel(found / (a[0, 0] * a[:2, :2].det() ** 2 * a.det()))
    assert ratio.is_positive and (ratio**2).is_Rational


def test_su2_states_are_schwingers():
    up, down = sympy.symbols("a_0_0 a_1_0")
    assert boson_state(Irrep(dynkin=(5,)).states[2]).polynomial() == up**3 * down**2 / sympy.sqrt(12)


@pytest.mark.parametrize("partition", PARTITIONS)
def test_the_papers_bounds_on_lowerings(partition):
    irrep, bosons = Irrep(partition=partition), Realization(partition)
    n, dim = irrep.n, irrep.dim
    vertices = basis_sets(bosons, n, bosons.highest_weight())
    assert {tuple(-np.diff(counts)): len(states) for counts, states in vertices.items()} == irrep.weights()
    assert dim - 1 <= bosons.lowerings <= dim * n * (n - 1) // 2
    bosons = Realization(partition)
    assert len(canonical_states(bosons)) == dim
    assert dim - 1 <= bosons.lowerings <= dim * n * (n - 1) ** 2 // 2


def test_all_1024_states_of_the_su5_staircase():
    irrep = Irrep(partition=(4, 3, 2, 1, 0))
    states = boson_basis(irrep)
    assert len(states) == 1024
    assert all(states[k].amplitudes == boson_state(irrep.states[k]).amplitudes for k in range(0, 1024, 41))


def test_one_state_does_not_cost_the_irrep():
    irrep = Irrep(partition=(4, 3, 1), n=40)
    state = irrep.states[irrep.dim // 3]
    assert {tuple(map(sum, key)) for key in boson_state(state).amplitudes} == {state.occupations}
    with pytest.raises(SizeError, match="boson_state"):
        boson_basis(irrep)
