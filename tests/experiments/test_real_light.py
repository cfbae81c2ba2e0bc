"""Emitters, dark counts and pixels, alone and together with the other options."""

import math
from collections import defaultdict

import numpy as np
import perceval as pcvl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Experiment, Photons, SfsunError, SizeError, validate
from tests import emitters
from tests import references as ref
from tests.options import KINDS, OPTIONS, Lab

DOT = {"brightness": 0.4, "g2": 0.02, "visibility": 0.93}


@pytest.mark.parametrize(("dark", "expected"), [(0, 0.0018810169824), (1e-3, 0.0022402403684)])
def test_coincidences_of_a_quantum_dot(dark, expected):
    experiment = Experiment(ref.SPLITTER, Photons((1, 1), **DOT), efficiency=0.5, threshold=True, dark_counts=dark)
    assert experiment.probability((1, 1)) == pytest.approx(expected, abs=1e-13)
    assert experiment.distribution()[1, 1] == pytest.approx(expected, abs=1e-13)
    assert sum(experiment.sectors((1, 1)).values()) == pytest.approx(expected, abs=1e-13)


def test_the_source_of_lightworks():
    experiment = Experiment(ref.SPLITTER, Photons((1, 1), g2=0.02, visibility=0.93), efficiency=0.2, pixels=1)
    assert experiment.probability((1, 1)) == pytest.approx(0.00213287254357, abs=1e-14)


@pytest.mark.parametrize("g2", [1e-12, 0.3, 0.5])
def test_an_emitter_has_the_g2_and_brightness_that_it_was_given(g2):
    p = Experiment([[1]], Photons([1], brightness=0.9, g2=g2)).distribution()
    assert p[1,] + p[2,] == pytest.approx(0.9)
    assert 2 * p[2,] / (p[1,] + 2 * p[2,]) ** 2 == pytest.approx(g2, rel=1e-12, abs=0)


@pytest.mark.parametrize("distinguishable", [True, False])
def test_both_kinds_of_second_photon_against_perceval(distinguishable):
    U = ref.haar(4)
    noise = pcvl.NoiseModel(0.6, 0.8, 0.1, distinguishable, 0.7)
    processor = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(U)), noise=noise)
    processor.with_input(pcvl.BasicState([1, 1, 0, 1]))
    processor.min_detected_photons_filter(0)
    theirs = {tuple(state): p for state, p in processor.probs(precision=0)["results"].items()}
    photons = Photons((1, 1, 0, 1), brightness=0.6, visibility=0.8, g2=0.1, g2_distinguishable=distinguishable)
    assert ref.distance(Experiment(U, photons, efficiency=0.7).distribution(), theirs) < 1e-12


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=30)
@given(options=st.fixed_dictionaries({name: st.sampled_from(values) for name, values in OPTIONS.items()}))
def test_random_options_against_explicit_states(kind, options):
    lab = Lab(kind, **options)
    experiment, kept = lab.experiment(), lab.kept()
    success = sum(kept.values())
    assert experiment.success_probability() == pytest.approx(success, abs=2e-12)
    if success < 1e-20:
        with pytest.raises(SfsunError, match="never happens"):
            experiment.distribution()
        return
    expected = {outcome: value / success for outcome, value in kept.items()}
    found = experiment.distribution()
    assert ref.distance(found, expected) < 1e-11
    assert sum(value for outcome, value in expected.items() if outcome not in found) <= found.omitted + 1e-15 < 2e-12
    assert ref.distance(experiment.decompose().total, expected) < 1e-11
    assert sum(experiment.success_sectors().values()) == pytest.approx(success, abs=2e-12)
    for outcome in sorted(expected, key=expected.get, reverse=True)[:12:4]:
        assert experiment.probability(outcome) == pytest.approx(expected[outcome], rel=1e-9, abs=1e-14)
        assert sum(experiment.sectors(outcome).values()) == pytest.approx(expected[outcome], rel=1e-9, abs=1e-14)


@pytest.mark.parametrize("method", ["permutations", "dfunctions"])
def test_a_sector_is_a_symmetry_of_the_photons_emitted(method):
    vectors, U = ref.unit_vectors(2, 2), ref.lossy(2, 2)
    photons = Photons((1, 1), states=vectors, brightness=[0.8, 0.5], g2=[0.3, 0])
    expected = defaultdict(lambda: defaultdict(float), {(): {(0, 0): 0.2 * 0.5}})
    for chance, [emitted] in emitters.emitted_cases([0, 1], vectors[:, None], [0.8, 0.5], [0.3, 0]):
        if emitted:
            modes, states = zip(*emitted)
            wavefunction = ref.product_wavefunction(np.bincount(modes, minlength=2), states)
            for parts, part in ref.first_quantised(U, [wavefunction]).items():
                for outcome, value in part.items():
                    expected[parts][outcome] += chance * value
    found = Experiment(U, photons).decompose(method=method)
    assert list(found) == [(3,), (2, 1), (2,), (1, 1), (1,), ()]
    assert max(ref.distance(found[parts], expected[parts]) for parts in found) < 1e-14
    assert photons.sector_weights() == pytest.approx(found.weights)
    assert {parts: np.trace(rho) for parts, rho in photons.density_matrices().items()} == pytest.approx(found.weights)


def test_three_emitters_against_explicit_states():
    vectors, U, brightness, g2 = ref.unit_vectors(3, 2), ref.haar(3), [0.9, 0.5, 0.7], [0.1, 0.3, 0.2]
    for occupations in ((1, 1, 1), (2, 0, 1)):
        cases = emitters.emitted_cases(np.repeat(range(3), occupations), vectors[:, None], brightness, g2)
        found = Experiment(U, Photons(occupations, states=vectors, brightness=brightness, g2=g2)).distribution()
        assert ref.distance(found, emitters.photon_counts(U, cases)) < 1e-14


def test_eight_emitters_keep_the_digits_of_their_rarest_pattern():
    """Without interference between the emitters, each pair of detectors fires by itself."""
    circuit = np.kron(np.eye(8), ref.SPLITTER)
    experiment = Experiment(circuit, Photons((1, 0) * 8, **DOT), efficiency=0.5, threshold=True)
    two = (1 - 0.008 - math.sqrt(1 - 0.016)) / 0.02
    found = experiment.distribution()
    assert len(found) == 2**16 and found[(1,) * 16] == pytest.approx((two / 8) ** 8, rel=1e-9, abs=0)


def test_a_rule_that_keeps_only_rare_dark_counts():
    experiment = Experiment([[1]], Photons([1]), dark_counts=1e-3, postselect=lambda outcome: outcome[0] > 6)
    tail = [1e-3**k / math.factorial(k) for k in range(6, 20)]
    assert experiment.success_probability() == pytest.approx(math.exp(-1e-3) * sum(tail), rel=1e-10, abs=0)
    assert experiment.distribution()[8,] == pytest.approx(tail[1] / sum(tail), rel=1e-10)


def test_the_endless_list_says_what_it_leaves_out():
    found = Experiment(ref.SPLITTER, Photons((1, 1)), dark_counts=0.5).decompose()
    assert 0 < 1 - found.total.probabilities.sum() <= found.total.omitted + 1e-15 < 1e-12
    assert "dark counts are left out" in str(found) and "dark counts are left out" in str(found.total)
    clicks = Experiment(ref.haar(10), Photons([1] + [0] * 9), dark_counts=1e-4, threshold=True).distribution()
    assert (len(clicks), clicks.omitted) == (2**10 - 1, 0)
    assert clicks[(1,) * 10] == pytest.approx((-math.expm1(-1e-4)) ** 9, rel=1e-12, abs=0)


@pytest.mark.parametrize("distinguishable", [True, False])
def test_an_outcome_with_too_few_photons_for_a_lossless_circuit(distinguishable):
    photons = Photons((1, 0, 1), overlap=0.7, g2=0.2, g2_distinguishable=distinguishable)
    assert Experiment(ref.haar(3), photons, pixels=[3, None, 1]).probability((0, 1, 0)) == 0


def test_a_hidden_herald_has_its_own_noise():
    options = {"dark_counts": [0.1, 0, 0.2], "pixels": [1, None, 2], "herald": {0: 1}}
    whole, part = (Experiment(ref.haar(3), Photons((1, 1, 0)), detectors=d, **options) for d in (None, [1, 2]))
    assert ref.distance({outcome[1:]: p for outcome, p in whole.distribution().items()}, part.distribution()) < 1e-14


def test_scans_keep_the_detectors():
    def photons(g2):
        return Photons((1, 1), **DOT | {"g2": g2})

    experiment = Experiment(ref.SPLITTER, photons(0), efficiency=0.5, pixels=1, dark_counts=1e-3)
    for by_sector in (True, False):
        scan = experiment.scan([0, 0.02], photons=photons, outcomes=[(1, 1)], by_sector=by_sector)
        assert scan.probabilities[1, 0] == pytest.approx(0.0022402403684, abs=1e-13)


@pytest.mark.parametrize("pixels", [None, 1, 3])
def test_validation_tells_a_noisy_lab_from_an_ideal_one(pixels):
    def lab(overlap=0.9, g2=0.1, dark_counts=0.02):
        photons = Photons((1, 1, 1, 0), overlap=overlap, brightness=0.7, g2=g2)
        return Experiment(ref.haar(4), photons, efficiency=0.8, dark_counts=dark_counts, pixels=pixels)

    exact = lab().distribution()
    counts = dict(zip(exact, np.random.default_rng(1).multinomial(200_000, exact.probabilities).tolist()))
    counts = {outcome: count for outcome, count in counts.items() if count}
    report = validate(lab(), counts)
    assert report.ok and validate(lab(), exact).ok
    assert report.overlap_fit.interval[0] - 0.01 < 0.9 < report.overlap_fit.interval[1] + 0.01
    assert not validate(lab(g2=0), counts).ok and not validate(lab(dark_counts=0.01), counts).ok
    assert validate(lab(), lab(overlap=0.81).distribution()).slips == ("visibility",)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Photons((1, 1), brightness=40), "brightness.*40"),
        (lambda: Photons((1, 1), g2=2), "percent"),
        (lambda: Photons((1, 1), g2=-0.1), r"g2.*-0\.1"),
        (lambda: Photons((1, 1, 0), g2=[0.1, 0.1, 0.1]), "each of the 2 photons"),
        (lambda: Photons((1, 1, 1), delays=[0, 1, 3], bandwidth=1, g2=0.1, g2_distinguishable=False), "one overlap"),
        (lambda: Experiment(ref.SPLITTER, Photons((1, 1)), dark_counts=300), "coincidence window"),
        (lambda: Experiment(ref.SPLITTER, Photons((1, 1)), dark_counts=[0.1] * 3), "2 output modes"),
        (lambda: Experiment(ref.SPLITTER, Photons((1, 1)), pixels=0), "pixels"),
        (lambda: Experiment(ref.SPLITTER, Photons((1, 1)), pixels=4, threshold=True), "pixels alone"),
        (lambda: Experiment(ref.SPLITTER, Photons((1, 1)), pixels=1, threshold=False), "Drop one"),
        (lambda: Experiment(ref.SPLITTER, Photons((1, 1)), pixels=2, herald={0: 3}), "only 2 pixels"),
        (lambda: Experiment(ref.SPLITTER, Photons((1, 1)), pixels=2).probability((3, 0)), "only 2 pixels"),
        (lambda: Experiment(ref.TRITTER, Photons((1, 1, 1)), pixels=[1, 2, 3], detectors=[(0, 1)]), "Give one"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(SfsunError, match=message):
        call()


def test_too_many_emitters_are_refused_at_once():
    experiment = Experiment(ref.haar(40), Photons((1,) * 40, **DOT))
    for job in (experiment.distribution, experiment.decompose, experiment.photons.sector_weights):
        with pytest.raises(SizeError):
            job()
