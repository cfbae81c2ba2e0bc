"""Stacks of circuits and Gram matrices, and their gradients, against explicit states."""

import pickle
import tracemalloc

import numpy as np
import perceval as pcvl
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import sfsun
from sfsun import BosonState, Experiment, Photons, SfsunError
from tests import references as ref
from tests.options import KINDS, OPTIONS, Lab

OPTION_SETS = st.fixed_dictionaries({name: st.sampled_from(values) for name, values in OPTIONS.items()})
THREE = Photons((1, 1, 1, 0), gram=ref.random_gram(3))


def reference(lab, outcomes, matrix, vectors=None):
    """The conditional probabilities, computed without sfsun."""
    kept = lab.kept(matrix, vectors)
    return np.array([kept.get(tuple(outcome), 0) for outcome in outcomes.tolist()]) / sum(kept.values())


def difference(function, step=1e-5):
    return (function(step) - function(-step)) / (2 * step)


def gram_of(vectors):
    vectors = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors.conj() @ vectors.swapaxes(-1, -2)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=25, deadline=None)
@given(options=OPTION_SETS, by_sector=st.booleans(), chosen=st.booleans())
def test_values_and_gradients_of_random_options(kind, options, by_sector, chosen):
    lab, matrix, direction = Lab(kind, **options), 0.9 * ref.lossy(3, 3, options["seed"]), ref.gaussian(3, 3, seed=7)
    kept = lab.kept(matrix)
    assume(sum(kept.values()) > 1e-6)
    f = lab.experiment().probability_function(sorted(kept, key=kept.get)[::-3][:5] if chosen else None, by_sector)
    found = f(matrix)
    assert (found.sum(axis=0) if by_sector else found) == pytest.approx(reference(lab, f.outcomes, matrix), abs=1e-10)

    weights = ref.gaussian(len(f.outcomes)).real
    slope = difference(lambda step: weights @ reference(lab, f.outcomes, matrix + step * direction))
    assert np.vdot(f.gradient(matrix, weights), direction).real == pytest.approx(slope, abs=1e-6)


@settings(max_examples=40, deadline=None)
@given(options=OPTION_SETS, by_sector=st.booleans())
def test_gradients_by_the_gram_matrix_of_random_options(options, by_sector):
    lab, matrix, n = Lab("mixed", **options), 0.9 * ref.lossy(3, 3), sum(options["occupations"])
    assume(sum(lab.kept(matrix).values()) > 1e-6)
    f = lab.experiment().probability_function(by_sector=by_sector)
    vectors, direction, weights = ref.unit_vectors(n, 2), ref.gaussian(n, 2), ref.gaussian(len(f.outcomes)).real
    found = f(matrix, gram_of(vectors))
    expected = reference(lab, f.outcomes, matrix, vectors)
    assert (found.sum(axis=0) if by_sector else found) == pytest.approx(expected, abs=1e-10)

    def moved(step):
        return (vectors + step * direction) / np.linalg.norm(vectors + step * direction, axis=1, keepdims=True)

    slope = difference(lambda step: weights @ reference(lab, f.outcomes, matrix, moved(step)))
    _, by_gram = f.gradient(matrix, weights, gram_of(vectors))
    assert np.vdot(by_gram, difference(lambda step: gram_of(moved(step)))).real == pytest.approx(slope, abs=1e-6)


def by_sector(f, matrix, wavefunctions):
    exact = ref.first_quantised(matrix, wavefunctions)
    return np.array([[exact.get(parts, {}).get(tuple(row), 0) for row in f.outcomes.tolist()] for parts in f.sectors])


@pytest.mark.parametrize("occupations", [(1, 1, 1), (2, 0, 1), (1, 2, 1)])
def test_each_sector_and_its_gradients(occupations):
    n, matrix = sum(occupations), 0.9 * ref.lossy(3, 3)
    vectors, by_vectors, by_matrix = ref.unit_vectors(n, 3), ref.gaussian(n, 3, seed=1), ref.gaussian(3, 3, seed=2)
    f = Experiment(matrix, Photons(occupations, states=vectors)).probability_function(by_sector=True)
    weights = ref.gaussian(len(f.sectors), len(f.outcomes)).real

    def exact(step):
        return by_sector(
            f, matrix + step * by_matrix, [ref.product_wavefunction(occupations, vectors + step * by_vectors)]
        )

    assert f(matrix) == pytest.approx(exact(0), abs=1e-14)
    assert f(matrix, gram_of(vectors)) == pytest.approx(exact(0), abs=1e-14)
    of_matrix, of_gram = f.gradient(matrix, weights, gram_of(vectors))
    by_gram = difference(lambda step: gram_of(vectors + step * by_vectors))
    slope = np.vdot(of_matrix, by_matrix).real + np.vdot(of_gram, by_gram).real
    assert slope == pytest.approx(difference(lambda step: np.vdot(weights, exact(step))), abs=1e-7)


@pytest.mark.parametrize(
    "amplitudes",
    [
        {((2,), (0,), (1,)): 0.6, ((0,), (2,), (1,)): 0.8j},
        {((1, 0), (0, 1), (1, 0)): 0.6, ((0, 1), (1, 0), (1, 0)): -0.8j},
        {((1, 1), (0, 0), (1, 0)): 0.5, ((0, 1), (2, 0), (0, 0)): 0.5j, ((1, 0), (1, 0), (0, 1)): 0.5**0.5},
    ],
)
@pytest.mark.parametrize("matrix", [ref.haar(3), ref.lossy(3, 3), ref.lossy(2, 3)])
def test_superpositions(amplitudes, matrix):
    experiment = Experiment(matrix, BosonState(amplitudes))
    f = experiment.probability_function(by_sector=True)
    exact = by_sector(f, matrix, [ref.fock_wavefunction(amplitudes)])
    assert f(matrix) == pytest.approx(exact, abs=1e-14)
    assert experiment.probability_function()(matrix) == pytest.approx(exact.sum(axis=0), abs=1e-14)


@pytest.mark.parametrize(
    "light",
    [
        sfsun.Irrep(partition=(2, 1, 0)).states[3],
        BosonState({(0, 0, 0): 0.5, (1, 0, 0): 0.5j, (1, 1, 0): 0.5**0.5}),
        Photons((0, 0, 0)),
        Photons((1, 1, 1), overlap=0.8, g2=0.1, brightness=[0.9, 0.5, 1]),
        Photons((1, 1, 1), overlap=0.8, g2=[0.1, 0, 0.2], brightness=0.7, g2_distinguishable=False),
    ],
)
def test_other_light_gives_what_an_experiment_does(light):
    experiment = Experiment(ref.lossy(3, 3), light)
    whole, split = experiment.probability_function(), experiment.probability_function(by_sector=True)
    other = Experiment(ref.lossy(3, 3, seed=1), light).decompose()
    assert split.sectors == tuple(other) and np.array_equal(whole.outcomes, other.total.outcomes)
    assert whole(ref.lossy(3, 3, seed=1)) == pytest.approx(other.total.probabilities, abs=1e-14)
    parts = np.array([part.probabilities for part in other.values()])
    assert split(ref.lossy(3, 3, seed=1)) == pytest.approx(parts, abs=1e-14)


@pytest.mark.parametrize("least", [0, 2, 3])
def test_a_processor_keeps_its_transmittance_and_its_filter(least):
    def processor(transmittance, matrix):
        noise = pcvl.NoiseModel(indistinguishability=0.8, transmittance=transmittance)
        made = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(matrix)), noise=noise)
        made.min_detected_photons_filter(least)
        made.with_input(pcvl.BasicState([1, 1, 1, 0]))
        return made

    for own, factor in ((0.49, 1), (1, 0.7)):
        f = Experiment(processor(own, np.eye(4))).probability_function()
        theirs = processor(0.49, ref.haar(4)).probs(precision=0)["results"]
        expected = [theirs[pcvl.BasicState(outcome)] for outcome in f.outcomes.tolist()]
        assert f(factor * ref.haar(4)) == pytest.approx(expected, abs=1e-12)


def test_it_is_the_formula_itself():
    f = Experiment(ref.haar(6), Photons((1, 1, 1, 0, 0, 0))).probability_function()
    assert f.outcomes.shape == (56, 6) and f.sectors == ()
    for factor in (1, 0.999999, 1 - 1e-9, 1.009):
        assert f(factor * ref.haar(6)).sum() == pytest.approx(factor**6, abs=1e-14)


def test_a_gradient_matches_differences_of_each_entry_off_the_physical_set():
    f = Experiment(ref.haar(4), THREE, threshold=True, herald={0: 1}).probability_function()
    U, S, weights = ref.haar(4, 1), np.ones((3, 3), complex), ref.gaussian(len(f.outcomes)).real
    by_matrix, by_gram = f.gradient(U, weights, S)
    moves = np.eye(16).reshape(16, 4, 4) * np.array([1, 1j])[:, None, None, None]
    real, imaginary = difference(lambda step: f(U + step * moves, S) @ weights)
    assert by_matrix.ravel() == pytest.approx(real + 1j * imaginary, abs=1e-7)
    real, imaginary = difference(lambda step: f(U, S + step * moves[..., :3, :3]) @ weights)
    assert by_gram == pytest.approx((real + 1j * imaginary).reshape(4, 4)[:3, :3], abs=1e-7)
    assert not by_matrix[:, 3].any()


def test_stacks_broadcast_and_any_layout_will_do():
    f = Experiment(ref.haar(4), THREE).probability_function(by_sector=True)
    matrices = np.array([ref.haar(4, seed) for seed in range(11)])
    grams = np.array([ref.random_gram(3, seed=seed) for seed in range(3)])
    each = np.array([[f(matrix, gram) for gram in grams] for matrix in matrices])
    assert each.shape == (11, 3, 3, 20)
    np.testing.assert_array_equal(f(matrices[:, None], grams), each)
    np.testing.assert_array_equal(f(np.asfortranarray(matrices)[::-2], grams[1].tolist()), each[::-2, 1])
    np.testing.assert_allclose(f(matrices.astype(np.complex64), grams[:1]), each[:, 0], atol=1e-6)
    assert f(matrices[:0]).shape == (0, 3, 20) and f.gradient(matrices[:0], 1).shape == (0, 4, 4)
    assert f(np.eye(4, dtype=int)).sum() == pytest.approx(1)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(f))(matrices, grams[0]), each[:, 0])

    weights = ref.gaussian(11, 1, 3, 20).real
    by_matrix, by_gram = f.gradient(matrices[:, None], weights, grams)
    one = f.gradient(matrices[9], weights[9, 0], grams[2])
    assert np.array_equal(by_matrix[9, 2], one[0]) and np.array_equal(by_gram[9, 2], one[1])


def test_a_gram_matrix_for_each_input():
    f = Experiment(ref.haar(3), Photons((2, 0, 2)), threshold=True).probability_function()
    expected = Experiment(ref.haar(3), Photons((2, 0, 2), gram=ref.random_gram(2)), threshold=True).distribution()
    assert f(ref.haar(3), ref.random_gram(2)) == pytest.approx(expected.probabilities, abs=1e-14)


def test_a_few_outcomes_of_an_experiment_that_is_too_large_to_list():
    photons, outcomes = (
        Photons([1] * 8 + [0] * 72, gram=ref.random_gram(8)),
        [[0, 1] * 8 + [0] * 64, [0] * 76 + [2] * 4],
    )
    experiment = Experiment(ref.haar(80), photons, efficiency=0.5)
    expected = [experiment.probability(outcome) for outcome in outcomes]
    assert experiment.probability_function(outcomes)(ref.haar(80)) == pytest.approx(expected, rel=1e-10, abs=0)
    with pytest.raises(sfsun.SizeError):
        experiment.probability_function()


@pytest.mark.parametrize("efficiency", [1, 0.9])
def test_the_most_photons_keep_their_digits(efficiency):
    experiment = Experiment(
        ref.haar(2), Photons((50, 50)), efficiency=efficiency, detectors=[0] if efficiency < 1 else None
    )
    assert experiment.probability_function()(ref.haar(2)) == pytest.approx(
        experiment.distribution().probabilities, abs=1e-13
    )
    with pytest.raises(sfsun.SizeError, match="up to 100 photons"):
        Experiment(ref.haar(2), Photons((50, 51))).probability_function()


def splitter(angle):
    return expm(1j * angle * np.array([[0, 1], [1, 0]]))


def test_rare_outcomes_keep_their_digits():
    angles = np.pi / 4 + np.array([0.3, 1e-3, 1e-6, 1e-7])
    f = Experiment(np.eye(2), Photons((1, 1)), efficiency=1e-3).probability_function([(1, 1)], by_sector=True)
    found = f([splitter(angle) for angle in angles], np.ones((2, 2)))
    assert found[:, 0, 0] == pytest.approx(1e-6 * np.cos(2 * angles) ** 2, rel=1e-7, abs=0)
    dip = Experiment(np.eye(2), Photons((1, 1), delays=[0, 1e-6], bandwidth=1)).probability_function([(1, 1)])
    assert dip(ref.SPLITTER) == pytest.approx([0.5e-12], rel=1e-7, abs=0)


@pytest.mark.parametrize("outcomes", [None, [(1, 1, 1, 0), (1, 1, 0, 1)]])
def test_a_herald_that_interference_all_but_forbids(outcomes):
    """The third photon meets no other, so it is split 0.36 to 0.64 whatever happens to the first two."""
    matrices = np.zeros((3, 4, 4), complex)
    matrices[:, :2, :2] = [splitter(np.pi / 4 + offset) for offset in (0.1, 1e-7, 0)]
    matrices[2, :2, :2], matrices[:, 2:, 2:] = ref.SPLITTER, [[0.6, 0.8], [0.8, -0.6]]
    photons = Photons((1, 1, 1, 0), states=[[1, 0], [1, 0], [0.6, 0.8]])
    f = Experiment(np.eye(4), photons, herald={0: 1, 1: 1}).probability_function(outcomes)
    assert f(matrices[:2]) == pytest.approx(np.array([[0.36, 0.64]] * 2), abs=1e-9)
    with pytest.raises(SfsunError, match=r"At \[2\] in the stack: .* never happens"):
        f(matrices)
    with pytest.raises(SfsunError, match=r"At \[1\] in the stack: .* has no digits"):
        f.gradient(matrices, [1, 0])


def test_loss_alone_costs_no_digits():
    lab = Experiment(ref.haar(4), THREE, efficiency=1e-7, postselect=3)
    expected = Experiment(ref.haar(4, 1), THREE).distribution().probabilities
    f, lossless = lab.probability_function(), Experiment(ref.haar(4), THREE, postselect=3).probability_function()
    assert f(ref.haar(4, 1)) == pytest.approx(expected, abs=1e-14)
    assert f.gradient(ref.haar(4, 1), expected) == pytest.approx(lossless.gradient(ref.haar(4, 1), expected), abs=1e-13)


def spoiled(array, place, value):
    stack = np.broadcast_to(array, (5, 7, *array.shape)).copy()
    stack[place] = value
    return stack


@pytest.mark.parametrize(
    ("U", "gram", "words"),
    [
        (spoiled(ref.haar(4), (3, 2, 1, 3), np.nan), None, r"At \[3, 2\] in the stack: U must be finite.*\[1, 3\]"),
        (spoiled(ref.haar(4), (4, 6), 1.011 * ref.haar(4)), None, r"At \[4, 6\] in the stack: U has gain.* 1.011"),
        (spoiled(ref.haar(4), (0, 1, 0, 0), 1e200), None, r"At \[0, 1\] in the stack: U has gain"),
        (np.full((4, 4), 0.4), None, r"^U has gain"),
        (np.eye(4), spoiled(THREE.gram, (1, 1, 0, 1), 0.9j), r"At \[1, 1\] in the stack: gram must be Hermitian"),
        (np.eye(4), spoiled(THREE.gram, (2, 0, 1, 1), 1.02), r"At \[2, 0\] .* 1 on its diagonal"),
        (np.eye(4), 1.6 * np.eye(3) - 0.6, "positive"),
        (np.eye(4), spoiled(THREE.gram, (2, 0, 1, 1), np.inf), r"At \[2, 0\] in the stack: gram must be finite"),
        (np.eye(3), None, r"U must have shape \(..., 4, 4\)"),
        (np.eye(4), np.eye(4), r"gram must have shape \(..., 3, 3\)"),
        (np.zeros((2, 4, 4)), np.ones((5, 3, 3)), "do not broadcast"),
        (np.full((4, 4), "a"), None, "numbers"),
        (np.broadcast_to(np.eye(4), (10**12, 4, 4)), None, "in parts"),
    ],
)
def test_bad_input_is_named(U, gram, words):
    f = Experiment(ref.haar(4), THREE).probability_function()
    for call in (lambda: f(U, gram), lambda: f.gradient(U, 1, gram)):
        with pytest.raises(SfsunError, match=words):
            call()


def test_what_cannot_be_done_is_refused_by_name():
    def function(light, *arguments, **detectors):
        return Experiment(np.eye(2), light, **detectors).probability_function(*arguments)

    for call, words in [
        (lambda: function(Photons((1, 1))).gradient(np.eye(2), [1, 2]), "weights must broadcast"),
        (lambda: function(Photons((1, 1))).gradient(np.eye(2), [1j, 0, 0]), "weights must be real"),
        (lambda: function(Photons((1, 1))).gradient(np.eye(2), np.array([np.nan, 0, 0])), "weights, .* must be finite"),
        (lambda: function(BosonState({(2, 0): 1, (0, 2): 1}))(np.eye(2), np.eye(2)), "superposition"),
        (lambda: function(Photons((1, 1), g2=0.1, g2_distinguishable=False))(np.eye(2), np.eye(2)), "g2_disting"),
        (lambda: function(Photons((1, 1)), [(2, 0)], threshold=True), "threshold"),
        (lambda: function(Photons((1, 1)), [(1, 1, 0)]), "each of the 2 detectors"),
        (lambda: function(Photons((1, 1)), None, "yes"), "by_sector"),
    ]:
        with pytest.raises(SfsunError, match=words):
            call()


def test_the_memory_beyond_the_result_does_not_grow_with_the_stack():
    f = Experiment(ref.haar(4), THREE).probability_function([(1, 1, 1, 0)])

    def extra(count):
        stack = np.broadcast_to(ref.haar(4).astype(np.complex64), (count, 2, 4, 4))
        tracemalloc.start()
        result = f(stack, THREE.gram)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - result.nbytes

    extra(1)
    assert extra(400_000) < 1.2 * extra(40_000)


def test_the_rounding_of_single_precision_is_no_loss():
    heralded = Experiment(np.eye(2), Photons((1, 1)), herald={0: 1}).probability_function()
    for angle in np.pi / 4 + np.array([3e-3, 1e-3, 1e-4, 1e-6]):
        splitter = np.array([[np.cos(angle), 1j * np.sin(angle)], [1j * np.sin(angle), np.cos(angle)]], np.complex64)
        assert heralded(splitter) == pytest.approx([1], abs=1e-9)
    lossy = Experiment(0.9 * np.eye(4), THREE).probability_function()
    assert lossy(np.array([ref.haar(4, seed) for seed in range(50)], np.complex64)).min() >= 0


@pytest.mark.parametrize(
    ("rows", "options"), [(4, {"detectors": [0, 1, 2]}), (3, {}), (4, {"efficiency": [1, 1, 1, 0.5]})]
)
def test_an_identity_stands_for_any_circuit(rows, options):
    f = Experiment(np.eye(4)[:rows], THREE, **options).probability_function()
    assert f(ref.haar(4)[:rows]).sum() == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("options", [{"herald": {0: 4}}, {"postselect": 2}])
def test_a_selection_that_leaves_no_outcome_is_refused(options):
    with pytest.raises(SfsunError, match="No outcome passes"):
        Experiment(ref.haar(4), THREE, **options).probability_function()
