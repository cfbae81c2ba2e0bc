"""Every route, wherever it applies, against explicit wavefunctions."""

import itertools
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import BosonState, Experiment, Photons, SfsunError
from sfsun.algorithms import in_balls
from sfsun.algorithms import plan as routes
from tests import references as ref


def make_light(kind, occupations, seed):
    n = sum(occupations)
    if kind in ("superposition", "entangled", "one species"):
        species = 1 if kind == "one species" else 2
        flat = (c for c in itertools.product(range(n + 1), repeat=len(occupations) * species) if sum(c) == n)
        keys = [tuple(map(tuple, np.reshape(c, (-1, species)).tolist())) for c in flat]
        keys = [key for key in keys if kind != "entangled" or tuple(map(sum, key)) == occupations][:12]
        state = BosonState(dict(zip(keys, ref.gaussian(len(keys), seed=seed))))
        return state, [ref.fock_wavefunction(state.amplitudes)]
    if kind == "mixed":
        states = [ref.density_matrix(2, seed + k) for k in range(n)]
        roots = [(vectors * np.sqrt(values)).T for values, vectors in map(np.linalg.eigh, states)]
        return Photons(occupations, states=states), [
            ref.product_wavefunction(occupations, v) for v in itertools.product(*roots)
        ]
    if kind == "uniform":
        vectors = np.linalg.cholesky(0.6 + 0.4 * np.eye(n))
        return Photons(occupations, overlap=0.6), [ref.product_wavefunction(occupations, vectors)]
    vectors = ref.unit_vectors(n, 1 if kind == "identical" else 3, seed)
    return Photons(occupations, gram=vectors.conj() @ vectors.T), [ref.product_wavefunction(occupations, vectors)]


def recorded(exact, options):
    """Apply the detectors to the photon counts, without normalising."""
    result = {parts: defaultdict(float) for parts in exact}
    for parts, part in exact.items():
        for counts, value in part.items():
            read = (lambda c: min(c, 1)) if options.get("threshold") else (lambda c: c)
            outcome = tuple(
                read(sum(counts[m] for m in np.atleast_1d(g))) for g in options.get("detectors", range(len(counts)))
            )
            rule = options.get("postselect")
            passes = rule is None or (rule(outcome) if callable(rule) else sum(outcome) == rule)
            if passes and all(read(counts[mode]) == c for mode, c in options.get("herald", {}).items()):
                result[parts][outcome] += value
    return result


KINDS = ["identical", "pure", "uniform", "mixed", "entangled", "superposition", "one species"]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "threshold": st.booleans(),
        "detectors": st.sampled_from([[2, 0], [0, (1, 2)], [1], [(1, 2)]]),
        "herald": st.sampled_from([{0: 0}, {0: 1}]),
        "postselect": st.sampled_from([0, 1, 2, 3, lambda outcome: outcome[-1] < 2]),
    },
)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=30)
@given(
    occupations=st.sampled_from([(1, 1, 1), (2, 0, 1), (0, 1, 0), (1, 1, 0), (0, 3, 0)]),
    loss=st.booleans(),
    options=OPTIONS,
    seed=st.integers(0, 99),
)
def test_every_route_matches_explicit_wavefunctions(kind, occupations, loss, options, seed):
    matrix = ref.lossy(3, 3, seed) if loss else ref.haar(3, seed)
    photons, wavefunctions = make_light(kind, occupations, seed)
    exact = recorded(ref.first_quantised(matrix, wavefunctions), options)
    total, experiment = ref.summed(exact), Experiment(matrix, photons, **options)
    success = sum(total.values())
    assert experiment.success_probability() == pytest.approx(success, abs=1e-13)
    if success < 1e-13:
        with pytest.raises(SfsunError, match="never happens"):
            experiment.distribution()
        return
    assert ref.distance(experiment.success_sectors(), {k: sum(v.values()) for k, v in exact.items()}) < 1e-13
    assert ref.distance(experiment.distribution(), {k: v / success for k, v in total.items()}) < 1e-13 / success
    for outcome in total:
        assert experiment.probability(outcome) * success == pytest.approx(total[outcome], abs=1e-13)
        assert (
            ref.distance(experiment.sectors(outcome), {k: v[outcome] / success for k, v in exact.items()})
            < 1e-13 / success
        )

    setup = experiment._setup
    [(_, state)] = setup.light.mixture
    for counting in (setup.counting_matrix(), setup.counting_matrix(setup.detectors.at(max(total, key=total.get)))):
        listed = list(map(tuple, counting.space.outcomes().counts.tolist()))
        for route in (*routes.ALGORITHMS, in_balls.ALGORITHM):
            if route.applies(state, counting):
                np.testing.assert_allclose(
                    route.probabilities(state, counting),
                    [total[o] for o in listed],
                    atol=1e-13,
                    rtol=0,
                    err_msg=route.name,
                )
        for route in (*routes.SECTOR_METHODS["auto"], in_balls.ALGORITHM):
            if route.applies(state, counting):
                found = route.sectors(state, counting, None)
                for parts, part in exact.items():
                    np.testing.assert_allclose(
                        found.get(parts, 0), [part[o] for o in listed], atol=1e-13, rtol=0, err_msg=route.name
                    )


@pytest.mark.parametrize("kind", ["pure", "mixed", "entangled"])
@pytest.mark.parametrize("occupations", [(1, 1, 1, 1), (2, 1, 0, 1)])
def test_four_photons_on_a_rectangular_circuit(kind, occupations):
    matrix = ref.haar(5, 3)[:, :4][:4] if kind == "pure" else ref.haar(4, 3)[:3]
    photons, wavefunctions = make_light(kind, occupations, 5)
    exact = ref.first_quantised(matrix, wavefunctions)
    for method in ("permutations", "dfunctions"):
        found = Experiment(matrix, photons).decompose(method=method)
        assert max(ref.distance(found.get(parts, {}), part) for parts, part in exact.items()) < 1e-13


@pytest.mark.parametrize("occupations", [(1, 1, 1, 1, 1, 1), (3, 2, 1, 0, 0, 0)])
def test_the_two_ways_to_the_sectors_agree_at_six_photons(occupations):
    experiment = Experiment(ref.haar(6), Photons(occupations, gram=ref.random_gram(6)))
    a, b = experiment.decompose(method="permutations"), experiment.decompose(method="dfunctions")
    assert max(np.abs(a[parts].probabilities - b[parts].probabilities).max() for parts in a) < 1e-14
    assert ref.distance(a.total, experiment.distribution()) < 1e-14


def test_a_single_fock_state_with_species():
    state, matrix = BosonState({((2, 1), (0, 0), (0, 1)): 1j}), ref.haar(3)
    exact, found = (
        ref.first_quantised(matrix, [ref.fock_wavefunction(state.amplitudes)]),
        Experiment(matrix, state).decompose(),
    )
    assert max(ref.distance(found.get(parts, {}), part) for parts, part in exact.items()) < 1e-14


def test_a_superposition_of_photon_numbers_is_their_mixture():
    state = BosonState({(0, 0): 1, (1, 0): 1j, (1, 1): 1, (0, 2): -1})
    matrix = ref.haar(2)
    two = ref.summed(ref.first_quantised(matrix, [ref.fock_wavefunction({((1,), (1,)): 1, ((0,), (2,)): -1})]))
    expected = {(0, 0): 0.25, (1, 0): abs(matrix[0, 0]) ** 2 / 4, (0, 1): abs(matrix[1, 0]) ** 2 / 4}
    expected |= {outcome: value / 2 for outcome, value in two.items()}
    experiment = Experiment(matrix, state)
    assert ref.distance(experiment.distribution(), expected) < 1e-14
    assert ref.distance({outcome: experiment.probability(outcome) for outcome in expected}, expected) < 1e-14
    assert ref.distance(experiment.decompose().weights, {(): 0.25, (1,): 0.25, (2,): 0.5}) < 1e-14
