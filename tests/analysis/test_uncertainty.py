"""Errors of the experiment in `validate`, `fit` and `certify`, and certificates with g2."""

import re

import numpy as np
import pytest

from sfsun import Experiment, Photons, SfsunError, certify, characterize, fit, fit_dip, validate
from sfsun.experiments.uncertainty import moved
from tests import chips, emitters
from tests import references as ref
from tests.fits import covers

U, INPUTS = ref.haar(6, 1), (1, 1, 1, 0, 0, 0)
PHOTONS, WEIGHT = Photons(INPUTS, visibility=0.92), (1 + 3 * 0.92 + 2 * 0.92**1.5) / 6


def counts(visibility=0.92, seed=0, matrix=U):
    return chips.drawn(chips.coincidences(matrix, (0, 1, 2), visibility), 100_000, np.random.default_rng(seed))


def model(off_by, seed=0, **uncertainty):
    matrix = chips.off_by(U, off_by, np.random.default_rng(seed))
    return Experiment(matrix, PHOTONS, threshold=True, uncertainty=uncertainty)


@pytest.mark.parametrize("loss", [1, 0.8])
def test_an_entry_has_the_error_that_was_stated(loss):
    blueprint, columns = Experiment(loss * U, PHOTONS, uncertainty={"matrix": 1e-3})._blueprint, np.arange(3)
    [source] = blueprint.uncertainty.sources(blueprint.centres, columns)
    changes = [moved("matrix", loss * U[:, :3], shift) - loss * U[:, :3] for shift in source.directions["matrix"]]
    assert np.linalg.norm(changes, axis=0) == pytest.approx(1e-3, rel=0.01)


def test_an_exact_model_fails_and_says_how_far_off_the_chip_may_be():
    exact, data = model(0.01), counts()
    for report in (validate(exact, data), fit(exact, data, "visibility"), certify(exact, data)):
        assert not report.ok and 0.004 < float(re.search(r"of about ([\d.]+) in each", report.diagnosis)[1]) < 0.025


def test_with_its_error_the_intervals_hold_the_truth():
    held = []
    for seed in range(20):
        loose, data = model(0.01, seed, matrix=0.01), counts(seed=seed)
        found, claim = fit(loose, data, "visibility"), certify(loose, data)
        low, high = claim.intervals.get((3,), (1, 0))
        held.append([covers(found, "visibility", 0.92), low < WEIGHT < high < low + 0.05])
    assert (np.sum(held, axis=0) >= 17).all()


def test_classical_particles_and_another_chip_still_fail():
    loose = model(0.01, matrix=0.01)
    assert validate(loose, counts()).rules_out == ("distinguishable", "identical", "uniform")
    assert not validate(loose, counts(visibility=0)).ok
    assert certify(loose, counts(visibility=0)).intervals[3,][1] < 0.25
    far = model(0.1, matrix=0.01)
    assert not (validate(far, counts()).ok or fit(far, counts(), "visibility").ok or certify(far, counts()).ok)


def test_a_calibration_widens_the_intervals_a_little():
    random = np.random.default_rng(0)
    chip = characterize(chips.singles(U, 100_000, random), chips.pairs(U, 0.92, 20_000, random))
    measured, exact = Experiment(chip, PHOTONS, threshold=True), model(0)
    wide, narrow = (np.ptp(fit(each, counts(), "visibility").intervals["visibility"]) for each in (measured, exact))
    low, high = certify(measured, counts()).intervals[3,]
    assert 1.03 < wide / narrow < 1.6 and low < WEIGHT < high < low + 0.04


@pytest.mark.parametrize(
    ("name", "stated", "true", "error"),
    [
        ("g2", 0.02, 0.035, 0.01),
        ("dark_counts", 0.002, 0.005, 0.002),
        ("brightness", 0.5, 0.53, 0.02),
        ("brightness", 1.0, 0.97, 0.03),
        ("visibility", 0.9, 0.8, 0.06),
    ],
)
def test_each_error_has_its_effect(name, stated, true, error):
    def experiment(value, **options):
        values = {"g2": 0.02, "dark_counts": 0.002, "brightness": 0.5, "visibility": 0.9, name: value}
        dark = values.pop("dark_counts")
        return Experiment(ref.haar(3), Photons((1, 1, 0), **values), threshold=True, dark_counts=dark, **options)

    data = chips.drawn(dict(experiment(true).distribution()), 10**6, np.random.default_rng(0))
    assert (
        not validate(experiment(stated), data).ok and validate(experiment(stated, uncertainty={name: error}), data).ok
    )


def test_a_certificate_with_g2_is_exact_for_a_complex_state():
    matrix, states = ref.haar(4, 2), ref.unit_vectors(3, 3, 1)
    cases = emitters.emitted_cases([0, 1, 2], states[:, None], 0.6, 0.1, None)
    probabilities = {
        outcome: p for outcome, p in emitters.photon_counts(0.7**0.5 * matrix, cases).items() if sum(outcome) == 3
    }
    experiment = Experiment(matrix, Photons((1, 1, 1, 0), brightness=0.6, g2=0.1), efficiency=0.7)
    claim = certify(experiment, probabilities, tolerance=1e-10)
    for parts, weight in Photons((1, 1, 1), states=states).sector_weights().items():
        assert claim.intervals[parts] == pytest.approx((weight, weight), abs=1e-4)


def test_the_whole_matrix_can_be_fitted():
    truth, random = ref.haar(3), np.random.default_rng(0)
    start = chips.off_by(truth, 0.03, random)
    runs = [Experiment(start, Photons(inputs, visibility=0.8)) for inputs in ((1, 1, 0), (1, 0, 1), (0, 1, 1))]
    data = [Experiment(truth, run.photons).sample(50_000, seed=k) for k, run in enumerate(runs)]
    found = fit(runs, data, "matrix", confidence=0.999)
    assert found.ok and chips.infidelity(found.values["matrix"], truth) < 3e-5
    assert covers(found, "matrix", np.abs(truth)).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: model(0, phase=0.1), "none of matrix"),
        (
            lambda: Experiment(U, Photons(INPUTS, delays=[0, 1, 0], bandwidth=1), uncertainty={"visibility": 0.1}),
            "visibility=",
        ),
        (lambda: model(0, matrix=-1), "from 0 to"),
        (lambda: model(0, efficiency=[0.1, 0.1]), r"shape \(6,\)"),
        (lambda: certify(model(0, matrix=0.01), model(0).distribution()), "only with counts"),
        (lambda: fit(model(0, matrix=0.01), model(0).distribution(), "visibility"), "only against counts"),
        (lambda: fit(Experiment(0.9 * U, PHOTONS), counts(), "matrix"), "loses light"),
    ],
)
def test_what_cannot_be_carried_is_refused(call, words):
    with pytest.raises(SfsunError, match=words):
        call()


def test_a_fitted_gram_matrix_takes_the_place_of_an_uncertain_visibility():
    loose = model(0, visibility=0.02)
    assert validate(fit(loose, counts(), "gram").experiment, counts()).ok
    assert fit(loose, counts(matrix=U.T), "gram").diagnosis.startswith("DOES NOT FIT")


def test_another_visibility_beside_delays_is_named_as_the_cause():
    stated, true = (Photons((1, 1, 1), delays=[0, 0.5, 1], bandwidth=1, visibility=value) for value in (0.9, 0.7))
    data = Experiment(ref.haar(3), true).sample(50_000, seed=0)
    assert validate(Experiment(ref.haar(3), stated), data).slips == ("overlap",)


def test_the_error_of_a_balanced_splitter_counts_though_it_has_no_slope():
    """The true one is 55 : 45, which is 1.4 standard errors off, and the visibility is 0.9."""
    loose, delays = Experiment(ref.SPLITTER, Photons((1, 1)), uncertainty={"matrix": 0.05}), np.linspace(-3, 3, 15)
    assert covers(fit_dip(delays, np.round(1e4 * (1 - 0.9 * 0.9802 * np.exp(-(delays**2)))), loose), "visibility", 0.9)
    low, high = certify(loose, {(1, 1): 59500, (2, 0): 470250, (0, 2): 470250}).intervals[2,]
    assert low < 0.95 < high
