import itertools
import math
import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfsun import Irrep, SfsunError, SizeError

IRREPS = (
    st.lists(st.integers(0, 2), min_size=1, max_size=4)
    .filter(lambda k: sum(k) < 5)
    .flatmap(lambda k: st.permutations(range(len(k) + 1)).map(lambda chain: Irrep(dynkin=k, chain=chain)))
)


def test_labels_name_the_same_irrep():
    irrep = Irrep(dynkin=(1, 1))
    assert irrep == Irrep(partition=(2, 1, 0)) == Irrep(partition=[2, 1], n=3) == pickle.loads(pickle.dumps(irrep))
    assert irrep != Irrep(dynkin=(1, 1), chain=(0, 2, 1))
    assert (Irrep(partition=(3, 2, 1)).dynkin, irrep.n, irrep.dim) == ((1, 1), 3, 8)


@given(IRREPS)
def test_states_are_all_patterns_in_descending_order(irrep):
    patterns = [(irrep.partition,)]
    for _ in range(irrep.n - 1):
        patterns = [
            (*rows, row)
            for rows in patterns
            for row in itertools.product(*(range(low, high + 1) for high, low in itertools.pairwise(rows[-1])))
        ]
    states = list(irrep.states)
    assert [state.pattern for state in states] == sorted(patterns, reverse=True)
    assert len(irrep.states) == irrep.dim == len(patterns)
    assert irrep.weights() == Counter(state.weight for state in states)
    for k in range(0, irrep.dim, 1 + irrep.dim // 15):
        state = states[k]
        assert irrep.states[k] == irrep.states[k - irrep.dim] == irrep.state(state.pattern) == state
        assert irrep.index(state) == k
        assert irrep.state_from_labels(*state.labels) == state
        assert irrep.states_with(state.occupations) == [s for s in states if s.occupations == state.occupations]
        assert irrep.multiplicity(state.weight) == irrep.weights()[state.weight]


@given(IRREPS, st.data())
def test_generators_obey_the_algebra_and_the_phase_rule(irrep, data):
    i, j, k, m = (data.draw(st.integers(0, irrep.n - 1)) for _ in range(4))
    c = irrep.generator
    commutator = c(i, j) @ c(k, m) - c(k, m) @ c(i, j)
    assert abs(commutator - (j == k) * c(i, m) + (i == m) * c(k, j)).max() < 1e-12
    assert c(i, i).diagonal().tolist() == [state.occupations[i] for state in irrep.states]
    assert all(c(a, b).min() >= 0 for a, b in itertools.pairwise(irrep.chain))


def test_su2_has_the_textbook_ladder():
    j = 3.5
    expected = [math.sqrt(j * (j + 1) - m * (m + 1)) for m in np.arange(j - 1, -j - 1, -1)]
    np.testing.assert_allclose(Irrep(dynkin=(7,)).generator(0, 1).diagonal(1), expected)


def test_the_papers_examples():
    assert sorted(s.labels.irreps[1] for s in Irrep(dynkin=(1, 1)).states if s.weight == (0, 0)) == [(0,), (2,)]
    weights = Irrep(dynkin=(2, 2)).weights()
    assert Counter(weights.values()) == {1: 12, 2: 6, 3: 1}
    assert weights[0, 0] == 3
    assert Irrep(dynkin=(2, 2)).multiplicity((1, 0)) == 0


def test_a_huge_irrep_is_never_listed():
    irrep = Irrep(dynkin=(99,) * 7)
    assert irrep.dim == 100**28
    assert irrep.index(irrep.states[10**50 + 7]) == 10**50 + 7
    assert irrep.states[-1].occupations == irrep.partition[::-1]
    for job in (irrep.weights, lambda: irrep.generator(0, 1), lambda: irrep.states[:]):
        with pytest.raises(SizeError):
            job()


def test_a_generator_can_be_changed_without_harm():
    irrep = Irrep(dynkin=(1,))
    irrep.generator(0, 1).data[:] = 7
    assert irrep.generator(0, 1)[0, 1] == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Irrep((1, 1)), "ambiguous"),
        (lambda: Irrep(), "exactly one"),
        (lambda: Irrep(dynkin=(1, -1)), "-1"),
        (lambda: Irrep(dynkin=(1.5,)), "1.5"),
        (lambda: Irrep(dynkin="11"), "sequence"),
        (lambda: Irrep(dynkin=(1, 1), n=4), "n=4"),
        (lambda: Irrep(partition=(1, 2)), "must not increase"),
        (lambda: Irrep(partition=(1, 1, 1), n=2), "more than n=2"),
        (lambda: Irrep(partition=()), "length"),
        (lambda: Irrep(dynkin=(1, 1), chain=(0, 0, 1)), "chain"),
        (lambda: Irrep(dynkin=(1,)).state(((1, 0), (2,))), "between"),
        (lambda: Irrep(dynkin=(1,)).state(((2, 0), (1,))), "must start"),
        (lambda: Irrep(dynkin=(1,)).states[2], "no state 2"),
        (lambda: Irrep(dynkin=(1,)).generator(0, 2), "j must"),
        (lambda: Irrep(dynkin=(1,)).index(Irrep(dynkin=(2,)).states[0]), "BasisState of"),
        (lambda: Irrep(dynkin=(1, 1)).state_from_labels([(1, 1), (1,)], [(0, 0), (0,)]), "twice the spin"),
    ],
)
def test_bad_labels(call, message):
    with pytest.raises(SfsunError, match=message):
        call()


def test_nested_commutators_keep_their_digits():
    irrep = Irrep(partition=(60, 0, 0, 0))
    first, last = (irrep.generator(k, k).diagonal() for k in (0, 3))
    hop = irrep.generator(0, 3).tocoo()
    assert hop.nnz == np.count_nonzero(last)
    np.testing.assert_allclose(hop.data, np.sqrt(last * (first + 1))[hop.col], rtol=1e-12)
