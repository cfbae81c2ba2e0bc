"""What counts rule out, and the slips that are named."""

import itertools
import re

import numpy as np
import perceval as pcvl
import pytest

from sfsun import BosonState, Experiment, Photons, SfsunError, validate
from tests import references as ref
from tests.analysis.labs import counted, first, haar

U = haar(6)


def lab(overlap=0.9, g2=0.0, efficiency=0.4, dark_counts=None):
    return Experiment(U, first(3, 6, overlap=overlap, g2=g2), efficiency=efficiency, dark_counts=dark_counts, pixels=1)


def test_ok_says_what_is_ruled_out():
    report = validate(lab(), counted(lab(), 100_000))
    assert report.ok and report.rules_out == ("distinguishable", "identical", "uniform")
    assert "They rule out classical particles, identical photons and uniform noise." in report.diagnosis
    assert validate(lab(overlap=1), counted(lab(overlap=1), 100_000)).rules_out == ("distinguishable", "uniform")
    assert validate(lab(), lab().distribution()).rules_out == ()


def test_ok_says_when_classical_particles_would_have_passed():
    faint = lab(overlap=0.3)
    report = validate(faint, counted(faint, 300))
    assert report.ok and "distinguishable" not in report.rules_out
    needed = re.search(r"could not tell the model from classical particles.* Some ([\d,]+) events", report.diagnosis)
    assert "distinguishable" in validate(faint, counted(faint, int(needed[1].replace(",", "")))).rules_out

    for blind in (lab(overlap=0), Experiment(np.eye(2), Photons((1, 1)), efficiency=0.5)):
        report = validate(blind, counted(blind, 10**6))
        assert report.ok and "classical particles give the very same statistics" in report.diagnosis


def test_a_rival_that_is_true_is_seldom_ruled_out():
    reports = [validate(lab(), counted(lab(overlap=0), 300, seed), significance=0.1) for seed in range(12)]
    assert sum("distinguishable" in report.rules_out for report in reports) <= 3


def test_a_superposition_is_told_from_classical_particles():
    noon = Experiment(haar(3), BosonState({(2, 0, 0): 1, (0, 2, 0): 1j, (0, 0, 0): 0.5}), efficiency=0.8)
    report = validate(noon, counted(noon, 20_000))
    assert report.ok and report.rules_out == ("distinguishable", "uniform") and report.overlap_fit is None
    parts = [Experiment(haar(3), Photons(each), efficiency=0.8) for each in ((2, 0, 0), (0, 2, 0))]
    mixture = np.vstack([*(part.sample(8000, seed=k) for k, part in enumerate(parts)), np.zeros((2000, 3), int)])
    assert validate(noon, mixture).slips == ("distinguishable",)


@pytest.mark.parametrize(
    ("name", "truth", "words", "value"),
    [
        ("g2", {"g2": 0.05}, "g2=", 0.05),
        ("g2", {"g2": 0.05, "overlap": 0.75}, "with overlap=", 0.75),
        ("dark_counts", {"dark_counts": 0.005}, "dark_counts=", 0.005),
        ("loss", {"efficiency": 0.3}, "efficiency=", 0.3),
        ("efficiency", {"efficiency": [0.2, 0.3, 0.4, 0.35, 0.4, 0.4]}, "ratio ", 0.5),
    ],
)
def test_an_imperfection_is_named_with_its_size(name, truth, words, value):
    for results in (counted(lab(**truth), 10**6), lab(**truth).distribution()):
        report = validate(lab(), results)
        assert (report.ok, report.slips) == (False, (name,))
        assert float(re.search(rf"{words}(\d\.\d+)", report.diagnosis)[1]) == pytest.approx(value, rel=0.1)


def test_another_overlap_or_circuit_is_no_imperfection():
    other = Experiment(haar(6, 3), lab().photons, efficiency=0.4, pixels=1)
    for results in (counted(lab(overlap=0.7), 10**6), lab(overlap=0.7).distribution()):
        report = validate(lab(), results)
        assert report.slips == () and re.search(r"uniform overlap of 0\.(70|69)", report.diagnosis)
    assert validate(lab(), counted(other, 10**5)).slips == ()


def test_slips_that_both_fit_are_ranked_by_likelihood():
    """The visibility slip gives V = 0.04, and distinguishable photons V = 0."""
    experiment = Experiment(ref.SPLITTER, Photons((1, 1), visibility=0.2))
    assert validate(experiment, {(2, 0): 250, (1, 1): 498, (0, 2): 252}).slips == ("distinguishable", "visibility")
    assert validate(experiment, {(2, 0): 260, (1, 1): 482, (0, 2): 258}).slips == ("visibility", "distinguishable")


def test_a_small_significance_can_be_met():
    experiment = Experiment(ref.SPLITTER, Photons((1, 1), visibility=0.8))
    slight, gross = ({(2, 0): 4500, (1, 1): count, (0, 2): 4500} for count in (1150, 1300))
    assert not validate(experiment, slight).ok and validate(experiment, slight, significance=1e-9).ok
    assert "only an upper bound" in validate(experiment, slight, significance=1e-9).diagnosis
    assert not validate(experiment, gross, significance=1e-9).ok


@pytest.mark.parametrize("factor", [2, 0])
def test_loss_does_not_hide_wrong_six_fold_probabilities(factor, monkeypatch):
    monkeypatch.setattr("sfsun.analysis.validation.hypotheses._SEARCH_SECONDS", 0)
    experiment = Experiment(haar(12), first(6, 12), efficiency=0.1)
    right = experiment.distribution()
    scaled = right.probabilities * np.where(right.outcomes.sum(axis=1) == 6, factor, 1)
    wrong = dict(zip(right, scaled))
    report = validate(experiment, wrong)
    assert not report.ok and "with 6 detections are off" in report.diagnosis and "Not tried" in report.diagnosis
    if factor:
        assert validate(experiment, right).ok
        report = validate(experiment, wrong, tolerance=1e-7)
        assert report.ok and "Outcomes with 5, 6 detections were not checked" in report.diagnosis


def test_frequencies_are_not_blamed_on_the_circuit():
    counts = counted(lab(), 4321)
    frequencies = {outcome: count / 4321 for outcome, count in counts.items()}
    report = validate(lab(), frequencies)
    assert (report.ok, report.slips) == (False, ("frequencies",)) and "Check the circuit" not in report.diagnosis
    assert "These look like frequencies: give the counts, or their total, as in shots=4321" in report.diagnosis
    rounded = {outcome: round(value, 6) for outcome, value in frequencies.items()}
    for results in (frequencies, rounded, counts):
        assert validate(lab(), results, shots=4321).p_value == validate(lab(), counts).p_value
    for results, shots in itertools.product((frequencies, counts), (4000, 0)):
        with pytest.raises(SfsunError, match="shots"):
            validate(lab(), results, shots=shots)

    report = validate(lab(efficiency=0.8), frequencies)
    assert report.slips == () and "look like frequencies" in report.diagnosis
    large = Experiment(haar(100), first(12, 100))
    with pytest.raises(SfsunError, match="look like frequencies"):
        validate(large, dict.fromkeys(map(tuple, large.sample(100, seed=1).tolist()), 0.01))


def test_percevals_photons_in_one_input():
    processor = pcvl.Processor("SLOS", pcvl.BS(), noise=pcvl.NoiseModel(indistinguishability=0.5))
    processor.with_input(pcvl.BasicState([2, 2]))
    exact = processor.probs(precision=0)["results"]
    counts = {tuple(state): round(10**5 * chance) for state, chance in exact.items()}
    for results in (exact, counts):
        assert validate(Experiment(pcvl.BS(), Photons((2, 2), visibility=0.5)), results).slips == ("inputs",)


def test_percevals_heralds_and_filter_against_a_plain_experiment(tmp_path):
    V = haar(4)
    processor = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(V)), noise=pcvl.NoiseModel(transmittance=0.5))
    processor.add_herald(0, 1)
    processor.with_input(pcvl.BasicState([1, 1, 0]))
    processor.min_detected_photons_filter(1)
    exact = processor.probs(precision=0)["results"]
    (tmp_path / "printed.txt").write_text(str(exact))
    plain = Experiment(V, first(3, 4), efficiency=0.5, herald={0: 1})
    for results in (exact, tmp_path / "printed.txt", {tuple(state): chance for state, chance in exact.items()}):
        report = validate(plain, results)
        assert report.slips == ("postselected",) and "min_detected_photons_filter" in report.diagnosis
    report = validate(plain, {tuple(state): round(10**5 * chance) for state, chance in exact.items()})
    assert report.ok and "fewer than 2 detections" in report.diagnosis and "put back" in report.diagnosis


@pytest.mark.parametrize(
    ("photons", "detectors", "events", "cause"),
    [
        ({}, {"efficiency": 0.999}, 1e5, "loss"),
        ({}, {"efficiency": [1, 1, 0.99, 1]}, 1e5, "efficiency"),
        ({"g2": 0.3}, {"efficiency": 0.01}, 1e7, "g2"),
        ({}, {"dark_counts": 1e-6}, 1e8, "dark_counts"),
    ],
)
def test_an_imperfection_is_found_whatever_its_order_of_magnitude(photons, detectors, events, cause):
    true = Experiment(ref.haar(4), Photons((1, 1, 0, 0), overlap=0.9, **photons), **detectors).distribution()
    counts = {outcome: round(events * value) for outcome, value in true.items() if round(events * value)}
    assert cause in validate(Experiment(ref.haar(4), Photons((1, 1, 0, 0), overlap=0.9)), counts).slips


def test_an_idle_flag_does_not_hide_second_photons():
    def lab(**emission):
        return Experiment(ref.haar(4), Photons((1, 1, 1, 0), delays=[0, 0.3, 0.6], bandwidth=1, **emission))

    assert "g2=0.03" in validate(lab(g2_distinguishable=False), lab(g2=0.03).distribution()).diagnosis


@pytest.mark.parametrize("true", [0.3, 0.7])
def test_the_efficiency_that_fits_includes_that_of_a_processors_own_detectors(true):
    def lab(efficiency):
        processor = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(ref.haar(4))))
        for mode in range(4):
            processor.add(mode, pcvl.Detector(1, wire_efficiency=efficiency))
        processor.min_detected_photons_filter(0)
        processor.with_input(pcvl.BasicState([1, 1, 0, 0]))
        return Experiment(processor)

    assert f"efficiency={true}." in validate(lab(0.5), dict(lab(true).distribution())).diagnosis
