"""The routes that need no N! permutations: against those that do, against each other, and against identities."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Experiment, Photons
from sfsun.algorithms import by_labels, by_minors, by_paths, by_permanents, by_permutations, in_balls, leading_blocks
from sfsun.algorithms.plan import Job
from tests import references as ref


def relative(value, digits=9):
    return pytest.approx(value, rel=10.0**-digits, abs=0)


def permanent(matrix):
    """Row by row, with a sum for each set of columns used; no term cancels that the matrix does not make cancel."""
    sums = np.zeros((2,) * len(matrix), complex)
    sums[(0,) * len(matrix)] = 1
    for row in matrix:
        larger = np.zeros_like(sums)
        for j, entry in enumerate(row):
            np.moveaxis(larger, j, 0)[1:] += entry * np.moveaxis(sums, j, 0)[:1]
        sums = larger
    return sums.flat[-1]


def job(experiment, outcome=None):
    setup = experiment._setup
    return setup.light.nominal, setup.counting_matrix(None if outcome is None else setup.detectors.at(outcome))


def one_each(n, seed=0, **likeness):
    """n photons in 2n modes, and the outcome with one in each of the last n."""
    return Experiment(ref.haar(2 * n, seed), Photons([1] * n + [0] * n, **likeness)), [0] * n + [1] * n


def good_states(n, spread, seed=0):
    return ref.gaussian(1, n, seed=seed) + spread * ref.gaussian(n, n, seed=seed + 1)


def with_phases(n, overlap):
    """One overlap in disguise, so that no closed form is used."""
    phases = np.array([1, 1j, -1, -1j])[np.arange(n) % 4]
    return np.where(np.eye(n), 1, overlap) * np.outer(phases.conj(), phases)


@pytest.mark.parametrize(("n", "size", "order"), [(2, 1, 0), (4, 2, 2), (6, 1, 1), (7, 3, 2), (10, 3, 3)])
def test_minors_and_their_orders(n, size, order):
    """The terms of each order are the coefficients of perm(common + z · rest), found at roots of unity."""
    common, rest = ref.gaussian(2, n, n)
    found, sets = leading_blocks.minors(common, rest, size, order), list(itertools.combinations(range(n), size))
    roots = np.exp(2j * np.pi * np.arange(n) / n)
    for r, c in np.random.default_rng(0).integers(len(sets), size=(6, 2)):
        values = [permanent(np.delete(np.delete(common + z * rest, sets[r], 0), sets[c], 1)) for z in roots]
        assert found[r, c] == pytest.approx(np.fft.fft(values)[order:].sum() / n, rel=1e-11)


@settings(max_examples=40)
@given(
    occupations=st.sampled_from([(1,) * 5, (1,) * 6, (1,) * 7, (2, 1, 1, 2), (3, 0, 3), (2, 2, 1, 1, 1)]),
    kind=st.sampled_from([2, 3, 4, None, "overlap", "mixed"]),
    lost=st.integers(0, 1),
    depth=st.integers(0, 4),
    seed=st.integers(0, 999),
)
def test_one_outcome_against_the_sum_over_permutations(occupations, kind, lost, depth, seed):
    m, n = len(occupations), sum(occupations)
    if kind == "mixed":
        photons = Photons(occupations, states=[ref.density_matrix(3, seed)] * n)
    else:
        likeness = {"overlap": 0.7} if kind == "overlap" else {"gram": ref.random_gram(n, kind, seed)}
        photons = Photons(occupations, **likeness)
    outcome = np.random.default_rng(seed).multinomial(n - lost, np.full(m, 1 / m))
    state, counting = job(Experiment(ref.lossy(m, m, seed), photons), outcome)
    every = by_paths.sectors(state, counting)
    expected = {parts: value for parts, [value] in every.items() if sum(parts[1:]) <= depth}
    assert by_labels.ALGORITHM.applies(state, counting) == (kind in (2, 3, 4))
    for route in (by_minors.ALGORITHM, by_labels.ALGORITHM):
        if route.applies(state, counting):
            found = {parts: value for parts, [value] in route.sectors(state, counting, depth).items()}
            assert ref.distance(found, expected) < 1e-12 * sum(every.values())[0], route.name


@pytest.mark.parametrize(
    "options",
    [
        {"threshold": True},
        {"detectors": [0, (1, 2)], "postselect": 4},
        {"threshold": True, "herald": {1: 1}},
        {"pixels": 2, "dark_counts": 0.01, "herald": {0: 1}},
    ],
)
def test_all_the_fock_states_behind_each_outcome(options):
    state, counting = job(Experiment(ref.lossy(3, 3), Photons((2, 1, 2), gram=ref.random_gram(5, 3)), **options))
    expected = by_permutations.sectors(state, counting, 2)
    for route in (by_minors.ALGORITHM, by_labels.ALGORITHM):
        found = route.sectors(state, counting, 2)
        assert found.keys() == expected.keys()
        np.testing.assert_allclose([found[k] for k in expected], list(expected.values()), atol=1e-14, rtol=0)


def test_the_two_routes_agree_on_thirteen_polarised_photons():
    experiment, outcome = one_each(13, states=ref.unit_vectors(13, 2))
    state, counting = job(experiment, outcome)
    every = experiment.sectors(outcome)
    assert sum(every.values()) == relative(by_permanents.probabilities(state, counting)[0], 11)
    for parts, [value] in by_minors.sectors(state, counting, 3).items():
        assert value == relative(every[parts], 11)


def test_ten_photons_with_three_states_add_up():
    experiment, outcome = one_each(10, states=ref.unit_vectors(10, 3))
    found = experiment.sectors(outcome)
    assert sum(found.values()) == relative(by_permanents.probabilities(*job(experiment, outcome))[0], 11)
    assert found[4, 3, 3] > 0 == found[7, 1, 1, 1]


def test_where_only_three_photons_differ_depth_three_is_everything():
    states = ref.gaussian(12, 4)
    states[3:] = states[3]
    experiment, outcome = one_each(12, states=states)
    found = experiment.sectors(outcome, depth=3)
    assert sum(found.values()) == relative(experiment.probability(outcome), 11)
    assert found.left_out < 1e-11 and found[9, 1, 1, 1] > 0


def test_the_symmetric_sector_is_two_permanents():
    n = 17
    experiment, outcome = one_each(n, states=good_states(n, 0.2))
    gram, block = experiment.photons.gram, experiment.matrix[n:, :n]
    expected = permanent(gram).real * abs(permanent(block)) ** 2 / math.factorial(n)
    assert experiment.sectors(outcome, depth=1)[n,] == relative(expected, 11)


def test_a_post_selected_total_divides_by_the_true_success():
    """With all photons kept that is perm(S ∘ T†T), although the sectors found add up to much less."""
    n, efficiency = 14, np.linspace(0.4, 0.9, 28)
    plain, outcome = one_each(n, states=good_states(n, 0.5))
    lossy = Experiment(plain.matrix, plain.photons, efficiency=efficiency, postselect=n)
    columns = np.sqrt(efficiency)[:, None] * plain.matrix[:, :n]
    factor = efficiency[n:].prod() / permanent(plain.photons.gram * (columns.conj().T @ columns)).real
    expected = {parts: factor * value for parts, value in plain.sectors(outcome, depth=2).items()}
    assert lossy.sectors(outcome, depth=2) == relative(expected, 10)


@pytest.mark.parametrize("overlap", [0.3, 1 - 1e-9])
def test_small_sectors_of_many_photons_keep_their_digits(overlap):
    experiment, outcome = one_each(12, gram=with_phases(12, overlap))
    closed = Experiment(experiment.matrix, Photons(experiment.photons.occupations, overlap=overlap))
    assert experiment.sectors(outcome, depth=3) == relative(closed.sectors(outcome, depth=3), 11)


@pytest.mark.parametrize(("route", "rank"), [(by_minors, 5), (by_labels, 2)])
def test_small_sectors_against_ball_arithmetic(route, rank):
    experiment, outcome = one_each(5, states=good_states(5, 1e-3)[:, :rank])
    state, counting = job(experiment, outcome)
    found, exact = route.sectors(state, counting, 2), in_balls.sectors(state, counting, 2)
    assert found[3, 2] < 1e-9 * found[5,]
    for parts, [value] in found.items():
        assert value == relative(exact[parts][0], 11)


@pytest.mark.parametrize("n", [12, 16, 19])
def test_the_stated_error_holds_where_glynns_sum_cancels_most(n):
    """All photons in one mode: only the symmetric sector goes there."""
    experiment = Experiment(ref.haar(n), Photons([1] * n, gram=with_phases(n, 0.9)))
    weight = sum(0.9**k * 0.1 ** (n - k) / math.factorial(n - k) for k in range(n + 1))
    expected = weight * math.factorial(n) * np.prod(np.abs(experiment.matrix[0]) ** 2)
    found = experiment.sectors([n] + [0] * (n - 1), depth=1)
    assert abs(found[n,] - expected) + found[n - 1, 1] <= found._error < 1e-6 * expected


def test_an_outcome_that_the_symmetric_sector_never_gives():
    fourier, outcome = np.fft.fft(np.eye(12), norm="ortho"), (2, 0, *(1,) * 10)
    found = Experiment(fourier, Photons((1,) * 12, states=good_states(12, 0.1))).sectors(outcome, depth=2)
    assert found[12,] < 1e-20 * sum(found.values())
    assert str(found).splitlines()[2].split() == ["(12)", "0"]


@pytest.mark.parametrize("bins", [3, 11])
def test_a_nearly_forbidden_outcome_of_nearly_identical_photons(bins):
    """It grows as the square of short delays. It is computed twice, and the nudge drops the faintest states."""
    fourier, outcome = np.fft.fft(np.eye(11), norm="ortho"), (2, 0, *(1,) * 9)
    near, far = (
        Experiment(fourier, Photons((1,) * 11, delays=step * (np.arange(11) % bins), bandwidth=1)).sectors(
            outcome, depth=None if bins == 3 else 3
        )
        for step in (1e-5, 2e-5)
    )
    assert far[10, 1] == relative(4 * near[10, 1], 6) and near[10, 1] > 100 * near._error > 0


def test_probability_takes_the_labels_where_they_are_quicker():
    for rank, route in ((2, by_labels), (14, by_permanents)):
        experiment, outcome = one_each(14, states=ref.unit_vectors(14, rank))
        assert Job(experiment._setup.light, job(experiment, outcome)[1]).plan().algorithms == [route.ALGORITHM]
    experiment, outcome = one_each(12, states=ref.unit_vectors(12, 2) @ ref.haar(5)[:2])
    state, counting = job(experiment, outcome)
    assert by_labels.probabilities(state, counting)[0] == relative(by_permanents.probabilities(state, counting)[0], 11)
