"""Superpositions of canonical states, and density matrices by sector, as the light of an experiment."""

import copy
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sfsun
from sfsun import BosonState, Experiment, Irrep, Photons, SfsunError
from sfsun.plugin import IrrepState, sf
from tests import references as ref

U, V, T = ref.haar(3, 1), ref.haar(3, 2), ref.lossy(3, 3)
PHOTONS = {
    "identical": Photons((2, 0, 1)),
    "gram": Photons((1, 1, 1), gram=ref.random_gram(3)),
    "emitters": Photons((1, 0, 1), overlap=0.8, brightness=0.7, g2=0.1),
}


def random_state(sites, species, photons, seed):
    keys = [key for key in itertools.product(range(photons + 1), repeat=sites * species) if sum(key) <= photons]
    values = ref.gaussian(len(keys), seed=seed)
    return BosonState({tuple(map(tuple, np.reshape(key, (sites, -1)).tolist())): c for key, c in zip(keys, values)})


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.permutations(range(3)), st.integers(1, 2), st.integers(0, 3), st.integers(0, 99))
def test_components_and_back(chain, species, photons, seed):
    state = random_state(3, species, photons, seed)
    assert ref.distance(BosonState.from_components(state.components(chain=chain)).amplitudes, state.amplitudes) < 1e-13


def test_many_bosons_come_back_with_their_digits():
    state = BosonState({((20, 0), (0, 20)): 0.6, ((10, 10), (10, 10)): 0.8j})
    assert ref.distance(BosonState.from_components(state.components()).amplitudes, state.amplitudes) < 1e-12


def test_a_superposition_is_that_of_the_exact_states_and_moves_by_d():
    irrep = Irrep(partition=(3, 1, 0), chain=(1, 2, 0))
    vector = ref.unit_vectors(1, irrep.dim)[0]
    state, highest = sfsun.boson_state(dict(zip(irrep.states, vector))), Irrep(partition=(3, 1)).states[0]
    coupled = BosonState.from_components({(3, 1): {(each, highest): c for each, c in zip(irrep.states, vector)}})
    assert ref.distance(state.amplitudes, coupled.amplitudes) < 1e-14
    expected = dict.fromkeys((each.occupations for each in irrep.states), 0)
    for each, amplitude in zip(irrep.states, sfsun.d_matrix(irrep, U) @ vector):
        expected[each.occupations] += abs(amplitude) ** 2
    assert ref.distance(Experiment(U, state).distribution(), expected) < 1e-13


def test_a_superposition_of_sectors_has_their_weights():
    states = [Irrep(partition=parts, n=3).states[0] for parts in [(2,), (1, 1), (1, 1, 1)]]
    found = Experiment(U, sfsun.boson_state(dict(zip(states, [1, 2j, -3])))).success_sectors()
    assert [found[parts] for parts in [(2,), (1, 1), (1, 1, 1)]] == pytest.approx(np.array([1, 4, 9]) / 14)


@pytest.mark.parametrize("name", PHOTONS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"efficiency": [0.9, 0.5, 0.7], "threshold": True, "herald": {0: 1}},
        {"detectors": [(0, 2)], "dark_counts": 0.1},
    ],
)
def test_density_matrices_stand_for_their_photons(name, options):
    """Behind V they are no longer diagonal in the occupations."""
    photons, moved = PHOTONS[name], {}
    for parts, rho in photons.density_matrices().items():
        D = sfsun.d_matrix(Irrep(partition=parts, n=3), V)
        moved[parts] = D @ rho @ D.conj().T
    for matrix, densities in (T @ V, photons.density_matrices()), (T, moved):
        found, expected = Experiment(matrix, densities, **options), Experiment(T @ V, photons, **options)
        ours, theirs = found.decompose(), expected.decompose()
        assert all(ref.distance(ours.get(parts, {}), theirs.get(parts, {})) < 1e-12 for parts in {*ours, *theirs})
        assert ref.distance(found.distribution(), theirs.total) < 1e-12
        assert found.covariance() == pytest.approx(expected.covariance(), abs=1e-10)
    assert ref.chi_square_p(found.sample(5000, seed=1), theirs.total) > 1e-3


def test_what_a_herald_left_goes_on():
    photons, second = PHOTONS["gram"], ref.lossy(2, 2, 4)
    left = Experiment(T, photons, herald={2: 1}).output_state()
    joined = Experiment(np.block([[second, np.zeros((2, 1))], [0, 0, 1]]) @ T, photons, herald={2: 1}, detectors=[0, 1])
    again = Experiment(second, left)
    assert ref.distance(again.distribution(), joined.distribution()) < 1e-9
    ours, theirs = again.output_state().density_matrices(), joined.output_state().density_matrices()
    assert ours.keys() == theirs.keys() and all(np.abs(ours[parts] - theirs[parts]).max() < 1e-9 for parts in ours)
    with pytest.raises(SfsunError, match="only say how they interfere"):
        again.output_state().internal(0)


@pytest.mark.parametrize(
    ("densities", "reason"),
    [
        ({(1,): np.eye(3)}, "add up to 3"),
        ({(1,): np.diag([1.5, -0.5, 0])}, "eigenvalue -0.5"),
        ({(1,): np.triu(np.ones((3, 3))) / 3}, "Hermitian"),
        ({(2,): np.eye(3) / 3}, "the 6 states"),
        ({(1, 1, 1, 1): [[1]]}, "more rows"),
        ({(1,): np.eye(3) / 6, (1, 0): np.eye(3) / 6}, "twice"),
        ({(1, 1, 0): 1.0}, "BosonState"),
        ({}, "add up to 0"),
    ],
)
def test_a_matrix_that_is_no_state_is_refused(densities, reason):
    with pytest.raises(SfsunError, match=reason):
        Experiment(U, densities)


def test_nearest_takes_the_positive_part():
    found = Experiment(np.eye(3), {(1,): np.diag([0.9, 0.3, -0.01])}, nearest=True).mean_counts()
    assert found == pytest.approx([0.75, 0.25, 0])


def test_any_boson_state_goes_into_a_program_and_its_file(tmp_path):
    state, program = random_state(3, 2, 2, 0), sf.Program(3)
    with program.context as q:
        IrrepState(state) | q
        sf.ops.Interferometer(U) | q
    sf.save(tmp_path / "state.xbb", program)
    expected = Experiment(U, state).distribution()
    assert ref.distance(sf.Engine("sun").run(program).state.distribution(), expected) < 1e-13
    for circuit in (copy.deepcopy(program), tmp_path / "state.xbb"):
        assert ref.distance(Experiment(circuit).distribution(), expected) < 1e-13


def test_states_that_do_not_go_together_are_refused():
    one, other = Irrep(partition=(1, 0)).states[0], Irrep(partition=(1, 0, 0)).states[0]
    for make, message in [
        (lambda: sfsun.boson_state({one: 1, other: 1}), "of one U"),
        (lambda: sfsun.boson_state({one: 0}), "add up to 0"),
        (lambda: BosonState.from_components({(2,): {(one, one): 1}}), "must belong"),
        (lambda: BosonState.from_components({(1,): {(one, one): 1, (other, one): 1}}), "one number of sites"),
    ]:
        with pytest.raises(SfsunError, match=message):
            make()


def test_rare_states_of_a_density_matrix_keep_their_digits():
    rare = Experiment(np.eye(2), {(2,): np.diag([1, 1e-20, 0]), (1, 1): [[1e-21]]}, herald={1: 1})
    assert dict(rare.sectors((1, 1))) == pytest.approx({(2,): 10 / 11, (1, 1): 1 / 11}, rel=1e-10)


def test_a_herald_on_mixed_identical_photons_leaves_the_mixture_of_what_each_leaves():
    irrep, lossy = Irrep(partition=(3,), n=3), ref.lossy(3, 3)
    weights = np.arange(1, irrep.dim + 1) / (irrep.dim * (irrep.dim + 1) / 2)
    mixed = Experiment(lossy, {irrep: np.diag(weights)}, herald={0: 1})
    each = [Experiment(lossy, Photons(state.occupations), herald={0: 1}) for state in irrep.states]
    expected = sum(
        weight * one.success_probability() * one.output_state().density_matrices()[2,]
        for weight, one in zip(weights, each)
    )
    assert np.allclose(mixed.success_probability() * mixed.output_state().density_matrices()[2,], expected, atol=1e-12)
