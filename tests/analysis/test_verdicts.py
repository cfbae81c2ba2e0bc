"""A verdict says what is so: of data that are no counts, of tests not made, and of matrices without phases."""

import warnings

import numpy as np
import pytest

from sfsun import Experiment, Photons, SfsunError, certify, fit, transfer_matrix, validate
from sfsun.analysis import optimiser
from sfsun.analysis.validation import hypotheses
from tests import references as ref
from tests.fits import exact_counts

HOM = Experiment(ref.SPLITTER, Photons((1, 1), visibility=0.8))
U = ref.haar(5)
THREE = Photons((1, 1, 1, 0, 0), visibility=0.9)
ANALYSES = [validate, certify, lambda experiment, results: fit(experiment, results, "visibility")]


@pytest.mark.parametrize("analyse", ANALYSES)
def test_counts_less_their_accidentals_are_neither_counts_nor_probabilities(analyse):
    report = analyse(HOM, {(2, 0): 447.5, (1, 1): 103.5, (0, 2): 449.0})
    assert not report.ok and report.diagnosis.startswith("NOT CHECKED: these are neither counts nor probabilities")
    assert "dark_counts" in report.diagnosis and "circuit" not in report.diagnosis


def test_a_significance_of_0_is_no_test():
    data = {(2, 0): 800, (1, 1): 100, (0, 2): 100}
    for report in fit(HOM, data, "visibility", significance=0), validate(HOM, data, significance=0):
        assert "not held to the test" in report.diagnosis and "consistent" not in report.diagnosis


def test_raw_shots_that_are_not_post_selected_are_set_aside():
    raw = Experiment(ref.SPLITTER, HOM.photons, efficiency=0.5).sample(20_000, seed=1)
    model = Experiment(ref.SPLITTER, Photons((1, 1)), efficiency=0.5, postselect=2)
    note = f"Set aside, as herald or postselect leaves them out: {(raw.sum(axis=1) < 2).sum():,} events."
    fitted, certified = fit(model, raw, "visibility"), certify(model, raw)
    assert fitted.ok and certified.ok and note in fitted.notes and note in certified.notes
    assert fitted.values == fit(model, raw[raw.sum(axis=1) == 2], "visibility").values


@pytest.mark.parametrize("name", ["partial", "condition"])
def test_a_word_is_no_flag(name):
    with pytest.raises(SfsunError, match=f"{name} must be True or False, got 'False'"):
        validate(HOM, HOM.distribution(), **{name: "False"})


@pytest.mark.parametrize("analyse", ANALYSES)
def test_a_table_of_powers_is_named(analyse):
    data = exact_counts(Experiment(U, THREE), 100_000)
    report = analyse(Experiment(np.abs(U) ** 2, THREE), data)
    assert not report.ok and "powers |U|²" in report.diagnosis and "None of the usual" not in report.diagnosis
    assert "powers" not in analyse(Experiment(ref.haar(5, 3), THREE), data).diagnosis


@pytest.mark.parametrize("analyse", ANALYSES)
def test_singles_beside_triples_are_named(analyse):
    model = Experiment(U, THREE, threshold=True, efficiency=0.3)
    triples = exact_counts(Experiment(U, THREE, threshold=True, efficiency=0.3, postselect=3), 10_000)
    singles = {tuple(row): 10**6 for row in np.eye(5, dtype=int).tolist()}
    report = analyse(model, triples | singles)
    assert not report.ok and "singles beside 3-fold coincidences" in report.diagnosis
    assert analyse(model, triples).ok


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.abs(U), "moduli"),
        (20 * np.log10(np.abs(U)), "decibels"),
        (np.vstack([np.abs(U), np.angle(U)]), "block of amplitudes"),
        (np.hstack([np.abs(U), np.angle(U)]), "block of amplitudes"),
        (U + 0.3 * ref.haar(5, 3), "more than rounding"),
    ],
)
def test_the_nearest_matrix_warns_if_it_is_far(matrix, cause):
    distance, photons = np.linalg.norm(matrix, 2) - 1, Photons([1] + [0] * (matrix.shape[1] - 1))
    with pytest.warns(UserWarning, match=f"by {distance:.3g}.*{cause}") as caught:
        assert np.linalg.norm(Experiment(matrix, photons, nearest=True).matrix, 2) == pytest.approx(1)
    assert len(caught) == 1
    with pytest.raises(SfsunError, match=cause) as refusal:
        Experiment(matrix, photons)
    assert "nearest" not in str(refusal.value)


@pytest.mark.parametrize("matrix", [U.round(2), 100 * U.round(3), 5**0.5 * U])
def test_a_multiple_of_a_nearly_unitary_matrix_is_mended_without_a_word(matrix):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_allclose(transfer_matrix(matrix, nearest=True), U, atol=0.02)


def test_a_search_that_stops_early_says_so(monkeypatch):
    model = Experiment(U, THREE)
    data = exact_counts(Experiment(U, THREE, efficiency=[0.9, 0.3, 0.8, 0.5, 0.7], postselect=3), 10**6)

    def reports():
        return str(fit(model, data, "efficiency")), validate(model, data).diagnosis

    assert not any("converged" in report for report in reports())
    monkeypatch.setattr(optimiser, "_MOST_STEPS", 1)
    monkeypatch.setattr(hypotheses, "_MOST_STEPS", 2)
    assert all("stopped before" in report for report in reports())


def test_a_certain_outcome_is_not_taken_for_a_choice_of_coincidences():
    keywords = {"detectors": [(0,), (1, 2)], "pixels": [None, 1], "herald": {0: 1}}
    assert validate(Experiment(ref.haar(3, 69), Photons((1, 1, 1)), **keywords), {(1, 1): 300}).ok


def test_a_fit_finds_which_emitter_is_the_bright_one():
    def lab(brightness, g2):
        return Experiment([[1]], Photons([2], brightness=brightness, g2=g2))

    found = fit(lab([0.45, 0.45], [0.3, 0]), exact_counts(lab([0.9, 0.3], [0.3, 0]), 10**6), "brightness")
    np.testing.assert_allclose(found.values["brightness"], [0.9, 0.3], atol=1e-3)
    either = fit(lab([0.45, 0.45], 0), exact_counts(lab([0.3, 0.9], 0), 10**4), "brightness")
    assert any("brightness" in name for name in either.undetermined) or either.intervals["brightness"][0][0] < 0.3


def test_dark_counts_do_not_hide_a_high_efficiency():
    def lab(efficiency):
        keywords = {"detectors": [(0,), (1, 2)], "dark_counts": [0.05, 0.02], "pixels": [3, None], "postselect": 2}
        return Experiment(ref.haar(3, 99), Photons((1, 1, 1), overlap=0.5), efficiency=efficiency, **keywords)

    found = fit(lab(0.35), exact_counts(lab(0.99), 10**4), "efficiency")
    assert found.values["efficiency"] == pytest.approx(0.99, abs=2e-3)


def test_singles_are_suspected_only_where_they_could_be_the_cause():
    def lab(visibility, **keywords):
        return Experiment(
            U, Photons((1, 1, 0, 0, 0), visibility=visibility), threshold=True, efficiency=0.3, **keywords
        )

    shots = {outcome: count for outcome, count in exact_counts(lab(0.9), 10**6).items() if any(outcome)}
    assert "singles" not in validate(lab(0.2), shots).diagnosis
    singles = dict(zip(map(tuple, np.eye(5, dtype=int).tolist()), [10**6, 10**5, 10**7, 10**5, 10**6]))
    assert (
        "singles beside 2-fold" in validate(lab(0.9), exact_counts(lab(0.9, postselect=2), 10**4) | singles).diagnosis
    )
