"""The intervals hold, are no wider than they need be, and are withheld for data that no state gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import beta, binom

from sfsun import Experiment, Photons, certify
from sfsun.analysis.certificates import witnesses
from sfsun.analysis.certificates.effects import EffectPlan
from sfsun.analysis.certificates.record import Record
from sfsun.analysis.certificates.witnesses import Events
from sfsun.counts.tally import Results
from tests import emitters
from tests import references as ref
from tests.analysis import internal_states as lab

STATES = {"pure": lab.pure, "mixed": lab.mixed, "entangled": lab.entangled}


def behind(matrix, n, **options):
    return Experiment(matrix, Photons([1] * n + [0] * (matrix.shape[1] - n)), **options)


def missed(claim, state):
    assert claim.ok, claim.diagnosis
    return [
        not low - 1e-12 <= lab.weight(state, parts) <= high + 1e-12 for parts, (low, high) in claim.intervals.items()
    ]


def widest(claim):
    return max(high - low for low, high in claim.intervals.values())


def effects_for(experiment, probabilities):
    """With the probabilities in the effects' order."""
    outcomes, values, setup = (
        np.array(list(probabilities)),
        np.array(list(probabilities.values())),
        experiment._setup,
    )
    record = Record.of(setup, Results(outcomes, values, "probabilities"), None, True)
    effects = EffectPlan(setup, setup.light.nominal, record).effects()
    return effects, np.bincount(effects.outcomes.find(outcomes), values / values.sum())


def test_the_reference_agrees_with_explicit_wavefunctions():
    vectors, matrix = ref.unit_vectors(3, 2), ref.lossy(3, 3)
    by_sector = ref.first_quantised(matrix, [ref.product_wavefunction((1, 1, 1), vectors)])
    state = [lab.product(vectors)]
    assert ref.distance(lab.photon_counts(matrix, state), ref.summed(by_sector)) < 1e-12
    assert lab.weight(state, (2, 1)) == pytest.approx(sum(by_sector[2, 1].values()))


@pytest.mark.parametrize("kind", STATES)
def test_coverage(kind):
    """At 60%, where a fault would show among few trials: all counts behind a tritter, and coincidences of clicks."""
    state, misses, p_values = STATES[kind](3), [], []
    jobs = [
        (behind(ref.TRITTER, 3), lab.photon_counts(ref.TRITTER, state)),
        (behind(ref.haar(6), 3, threshold=True), lab.coincidences(lab.photon_counts(ref.haar(6), state), 3)),
    ]
    for experiment, probabilities in jobs:
        for seed, events in enumerate([30, 300, 300, 3000, 3000, 100_000]):
            claim = certify(experiment, lab.drawn(probabilities, events, seed), confidence=0.6, significance=1e-4)
            p_values.append(claim.p_value)
            misses.append(missed(claim, state))
        assert widest(claim) < 0.06 and not claim.undetermined
        assert sum(claim.weights.values()) == pytest.approx(1)
    assert np.mean(misses, axis=0).max() <= 0.4 and np.any(misses)
    assert np.median(p_values) > 0.2


def test_the_error_rate_of_one_bound():
    """At a rate of one half, some bounds must be wrong, or they would be wider than they need be."""
    matrix, state = ref.SPLITTER * [[1], [0.8]], lab.pure(2, spread=0.6)
    effects, chances = effects_for(behind(matrix, 2), lab.photon_counts(matrix, state))
    truth, random, trials = lab.weight(state, (2,)), np.random.default_rng(0), 60
    found = [witnesses.Bounds(effects, Events(random.multinomial(2000, chances)), 0.5) for _ in range(trials)]
    wrong = sum(each.lower(effects.blocks.projectors[2,]) > truth for each in found)
    assert 0 < wrong <= binom.ppf(0.5, trials, 0.5)


@pytest.mark.parametrize(("coincidences", "events"), [(0, 1000), (3, 1000), (400, 10_000), (5000, 10_000)])
def test_a_splitter_against_the_exact_binomial_interval(coincidences, events):
    """There the weight of (1,1) is the chance of a coincidence."""
    bunched = (events - coincidences) // 2
    claim = certify(behind(ref.SPLITTER, 2), {(2, 0): bunched, (1, 1): coincidences, (0, 2): bunched})
    exact_low = beta.ppf(0.025, coincidences, events - coincidences + 1) if coincidences else 0
    exact_high = beta.ppf(0.975, coincidences + 1, events - coincidences)
    low, high = claim.intervals[1, 1]
    assert 1 < (high - low) / (exact_high - exact_low) < 2.3
    assert claim.weights[1, 1] == pytest.approx(coincidences / events, abs=1e-4)


@pytest.mark.parametrize(("matrix", "n"), [(ref.TRITTER, 3), (ref.haar(8), 4)])
def test_the_width_is_near_the_standard_error(matrix, n):
    """Of the best unbiased estimate. The normal interval has 3.9 of them, and a bet on 85% of the events needs 5.9."""
    state, events = lab.entangled(n, labels=n), 1_000_000
    probabilities = lab.photon_counts(matrix, state)
    effects, chances = effects_for(behind(matrix, n), probabilities)
    centred = effects.blocks.projectors[n,] - lab.weight(state, (n,)) * effects.blocks.identity
    scaled = np.linalg.lstsq(effects.matrix.T / np.sqrt(chances), centred)[0]
    low, high = certify(behind(matrix, n), lab.drawn(probabilities, events)).intervals[n,]
    assert 5.5 < (high - low) / (np.linalg.norm(scaled) / np.sqrt(events)) < 6.5


DETECTORS = {
    "lossy circuit": {},
    "efficiencies": {"efficiency": [0.9, 0.5, 0.7, 0.8, 0.6]},
    "clicks in the dark": {"pixels": 1, "dark_counts": [0.01, 0.02, 0, 0.05, 0.01]},
    "pixels": {"pixels": [1, 2, 3, 4, 2], "dark_counts": 0.01, "efficiency": 0.8},
    "counts in the dark": {"dark_counts": [0.05, 0, 0, 0, 0], "postselect": 3},
    "herald": {"herald": {1: 1}},
    "hidden herald": {"herald": {4: 0}, "detectors": [0, 1, 2, 3]},
    "bins": {"detectors": [(0, 4), 2, 1, 3]},
    "rule": {"postselect": lambda outcome: outcome[0] < 2 <= sum(outcome)},
}


@pytest.mark.parametrize("name", DETECTORS)
def test_exact_probabilities_give_the_weights(name):
    options, matrix, state = DETECTORS[name], ref.lossy(5, 3), lab.entangled(3)
    counts = lab.photon_counts(np.sqrt(np.reshape(options.get("efficiency", 1), (-1, 1))) * matrix, state)
    counts = lab.kept(counts, lambda row: all(row[k] == count for k, count in options.get("herald", {}).items()))
    groups = [np.atleast_1d(group) for group in options.get("detectors", range(5))]
    dark, pixels = (np.broadcast_to(options.get(key, none), 5) for key, none in (("dark_counts", 0), ("pixels", None)))
    shown = lab.kept(emitters.shown_counts(counts, groups, dark, pixels), lambda row: sum(row) < 7)
    claim = certify(behind(matrix, 3, **options), shown, tolerance=1e-12)
    assert not any(missed(claim, state)) and widest(claim) < 1e-4
    assert claim.weights == pytest.approx({parts: lab.weight(state, parts) for parts in claim.weights}, abs=1e-6)


def test_events_that_lost_photons_do_not_drown_the_rest():
    matrix, state = ref.haar(6), lab.pure(3)
    probabilities = lab.photon_counts(0.1 * matrix, state)
    counts = lab.drawn(probabilities, 10**11)
    every = certify(behind(matrix, 3, efficiency=0.01), counts)
    threefold = certify(behind(matrix, 3, postselect=3), counts)
    assert not any(missed(every, state)) and widest(every) < widest(threefold) < 0.04
    assert widest(certify(behind(matrix, 3, efficiency=0.01), probabilities, tolerance=1e-10)) < 0.1


def test_an_open_weight_gets_the_range_that_positivity_leaves():
    """A single outcome tells nothing."""
    state = lab.mixed(3)
    claim = certify(behind(ref.TRITTER, 3, threshold=True), {(1, 1, 1): 1000})
    assert set(claim.intervals.values()) == {(0, 1)} and len(claim.undetermined) == 3

    # A splitter on two of three photons shows only how often those two are antisymmetric. The third can do anything.
    matrix = np.eye(3, dtype=complex)
    matrix[:2, :2] = ref.SPLITTER
    probabilities = lab.photon_counts(matrix, state)
    odd = probabilities[1, 1, 1]
    claim = certify(behind(matrix, 3), probabilities)
    ranges = {(3,): (0, 1 - odd), (2, 1): (0, 1), (1, 1, 1): (0, odd)}
    for parts, (low, high) in claim.intervals.items():
        assert low <= ranges[parts][0] and ranges[parts][1] <= high < ranges[parts][1] + 1e-5
    assert claim.undetermined == tuple(ranges) and "do not fix" in str(claim)


def test_positivity_alone_can_close_an_interval():
    """Each pair of neighbours never leaves its splitter apart, so it is symmetric, and then all three photons are."""
    matrix = np.zeros((4, 3))
    matrix[:2, :2] = matrix[2:, 1:] = np.array([[1, 1], [1, -1]]) / 2
    probabilities = lab.photon_counts(matrix, lab.pure(3, spread=0))
    claim = certify(behind(matrix, 3), lab.drawn(probabilities, 100_000))
    assert claim.intervals[3,][0] > 0.99 and (3,) in claim.undetermined


def test_a_useless_solver_only_widens_the_intervals(monkeypatch):
    state, random = lab.entangled(3), np.random.default_rng(0)
    effects, chances = effects_for(behind(ref.haar(4), 3), lab.photon_counts(ref.haar(4), state))
    solve = witnesses.minimise
    monkeypatch.setattr(witnesses, "minimise", lambda *job, near=None: solve(*job) + 1e-3 * random.normal(size=6))
    found = witnesses.Bounds(effects, Events(random.multinomial(10**6, chances)), 1e-6)
    for parts, projector in effects.blocks.projectors.items():
        assert (
            found.lower(projector) <= lab.weight(state, parts) <= 1 - found.lower(effects.blocks.identity - projector)
        )


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.integers(2, 3), st.integers(1, 4), st.sampled_from(list(STATES)), st.integers(0, 9), st.integers(0, 999))
def test_any_circuit_and_any_number_of_events(n, outputs, kind, digits, seed):
    matrix, state = ref.lossy(outputs, n, seed), STATES[kind](n, seed)
    counts = lab.drawn(lab.photon_counts(matrix, state), 2 * 10**digits, seed)
    claim = certify(behind(matrix, n), counts, confidence=0.9999, significance=1e-4)
    assert not any(missed(claim, state))
    assert all(0 <= low <= claim.weights[parts] <= high <= 1 for parts, (low, high) in claim.intervals.items())


def test_five_entangled_photons():
    matrix, state = (
        ref.haar(7),
        [0.9 * lab.pure(5, spread=0)[0][:2, :2, :2, :2, :2] + 0.4 * lab.entangled(5, labels=2)[0]],
    )
    state[0] /= np.linalg.norm(state[0])
    claim = certify(behind(matrix, 5), lab.drawn(lab.photon_counts(matrix, state), 300_000))
    low, high = claim.intervals[5,]
    assert not any(missed(claim, state)) and high - low < 0.05


def test_six_entangled_photons():
    """Only the bound that is most asked for, as all 22 take a quarter of a minute."""
    matrix, tensor = ref.haar(7), lab.entangled(6, labels=2)[0]
    tensor = tensor + 4 * lab.projected(tensor, (6,))
    state = [tensor / np.linalg.norm(tensor)]
    effects, chances = effects_for(behind(matrix, 6), lab.photon_counts(matrix, state))
    found = witnesses.Bounds(effects, Events(np.random.default_rng(0).multinomial(10**6, chances)), 0.025)
    truth = lab.weight(state, (6,))
    assert truth - 0.04 < found.lower(effects.blocks.projectors[6,]) < truth


def nudged(matrix, size):
    generator = ref.gaussian(*matrix.shape, seed=7)
    generator = generator + generator.conj().T
    return expm(1j * size * generator / np.linalg.norm(generator, 2)) @ matrix


def other_phases(matrix):
    return np.abs(matrix) * np.exp(1j * np.angle(ref.haar(len(matrix), 5))) / 2


WRONG = {
    "another circuit": (ref.haar(6), ref.haar(6, 1), 3, 300),
    "transposed": (ref.haar(4), ref.haar(4).T, 3, 1000),
    "a little off": (ref.haar(6), nudged(ref.haar(6), 0.04), 3, 30_000),
    "fewer events than outcomes": (ref.haar(12), ref.haar(12, 1), 4, 500),
    "only the phases": (ref.haar(10) / 2, other_phases(ref.haar(10)), 3, 3000),
}


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_circuit_is_withheld(name):
    stated, true, n, events = WRONG[name]
    probabilities = lab.kept(lab.photon_counts(true, lab.pure(n)), lambda outcome: sum(outcome) == n)
    for seed in range(3):
        claim = certify(behind(stated, n), lab.drawn(probabilities, events, seed))
        assert not claim.ok and claim.p_value < 0.01 and claim.weights == claim.intervals == {}
        assert claim.diagnosis.startswith("WITHHELD: no internal state fits")
    assert not certify(behind(stated, n), probabilities).ok


@pytest.mark.parametrize("events", [30, 3000, 10**9, 10**14])
def test_identical_photons_with_suppressed_outcomes_are_not_withheld(events):
    """They lie at the edge of all states, where a fit is at its worst."""
    state = lab.pure(3, spread=0)
    claim = certify(behind(ref.TRITTER, 3), lab.drawn(lab.photon_counts(ref.TRITTER, state), events))
    assert not any(missed(claim, state)) and claim.intervals[2, 1][1] < max(20 / events, 1e-6)


def test_data_that_only_a_negative_weight_fits_are_withheld():
    """A 70:30 splitter gives coincidences in at least (0.7 − 0.3)² of the events."""
    experiment = behind(np.sqrt([[0.7, 0.3], [0.3, 0.7]]) * [[1, 1], [1, -1]], 2)
    assert certify(experiment, {(2, 0): 4200, (1, 1): 1600, (0, 2): 4200}).intervals[2,][0] > 0.97
    assert not certify(experiment, {(2, 0): 4350, (1, 1): 1300, (0, 2): 4350}).ok


def test_the_likeliest_state_is_found():
    """No state raises the likelihood if Σ (frequency / chance) E_s is nowhere above K."""
    matrix = ref.haar(5)
    effects, chances = effects_for(behind(matrix, 4), lab.photon_counts(matrix, lab.pure(4)))
    events = Events(np.random.default_rng(0).multinomial(5000, chances))
    found = witnesses.estimate(effects, events, 1e-3)
    assert effects.blocks.lowest(effects.kept - (events.frequencies / found.probabilities) @ effects.matrix) > -1e-3
