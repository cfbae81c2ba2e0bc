"""Sector weights of many photons: closed forms, few internal states, and the leading sectors of any Gram matrix."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Experiment, Photons
from sfsun.algorithms import by_minors
from sfsun.irreps.partitions import count_leading, leading_partitions, partitions, tableau_count
from sfsun.light import coupled_labels, immanant_sums
from tests import references as ref
from tests.algorithms.test_leading import good_states, relative, with_phases
from tests.experiments.test_known_values import twin_fock


@given(photons=st.integers(0, 14), rows=st.integers(1, 6), depth=st.integers(0, 15))
def test_listing_and_counting_the_leading_partitions(photons, rows, depth):
    expected = [parts for parts in partitions(photons, rows) if photons - max(parts, default=0) <= depth]
    assert leading_partitions(photons, rows, depth) == expected
    assert count_leading(photons, rows, depth) >= len(expected)
    assert count_leading(photons, rows, depth) == len(expected) or 2 * depth > photons


def test_fifty_photons_with_one_overlap():
    weights = Photons((1,) * 50, overlap=0.95).sector_weights(depth=1)
    assert weights == relative({(50,): 0.08110317735186, (49, 1): 0.20916082580217}, 12)
    assert weights.left_out == relative(1 - 0.08110317735186 - 0.20916082580217)


def test_a_hundred_photons_have_plancherels_weights_when_orthogonal():
    weights = Photons((1,) * 100, overlap=0).sector_weights(depth=4)
    assert weights == relative({parts: tableau_count(parts) ** 2 / math.factorial(100) for parts in weights}, 13)
    assert len(weights) == 12


@pytest.mark.parametrize("minor", [0.3, 2.0**-30])
def test_a_hundred_photons_in_one_mixed_state(minor):
    """The character of U(2) is a geometric series."""
    n, major = 100, 1 - minor
    weights = Photons((1,) * n, states=[np.diag([major, minor])] * n).sector_weights(depth=5)
    for k in range(6):
        character = sum(major ** (n - j) * minor**j for j in range(k, n - k + 1))
        assert weights[(n - k, k)[: 1 + bool(k)]] == relative(
            character * math.comb(n, k) * (n - 2 * k + 1) / (n - k + 1)
        )
    assert weights[97, 2, 1] == 0


@pytest.mark.parametrize("occupations", [(1, 1, 1, 1, 1), (2, 0, 1, 2), (3, 3)])
@pytest.mark.parametrize("kind", ["overlap", "mixed"])
def test_closed_forms_against_the_sum_over_permutations(occupations, kind):
    n, root = sum(occupations), ref.gaussian(3, 3)
    state = root @ root.conj().T / np.linalg.norm(root) ** 2
    photons = Photons(occupations, overlap=0.6) if kind == "overlap" else Photons(occupations, states=[state] * n)
    experiment = Experiment(ref.haar(len(occupations)), photons)
    expected, found = (experiment.decompose(method=method) for method in ("permutations", "dfunctions"))
    assert ref.distance(photons.sector_weights(), expected.weights) < 1e-13
    assert max(ref.distance(found[parts], expected[parts]) for parts in expected) < 1e-13


def test_twelve_and_twelve_photons_with_one_overlap():
    """The total comes from another route, and the symmetric sector has the statistics of identical photons."""
    photons = Photons((12, 12), overlap=0.9)
    found = Experiment(ref.SPLITTER, photons).decompose()
    np.testing.assert_allclose(found[24,].probabilities / photons.sector_weights()[24,], twin_fock(12), atol=1e-13)
    experiment = Experiment(ref.haar(2), photons, efficiency=[0.9, 0.7], postselect=23)
    assert ref.distance(experiment.decompose().total, experiment.distribution()) < 1e-13
    assert sum(experiment.sectors((12, 11)).values()) == relative(experiment.probability((12, 11)))


def test_a_gram_matrix_with_one_overlap_is_recognised():
    gram = np.where(np.eye(60), 1, 0.99)
    assert Photons((1,) * 60, gram=gram).sector_weights(depth=2) == Photons((1,) * 60, overlap=0.99).sector_weights(
        depth=2
    )


def test_twenty_photons_of_two_orthogonal_polarisations():
    """Twelve and eight: the labels are spread evenly over the orderings of their word."""
    basis = ref.haar(2)
    weights = Photons((1,) * 20, states=[basis[0]] * 12 + [basis[1]] * 8).sector_weights()
    expected = {parts: tableau_count(parts) / math.comb(20, 8) for parts in partitions(20, 2) if parts[0] >= 12}
    assert ref.distance(weights, expected) < 1e-14


@settings(max_examples=12)
@given(rank=st.integers(2, 3), spread=st.sampled_from([1, 1e-3]), mixed=st.booleans(), seed=st.integers(0, 99))
def test_coupled_labels_keep_to_their_errors(rank, spread, mixed, seed):
    vectors, names = good_states(6, spread, seed)[:, :rank], list(partitions(6, rank))
    if mixed:
        pure = [np.outer(vector, vector.conj()) / np.vdot(vector, vector) for vector in vectors]
        states = [(state + spread * ref.density_matrix(rank, k)) / (1 + spread) for k, state in enumerate(pure)]
        ensembles = Photons((1,) * 6, states=states)._light.nominal.ensembles
        exact = immanant_sums.of_mixed_states(ensembles, names)
    else:
        state = Photons((1,) * 6, states=vectors)._light.nominal
        ensembles = list(state.precise_vectors.T[:, None])
        exact = immanant_sums.of_pure_states(state.pair_overlaps, names)
    found = coupled_labels.of_product(ensembles, None)
    errors = coupled_labels.product_errors(ensembles, found)
    for parts, weight in zip(names, exact):
        assert abs(found[parts] - weight) <= errors[parts] < 1e-11 * weight


@pytest.mark.parametrize("spread", [1, 1e-3])
def test_weights_from_minors_keep_to_their_errors(spread):
    """Short delays make the sectors of three rows far smaller than others of their depth."""
    times = spread * np.random.default_rng(0).normal(size=7)
    state = Photons((1,) * 7, delays=times, bandwidth=1)._light.nominal
    found, errors = by_minors.weights(state, 3)
    for parts, weight in zip(found, immanant_sums.of_pure_states(state.pair_overlaps, list(found))):
        assert abs(found[parts] - weight) <= errors[parts]
        assert errors[parts] < 1e-11 * weight or len(parts) > 2


def test_sixteen_photons_with_any_gram_matrix():
    found = Photons((1,) * 16, gram=with_phases(16, 1 - 1e-7)).sector_weights(depth=2)
    assert found == relative(Photons((1,) * 16, overlap=1 - 1e-7).sector_weights(depth=2), 11)
    assert found._error == 0 and "less than 1e-08" in str(found)


def test_a_weight_beyond_the_digits_of_floats_is_not_printed():
    found = Photons((1,) * 16, delays=1e-8 * np.arange(16), bandwidth=1).sector_weights(depth=2)
    printed = dict(line.split() for line in str(found).splitlines()[2:-1])
    mean_loss = sum((1e-8 * (i - j)) ** 2 for i, j in itertools.combinations(range(16), 2)) / 16
    assert printed["(14,1,1)"] == "0" and float(printed["(15,1)"]) == relative(mean_loss, 5)
