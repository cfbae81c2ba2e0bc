"""Experiments on canonical states, whose terms are not listed unless a route needs them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Experiment, Irrep, SizeError, boson_state
from tests import references as ref


@settings(max_examples=20)
@given(st.sampled_from([(1, 1, 1), (2, 1), (3, 1), (2, 1, 1), (2, 2)]), st.permutations(range(4)), st.data())
def test_blocks_of_d_agree_with_the_expanded_state(parts, chain, data):
    irrep = Irrep(partition=parts, n=4, chain=chain)
    state = irrep.states[data.draw(st.integers(0, irrep.dim - 1))]
    options = data.draw(
        st.sampled_from([{}, {"efficiency": 0.7}, {"detectors": [(0, 3), 1]}, {"threshold": True, "efficiency": 0.8}])
    )
    U = data.draw(st.sampled_from([ref.haar(4), ref.lossy(4, 4)]))
    expected = Experiment(U, boson_state(state), **options).distribution()
    experiment = Experiment(U, state, **options)
    np.testing.assert_allclose(experiment.distribution().probabilities, expected.probabilities, atol=1e-13)
    for outcome in data.draw(st.lists(st.sampled_from(list(expected)), min_size=1, max_size=3)):
        assert experiment.sectors(outcome, method="dfunctions")[parts] == pytest.approx(expected[outcome], abs=1e-13)
    assert experiment.photons.amplitudes == boson_state(state).amplitudes


@pytest.mark.parametrize("n", [8, 12, 40])
def test_fermions_give_a_determinant(n):
    U = ref.haar(2 * n)
    [state] = Irrep(partition=(1,) * n, n=2 * n).states_with((1,) * n + (0,) * n)
    experiment, expected = Experiment(U, state), abs(np.linalg.det(U[::2, :n])) ** 2
    assert experiment.probability((1, 0) * n) == pytest.approx(expected, rel=1e-10, abs=0)
    assert experiment.probability((2, 0, 0, 0) + (1, 0) * (n - 2)) == 0
    if n < 20:
        assert experiment.sectors((1, 0) * n)[(1,) * n] == pytest.approx(expected, rel=1e-10, abs=0)
        assert sum(experiment.sectors((1, 0) * n, depth=2).values()) == 0


def test_twelve_fermions_of_which_two_are_lost():
    U, outcome = ref.haar(16), (1,) * 10 + (0,) * 6
    [state] = Irrep(partition=(1,) * 12, n=16).states_with((1,) * 12 + (0,) * 4)
    minors = [np.linalg.det(U[:10, list(kept)]) for kept in itertools.combinations(range(12), 10)]
    expected = 0.9**10 * 0.1**2 * np.linalg.norm(minors) ** 2
    experiment = Experiment(U, state, efficiency=0.9, threshold=True)
    assert experiment.probability(outcome) == pytest.approx(expected, rel=1e-10)


def test_the_whole_distribution_of_nine_fermions():
    U = ref.haar(11)
    [state] = Irrep(partition=(1,) * 9, n=11, chain=range(10, -1, -1)).states_with((0,) + (1,) * 9 + (0,))
    found = Experiment(U, state).distribution()[(1,) * 9 + (0, 0)]
    assert found == pytest.approx(abs(np.linalg.det(U[:9, 1:10])) ** 2, rel=1e-10)


def test_a_refusal_holds_no_pattern():
    [state] = Irrep(partition=(1,) * 30, n=60).states_with((1, 0) * 30)
    for call in (
        lambda: Experiment(ref.haar(60), state).distribution(),
        lambda: Experiment(ref.haar(60), state).photons,
    ):
        with pytest.raises(SizeError) as caught:
            call()
        assert len(str(caught.value)) < 600
