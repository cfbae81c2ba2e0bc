"""The state that heralds leave: known values, explicit wavefunctions, accuracy and refusals."""

import math
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

import sfsun
from sfsun import Experiment, Photons, SfsunError, SizeError
from tests import references as ref
from tests import states
from tests.emitters import emitted_cases

TRITTER = np.exp(2j * np.pi * np.outer(range(3), range(3)) / 3) / np.sqrt(3)
SPLITTER = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
BELL = np.array([1, 0, 0, 1]) / np.sqrt(2)
PAIRS = [(1, 2), (3, 4)]


def cnot_on_plus_and_zero():
    third = np.array([[1, np.sqrt(2)], [np.sqrt(2), -1]]) / np.sqrt(3)
    on_target, on_control = block_diag(np.eye(3), SPLITTER, 1), block_diag(1, SPLITTER, np.eye(3))
    return on_target @ block_diag(-third, -third, third) @ on_target @ on_control


@pytest.mark.parametrize("visibility", [0, 0.5, 0.93, 1])
def test_the_fidelity_of_the_post_selected_cnot(visibility):
    state = Experiment(cnot_on_plus_and_zero(), Photons((0, 1, 0, 1, 0, 0), visibility=visibility)).output_state()
    assert BELL @ state.qubits(PAIRS) @ BELL == pytest.approx((1 + visibility) / (4 - 2 * visibility), abs=1e-12)
    assert state.probability_of_one(PAIRS) == pytest.approx((2 - visibility) / 9)


def test_a_tritter_distils_a_photon():
    mixed = [np.diag(0.9 * np.eye(4)[0] + 0.1 * np.eye(4)[i + 1]) for i in range(3)]
    for photons in Photons((1, 1, 1), states=mixed), Photons((1, 1, 1), overlap=0.9):
        experiment = Experiment(TRITTER, photons, herald={1: 1, 2: 1})
        assert experiment.success_probability() == pytest.approx(0.2762222222, abs=1e-10)
        assert 1 - experiment.output_state().internal(0)[0, 0] == pytest.approx(0.0478680611, abs=1e-10)


def assert_agrees(state, kets, pairs, mode, size):
    """The irreps are checked by tr ρ X^⊗k = Σ tr ρ_λ D_λ(X), which for random X leaves them no freedom."""
    modes, found = list(state.modes), state.density_matrices()
    assert sum(rho.trace() for rho in found.values()) == pytest.approx(1)
    x = ref.gaussian(len(modes), len(modes), seed=5) / 2
    for photons in range(4):
        expected = np.trace(states.first_quantised(kets, modes, photons) @ reduce(np.kron, [x] * photons, np.eye(1)))
        irreps = {parts: sfsun.Irrep(partition=parts or (0,), n=len(modes)) for parts in found if sum(parts) == photons}
        ours = sum(np.trace(found[parts] @ sfsun.d_matrix(irrep, x)) for parts, irrep in irreps.items())
        assert ours == pytest.approx(expected, abs=1e-10)
    for groups, method, expected in (
        (pairs, lambda: state.qubits(pairs), states.qubits(kets, pairs)),
        ([mode], lambda: state.internal(mode), states.internal(kets, mode, size)),
    ):
        chance = expected.trace().real
        assert state.probability_of_one(groups) == pytest.approx(chance, rel=1e-8, abs=1e-20)
        if chance < 1e-20:
            with pytest.raises(SfsunError, match="never happens"):
                method()
        else:
            rho = method()
            assert np.abs(np.pad(rho, (0, len(expected) - len(rho))) - expected / chance).max() < 1e-10


def likeness(kind, n, seed):
    """The keywords, and each photon's ensemble in the documented basis."""
    if kind == "overlap":
        return {"overlap": 0.7}, np.column_stack([[0.7**0.5] * n, 0.3**0.5 * np.eye(n)])[:, None]
    if kind == "states":
        vectors = np.pad(ref.unit_vectors(n, 2, seed), ((0, 0), (1, 0)))
        return {"states": vectors}, vectors[:, None]
    if kind == "mixed":
        matrices = [np.pad(ref.density_matrix(2, seed + i), (1, 0)) for i in range(n)]
        pairs = map(np.linalg.eigh, matrices)
        return {"states": matrices}, [(vectors[:, 1:] * np.sqrt(values[1:])).T for values, vectors in pairs]
    times = np.array([0.3, -0.5, 1.0])[:n]
    gram = ref.random_gram(n, seed=seed) if kind == "gram" else np.exp(-2 * np.subtract.outer(times, times) ** 2)
    keywords = {"gram": gram} if kind == "gram" else {"delays": times, "bandwidth": 2}
    return keywords, np.linalg.cholesky(gram).conj()[:, None]


@settings(max_examples=16, deadline=None, derandomize=True, phases=["generate"])
@given(
    kind=st.sampled_from(["overlap", "states", "mixed", "gram", "delays"]),
    occupations=st.sampled_from([(1, 1, 1), (2, 0, 1), (1, 0, 1), (0, 2, 0)]),
    emitter=st.sampled_from(["perfect", "dim", "alone", "common"]),
    herald=st.sampled_from([(1, 0, None), (1, 0, 1), (1, 0.2, 1), (2, 0.1, None), (0, 0.1, 3), (2, 0.3, 3), (1, 0, 2)]),
    outputs=st.sampled_from([3, 4, 5]),
    lossy=st.booleans(),
    seed=st.integers(0, 100),
)
def test_random_combinations_against_explicit_kets(kind, occupations, emitter, herald, outputs, lossy, seed):
    n, inputs = sum(occupations), np.repeat(range(3), occupations)
    if emitter == "common":
        kind = "overlap"
    keywords, ensembles = likeness(kind, n, seed)
    brightness = np.array([1, 1, 1] if emitter == "perfect" else [0.9, 0.6, 1])[:n]
    g2 = np.array([0.3, 0, 0] if n == 3 else [0.3, 0.2]) * (emitter in ("alone", "common"))
    photons = Photons(occupations, **keywords, brightness=brightness, g2=g2, g2_distinguishable=emitter != "common")
    circuit, efficiency = ref.haar(outputs, seed)[:, :3], np.ones(outputs)
    if lossy:
        circuit, efficiency[:2] = circuit * [1, 1, 0.8], 0.7
    shown, dark, pixels = herald
    experiment = Experiment(circuit, photons, efficiency=efficiency, herald={1: shown}, dark_counts=dark, pixels=pixels)

    cases = list(emitted_cases(inputs, ensembles, brightness, g2, 0.7 if emitter == "common" else None))
    if emitter == "common":  # a first photon that is alone is on its own axis
        for _, pure in cases:
            pure[:] = [[(mode, v[: n + 1] + np.pad(v[n + 1 :], (1, 0))) for mode, v in each] for each in pure]
    kets = states.heralded(states.kets_of_cases(np.sqrt(efficiency)[:, None] * circuit, cases), {1: herald})
    pairs = [(4, 0), (2, 3)] if outputs == 5 else [(2, 0)]
    assert_agrees(experiment.output_state(), kets, pairs, mode=2, size=len(ensembles[0][0]) + n)


@pytest.mark.parametrize("seed", range(3))
def test_superpositions_against_explicit_kets(seed):
    """Of places, species and photon numbers, with a species that no photon has."""
    random = np.random.default_rng(seed)
    keys = [random.multinomial(photons, np.tile([1, 0, 1], 3) / 6) for photons in (3, 3, 3, 3, 3, 2, 2, 0)]
    state = sfsun.BosonState({tuple(map(tuple, key.reshape(3, 3))): complex(*random.normal(size=2)) for key in keys})
    circuit = ref.lossy(4, 3, seed)
    experiment = Experiment(circuit, state, herald={0: 1}, threshold=True, dark_counts=0.1)
    kets = states.heralded(states.kets_of_amplitudes(circuit, state.amplitudes), {0: (1, 0.1, 1)})
    assert_agrees(experiment.output_state(), kets, [(3, 1)], mode=2, size=3)


def test_equal_emitters_of_a_mixed_state_in_one_input():
    circuit, matrices = ref.lossy(3, 2, 1), [ref.density_matrix(2, seed) for seed in (1, 2)]
    ensembles = [(vectors * np.sqrt(values)).T for values, vectors in map(np.linalg.eigh, matrices)]
    experiment = Experiment(circuit, Photons((2, 1), states=matrices, brightness=0.7), herald={1: 1})
    cases = emitted_cases([0, 0, 1], [ensembles[0], *ensembles], 0.7, 0)
    kets = states.heralded(states.kets_of_cases(circuit, cases), {1: (1, 0, None)})
    assert_agrees(experiment.output_state(), kets, [(0, 2)], mode=0, size=2)


def test_several_heralds_of_different_kinds():
    circuit, vectors = ref.lossy(5, 3, 2), ref.unit_vectors(4, 2, 3)
    heralds = {0: (1, 0.1, 1), 2: (2, 0.2, 4), 3: (1, 0, None)}
    experiment = Experiment(
        circuit,
        Photons((2, 1, 1), states=vectors),
        herald={0: 1, 2: 2, 3: 1},
        dark_counts=[0.1, 0, 0.2, 0, 0],
        pixels=[1, None, 4, None, None],
    )
    cases = emitted_cases([0, 0, 1, 2], vectors[:, None], 1, 0)
    kets = states.heralded(states.kets_of_cases(circuit, cases), heralds)
    assert_agrees(experiment.output_state(), kets, [(1, 4)], mode=4, size=2)


def diagonal(state):
    """{counts: probability}"""
    found = {}
    for parts, rho in state.density_matrices().items():
        for basis_state, value in zip(sfsun.Irrep(partition=parts or (0,), n=len(state.modes)).states, rho.diagonal()):
            found[basis_state.occupations] = found.get(basis_state.occupations, 0) + value.real
    return found


@pytest.mark.parametrize("postselect", [None, 2, lambda counts: counts[0] != 1 and sum(counts) > 1])
@pytest.mark.parametrize("detectors", [[0, 1, 2, 3], [3, 1, 0]])
def test_the_diagonal_is_the_distribution(detectors, postselect):
    photons = Photons((1, 1, 1, 0), gram=ref.random_gram(3), brightness=0.8, g2=0.1)
    experiment = Experiment(
        ref.haar(4), photons, efficiency=[0.9, 0.8, 0.7, 0.6], herald={1: 1}, detectors=detectors, postselect=postselect
    )
    state, listed = experiment.output_state(), experiment.distribution()
    assert state.modes == tuple(mode for mode in detectors if mode != 1)
    assert ref.distance(diagonal(state), {(key[0], *key[2:]): value for key, value in listed.items()}) < 1e-12
    first, last = state.modes[0], state.modes[-1]
    joint = [sum(p for key, p in listed.items() if (key[0], key[-1]) == counts) for counts in ((1, 0), (0, 1))]
    assert state.probability_of_one([(first, last)]) == pytest.approx(sum(joint))
    assert state.qubits([(first, last)]).diagonal() * sum(joint) == pytest.approx(joint)


def test_without_heralds_a_circuit_acts_by_its_d_matrices():
    photons, circuit = Photons((2, 1, 1), gram=ref.random_gram(4, seed=1)), ref.haar(3, 1)
    before, after = photons.density_matrices(), Experiment(circuit, photons).output_state().density_matrices()
    assert list(before) == list(after)
    for parts, rho in before.items():
        d = sfsun.d_matrix(sfsun.Irrep(partition=parts, n=3), circuit)
        assert np.abs(d @ rho @ d.conj().T - after[parts]).max() < 1e-12
    assert list(Experiment(circuit, Photons((2, 1, 1))).output_state().density_matrices()) == [(4,)]


def test_many_photons_in_few_modes_keep_their_digits():
    experiment = Experiment(ref.haar(2), Photons((25, 25)), efficiency=[0.9, 1], herald={0: 16})
    expected = {key[1:]: value for key, value in experiment.distribution().items()}
    found = {(sum(parts),): rho.item().real for parts, rho in experiment.output_state().density_matrices().items()}
    assert ref.distance(found, expected) < 1e-10


def test_many_dim_emitters_in_one_input_are_a_loss():
    dim, lossy = Photons((25, 1), brightness=[0.6, 1]), Photons((25, 1))
    found, expected = (
        diagonal(Experiment(ref.haar(2) * factors, photons, herald={0: 3}).output_state())
        for photons, factors in ((dim, 1), (lossy, [0.6**0.5, 1]))
    )
    assert ref.distance(found, expected) < 1e-10


def test_a_fusion_of_six_emitters():
    """Two fusions that swap the |1⟩ rails join three photons in |+⟩ into a GHZ state; twice, side by side."""
    plus = block_diag(*[SPLITTER] * 3)
    circuit = block_diag(*[plus[[0, 3, 2, 5, 4, 1]]] * 2)
    state = Experiment(circuit, Photons((1, 0) * 6, overlap=0.9, brightness=0.5)).output_state()
    ghz = np.zeros((8, 8))
    ghz[::7, ::7] = [[1, 0.9**3], [0.9**3, 1]]
    assert np.abs(state.qubits(np.arange(12).reshape(6, 2)) - np.kron(ghz, ghz) / 4).max() < 1e-12


def test_the_bases_of_nearly_equal_photons():
    """A photon that adds nothing opens no axis, and one that adds little opens the right one."""

    def last(**keywords):
        return Experiment(np.eye(3), Photons((1, 1, 1), **keywords)).output_state().internal(2).diagonal().real

    assert last(gram=[[1, 1, 0.6], [1, 1, 0.6], [0.6, 0.6, 1]]) == pytest.approx([0.36, 0, 0.64], abs=1e-12)
    assert last(delays=[0, 1e-10, 1], bandwidth=1) == pytest.approx([1 / math.e, 1 / math.e, 1 - 2 / math.e])


def test_a_single_emitter_has_its_overlap_with_the_common_state():
    photons = Photons((1,), overlap=0.6, g2=0.5, g2_distinguishable=False)  # always two photons
    assert Experiment([[0.5]], photons).output_state().internal(0).diagonal() == pytest.approx([0.8, 0.2])


def test_heralds_that_are_rare_by_weak_paths_keep_their_digits():
    photons, circuit = Photons((1, 1, 1), gram=ref.random_gram(3)), ref.haar(4)[:, :3]
    strong, weak = (
        Experiment(circuit, photons, herald={0: 1, 1: 1}, efficiency=[eta, eta, 1, 1]).output_state().qubits([(2, 3)])
        for eta in (1, 1e-80)
    )
    assert np.abs(strong - weak).max() < 1e-12


@pytest.mark.parametrize("defect", [1e-3, 1e-5, 1e-7, 1e-10, 1e-13, 0])
def test_heralds_that_are_rare_by_cancellation_are_right_or_refused(defect):
    """A coincidence behind a balanced splitter leaves the singlet, whatever the overlap."""
    photons = Photons((1, 1), overlap=1 - defect)
    state = Experiment(SPLITTER, photons, herald={0: 1}).output_state()
    if defect < 1e-6:
        with pytest.raises(SfsunError, match="floats lose"):
            state.internal(1)
    else:
        vectors = np.column_stack([[(1 - defect) ** 0.5] * 2, defect**0.5 * np.eye(2)])
        assert np.abs(state.internal(1) - np.linalg.pinv(vectors) @ vectors / 2).max() < 1e-9


def test_a_rounded_zero_heralds_nothing():
    swap = [[np.cos(np.pi / 2), -1], [1, np.cos(np.pi / 2)]]
    with pytest.raises(SfsunError, match="never happens"):
        Experiment(swap, Photons((1, 0)), herald={0: 1}).output_state().density_matrices()


def test_no_photons_leave_the_vacuum():
    for photons in Photons((0, 0)), sfsun.BosonState({(0, 0): 1}), Photons((1, 0), brightness=0):
        state = Experiment(SPLITTER, photons, herald={0: 1}, dark_counts=0.1).output_state()
        assert {parts: rho.item() for parts, rho in state.density_matrices().items()} == {(): 1}
        with pytest.raises(SfsunError, match="never happens"):
            state.internal(1)


@pytest.mark.parametrize(
    ("keywords", "call", "message"),
    [
        ({"detectors": [(0, 1), 2]}, repr, "detectors=.* bin"),
        ({"detectors": [0], "herald": {0: 1}}, repr, "none holds"),
        ({"postselect": 2, "pixels": 3}, repr, "postselect"),
        ({"postselect": 2, "dark_counts": 0.1}, repr, "postselect"),
        ({"herald": {0: 1}}, lambda state: state.qubits([(0, 1)]), "pairs names mode 0"),
        ({}, lambda state: state.qubits([0, 1]), "pairs must list pairs"),
        ({}, lambda state: state.qubits([(0, 1), (1, 2)]), "at most once"),
        ({}, lambda state: state.qubits([]), "pairs must name"),
        ({}, lambda state: state.internal(3), "mode names mode 3"),
        ({}, lambda state: state.internal([0]), "mode must be a whole number"),
        ({"postselect": 0}, lambda state: state.internal(0), "never happens"),
        ({"postselect": 7}, lambda state: state.density_matrices(), "never happens"),
        ({"herald": {0: 10**12}}, lambda state: state.density_matrices(), "never happens"),
        ({"herald": {0: 2, 1: 1}}, lambda state: state.density_matrices(), "never happens"),
    ],
)
def test_refusals(keywords, call, message):
    with pytest.raises(SfsunError, match=message):
        call(Experiment(TRITTER, Photons((1, 1, 1)), **keywords).output_state())


@pytest.mark.parametrize(
    ("photons", "call"),
    [
        (Photons((1,) * 10 + (0,) * 30, overlap=0.9), lambda state: state.density_matrices()),
        (Photons((1,) * 40, overlap=0.9, g2=0.01), lambda state: state.internal(0)),
        (Photons((1,) * 40), lambda state: state.qubits(np.arange(40).reshape(20, 2))),
        (Photons((40,) + (0,) * 39, overlap=0.9), lambda state: state.internal(0)),
        (Photons((25,) * 40, delays=range(1000), bandwidth=1), lambda state: state.internal(0)),
        (Photons((40,) + (0,) * 39, g2=0.01), lambda state: state.internal(0)),
    ],
)
def test_large_jobs_are_refused_at_once(photons, call):
    with pytest.raises(SizeError):
        call(Experiment(ref.haar(40), photons).output_state())


@pytest.mark.parametrize("postselect", [2, lambda clicks: clicks[1] + clicks[2] == clicks[3] + clicks[4] == 1])
def test_the_cnot_behind_coincidences_of_clicks(postselect):
    photons = Photons((0, 1, 0, 1, 0, 0), visibility=0.93)
    state = Experiment(cnot_on_plus_and_zero(), photons, threshold=True, postselect=postselect).output_state()
    assert BELL @ state.qubits(PAIRS) @ BELL == pytest.approx(1.93 / (4 - 2 * 0.93), abs=1e-12)


def test_coincidences_of_clicks_keep_the_photon_numbers_that_give_them():
    """Two of three detectors click, so one of them may have seen two photons."""
    U, photons = ref.haar(3), Photons((1, 1, 1), gram=ref.random_gram(3))
    state = Experiment(U, photons, efficiency=0.8, threshold=True, postselect=2).output_state()
    counted = Experiment(U, photons, efficiency=0.8).distribution()
    kept = {outcome: p for outcome, p in counted.items() if np.count_nonzero(outcome) == 2}
    assert ref.distance(diagonal(state), {outcome: p / sum(kept.values()) for outcome, p in kept.items()}) < 1e-12

    others = [outcome for outcome in kept if outcome[0] == 1]
    given = (Experiment(U, photons, efficiency=0.8, herald={1: b, 2: c}).output_state() for _, b, c in others)
    mixed = sum(kept[outcome] * each.internal(0) for outcome, each in zip(others, given))
    np.testing.assert_allclose(state.internal(0), mixed / mixed.trace(), atol=1e-12)
