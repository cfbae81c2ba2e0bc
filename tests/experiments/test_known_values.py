import itertools
import math
from fractions import Fraction

import numpy as np
import perceval as pcvl
import pytest
import sympy

import sfsun
from sfsun import BosonState, Experiment, Irrep, Photons
from sfsun.plugin import sf
from tests import references as ref


@pytest.mark.parametrize("method", ["permutations", "dfunctions"])
def test_the_tritter_and_the_triad_phase(method):
    S = ref.random_gram(3, seed=4)
    triad, Q = S[0, 1] * S[1, 2] * S[2, 0], abs(S[0, 1]) ** 2 + abs(S[1, 2]) ** 2 + abs(S[0, 2]) ** 2
    r, phi, photons = abs(triad), np.angle(triad), Photons((1, 1, 1), gram=S)
    found = Experiment(ref.TRITTER, photons).decompose(method=method)
    assert [found.total[outcome] for outcome in ((1, 1, 1), (3, 0, 0), (1, 2, 0), (2, 1, 0))] == pytest.approx(
        [
            (2 - Q + 4 * triad.real) / 9,
            (1 + Q + 2 * triad.real) / 27,
            (1 - 2 * r * np.cos(phi + np.pi / 3)) / 9,
            (1 - 2 * r * np.cos(phi - np.pi / 3)) / 9,
        ]
    )
    weights = {
        (3,): (1 + Q + 2 * triad.real) / 6,
        (2, 1): (2 - 2 * triad.real) / 3,
        (1, 1, 1): (1 - Q + 2 * triad.real) / 6,
    }
    assert found.weights == pytest.approx(weights) and photons.sector_weights() == pytest.approx(weights)
    assert found[2, 1][1, 1, 1] == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("method", ["permutations", "dfunctions"])
@pytest.mark.parametrize("z", [0, 0.3, 2 / 3, 1])
def test_the_four_photon_dip(z, method):
    photons = Photons((2, 2), gram=[[1, z**0.5], [z**0.5, 1]])
    found = Experiment(ref.SPLITTER, photons).decompose(method=method).total
    expected = [3 / 8 - z / 2 + 3 * z**2 / 8, (1 - z**2) / 4, (1 + 4 * z + z**2) / 16]
    assert [found[2, 2], found[3, 1], found[4, 0]] == pytest.approx(expected)


@pytest.mark.parametrize("method", ["permutations", "dfunctions"])
def test_seven_photons_that_bunch_more_when_partly_distinguishable(method):
    M = np.array([[2**0.5, 0, 1, 1, 1, 1, 1], [0, 2**0.5, *np.exp(2j * np.pi * np.arange(5) / 5)]]) / 2**0.5
    gram = M.conj().T @ M
    for S, expected in ((None, 0.00699417031), (gram.conj(), 0.00751023322), (gram, 0.00180318453)):
        experiment = Experiment((2 / 7) ** 0.5 * M, Photons((1,) * 7, gram=S), detectors=[(0, 1)])
        assert experiment.probability([7]) == pytest.approx(expected, abs=1e-11)
        assert sum(experiment.sectors([7], method=method).values()) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("method", ["permutations", "dfunctions"])
def test_fourier_suppression(method):
    fourier = np.fft.fft(np.eye(5), norm="ortho")
    found = Experiment(fourier, Photons((1,) * 5)).decompose(method=method).total
    forbidden = found.outcomes @ range(5) % 5 != 0
    assert 0 <= found.probabilities.min() <= found.probabilities[forbidden].max() < 1e-16
    assert found.probabilities.sum() == pytest.approx(1)


def test_delays_follow_the_gaussian_spectrum():
    frequencies = np.linspace(-20, 20, 400)
    packets = np.exp(-(frequencies**2) / (4 * 1.7**2) + 1j * np.outer([0, 0.3, -0.5], frequencies))
    np.testing.assert_allclose(
        Photons((1, 1, 1), delays=[0, 0.3, -0.5], bandwidth=1.7).gram,
        Photons((1, 1, 1), states=packets).gram,
        atol=1e-12,
    )


def each_way(experiment):
    return [experiment.distribution(), *(experiment.decompose(method=m).total for m in ("permutations", "dfunctions"))]


def test_against_perceval_with_loss():
    U = ref.haar(5)
    processor = pcvl.Processor(
        "SLOS", pcvl.Unitary(pcvl.Matrix(U)), noise=pcvl.NoiseModel(indistinguishability=0.7, transmittance=0.8)
    )
    processor.with_input(pcvl.BasicState([1, 1, 0, 1, 1]))
    processor.min_detected_photons_filter(0)
    theirs = {tuple(state): p for state, p in processor.probs(precision=0)["results"].items()}
    experiment = Experiment(U, Photons((1, 1, 0, 1, 1), visibility=0.7), efficiency=0.8)
    for ours in each_way(experiment):
        assert ref.distance(ours, theirs) < 1e-13


def test_against_sf_with_explicit_internal_modes():
    U, vectors = ref.haar(2, 5), ref.unit_vectors(3, 2)
    ket = np.zeros((4,) * 4, complex)
    for species in itertools.product(range(2), repeat=3):
        counts = np.bincount([species[0], species[1], 2 + species[2]], minlength=4)
        ket[tuple(counts)] += vectors[range(3), species].prod() * math.sqrt(math.prod(map(math.factorial, counts)))
    program = sf.Program(4)
    with program.context as q:
        sf.ops.Ket(ket / np.linalg.norm(ket)) | q
        sf.ops.Interferometer(np.kron(U, np.eye(2))) | q
    theirs = np.zeros(7)
    for counts, p in np.ndenumerate(
        sf.Engine("fock", backend_options={"cutoff_dim": 4}).run(program).state.all_fock_probs()
    ):
        theirs[counts[0] + counts[1]] += p
    for ours in each_way(Experiment(U, Photons((2, 1), states=vectors))):
        np.testing.assert_allclose(ours.probabilities, theirs[3::-1], atol=1e-13)


@pytest.mark.parametrize(
    "photons",
    [
        Photons((1, 0, 2, 1), gram=ref.random_gram(4)),
        Photons((0, 1, 1, 1), states=[ref.density_matrix(3, k) for k in range(3)]),
    ],
)
def test_density_matrices_evolved_by_d_matrix_give_the_sectors(photons):
    U = ref.haar(4)
    expected = Experiment(U, photons).decompose(method="permutations")
    assert {parts: np.trace(rho) for parts, rho in photons.density_matrices().items()} == pytest.approx(
        photons.sector_weights()
    )
    for parts, rho in photons.density_matrices().items():
        irrep, found = Irrep(partition=parts, n=4), {}
        D = sfsun.d_matrix(irrep, U)
        for state, p in zip(irrep.states, np.diag(D @ rho @ D.conj().T).real):
            found[state.occupations] = found.get(state.occupations, 0) + p
        assert ref.distance(found, expected[parts]) < 1e-14


def test_a_canonical_state_gives_squared_d_functions():
    irrep, U = Irrep(partition=(3, 2, 1, 0, 0)), ref.haar(5)
    state, outcome = irrep.states_with((2, 1, 1, 1, 1))[3], (1, 1, 0, 2, 2)
    expected = (np.abs(sfsun.d_block(irrep.states_with(outcome), [state], U)) ** 2).sum()
    found = Experiment(U, state).decompose(method="permutations")
    assert found[3, 2, 1][outcome] == pytest.approx(expected) and found.weights[3, 2, 1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("occupations", "outcome"),
    [((1, 1, 1), (0, 2, 1)), ((2, 1, 1), (1, 1, 2)), ((1, 1, 0), (0, 1, 0)), ((1, 0, 0), (1, 1, 0))],
)
def test_symbolic_rates_evaluate_to_the_numbers(occupations, outcome):
    T, S = ref.lossy(3, 3), ref.random_gram(sum(occupations))
    values = {
        sympy.Symbol(f"{letter}_{i}_{j}"): sympy.sympify(x)
        for letter, A in (("T", T), ("S", S))
        for (i, j), x in np.ndenumerate(A)
    }
    formulas = sfsun.symbolic_sectors(occupations, outcome)
    found = {
        parts: sympy.lambdify(list(values), formula, "numpy")(*map(complex, values.values()))
        for parts, formula in formulas.items()
    }
    assert ref.distance(found, Experiment(T, Photons(occupations, gram=S)).sectors(outcome)) < 1e-14


def twin_fock(n):
    """The probabilities of |n, n⟩ behind a balanced splitter."""
    return [
        0 if k % 2 else float(Fraction(math.comb(k, k // 2) * math.comb(2 * n - k, n - k // 2), 4**n))
        for k in range(2 * n + 1)
    ]


def test_many_photons_in_few_modes():
    identical = Experiment(ref.SPLITTER, Photons((200, 200)))
    np.testing.assert_allclose(identical.distribution().probabilities, twin_fock(200), atol=1e-13)
    assert identical.probability((200, 200)) == pytest.approx(twin_fock(200)[200], rel=1e-11)
    assert Experiment(ref.SPLITTER, Photons((10, 10))).probability((10, 10)) == pytest.approx(
        twin_fock(10)[10], abs=1e-15
    )
    # The second beam is k photons like the first, with binomial chances, and 30 − k classical ones.
    pair = Experiment(ref.SPLITTER, Photons((30, 30), gram=[[1, 0.8], [0.8, 1]]))
    expected = sum(
        math.comb(30, k)
        * 0.64**k
        * 0.36 ** (30 - k)
        * np.convolve(
            Experiment(ref.SPLITTER, Photons((30, k))).distribution().probabilities,
            [math.comb(30 - k, j) / 2 ** (30 - k) for j in range(31 - k)],
        )
        for k in range(31)
    )
    np.testing.assert_allclose(pair.distribution().probabilities, expected, atol=1e-13)
    np.testing.assert_allclose(pair.decompose().total.probabilities, expected, atol=1e-13)
    assert pair.probability((30, 30)) == pytest.approx(expected[30], rel=1e-10)


def test_many_photons_with_loss_or_one_overlap():
    lossy = Experiment(0.5**0.5 * ref.SPLITTER, Photons((40, 40)), detectors=[(0, 1)]).distribution()
    np.testing.assert_allclose(lossy.probabilities, [math.comb(80, k) / 2**80 for k in range(81)], atol=1e-13)
    nearly = Experiment(ref.SPLITTER, Photons((20, 20), overlap=1 - 1e-10)).distribution()
    np.testing.assert_allclose(nearly.probabilities, twin_fock(20), atol=1e-8)
    noon = Experiment(np.array([[1, 1], [1, -1]]) / 2**0.5, BosonState({(60, 0): 1, (0, 60): 1})).distribution()
    np.testing.assert_allclose(
        noon.probabilities, [(k % 2 == 0) * math.comb(60, k) / 2**59 for k in range(61)], atol=1e-13
    )


def test_one_probability_at_14_photons():
    """Two orthogonal families of identical photons in separate interferometers factorise."""
    from scipy.linalg import block_diag

    A, B, vectors = ref.haar(14, 1), ref.haar(14, 2), np.repeat(ref.unit_vectors(2, 2), 7, axis=0)
    inputs, outcome = [1] * 7 + [0] * 7, [0, 1] * 7
    expected = math.prod(abs(sfsun.core.external.thewalrus().perm(U[1::2, :7])) ** 2 for U in (A, B))
    found = Experiment(block_diag(A, B), Photons(inputs * 2, states=vectors)).probability(outcome * 2)
    assert found == pytest.approx(expected, rel=1e-8)


def test_one_outcomes_sectors_at_9_photons():
    photons = Photons([1] * 9 + [0] * 3, gram=ref.random_gram(9))
    experiment, outcome = Experiment(ref.haar(12), photons), [0, 1, 1, 1] * 3
    assert len(sectors := experiment.sectors(outcome)) == 30
    assert sum(sectors.values()) == pytest.approx(experiment.probability(outcome), rel=1e-10)
    assert experiment.success_sectors() == pytest.approx(photons.sector_weights(), abs=1e-13)


def test_sector_weights_of_many_photons():
    """Distinguishable photons give Plancherel's measure; nearly identical ones are the worst case for rounding."""
    assert Photons((1,) * 12, overlap=0).sector_weights()[11, 1] == pytest.approx(11**2 / math.factorial(12))
    weights = Photons((1,) * 14, overlap=0.99).sector_weights()
    assert weights[14,] == pytest.approx(sum(0.99**k * 0.01 ** (14 - k) / math.factorial(14 - k) for k in range(15)))
    assert sum(weights.values()) == pytest.approx(1, abs=5e-9)


def test_no_photons():
    experiment = Experiment(ref.SPLITTER, Photons((0, 0)))
    assert experiment.decompose() == {(): {(0, 0): 1}} and not experiment.sample(3).any()
    assert experiment.photons.density_matrices()[()].tolist() == [[1]]
