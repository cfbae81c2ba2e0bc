"""Verdicts where the outcomes are too many to list."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

from sfsun import Experiment, Photons, plots, read_results, validate
from sfsun.analysis.recording import recorded
from sfsun.analysis.validation.counts import comparison_of
from sfsun.analysis.validation.sampled import Sampled, Scores
from tests.analysis.labs import classical_particles, first, haar, uniform_noise


def p_value(experiment, samples):
    """The verdict without its diagnosis."""
    results = read_results(samples, experiment)
    found = recorded(experiment._setup, results)
    comparison = comparison_of(experiment._blueprint, found.possible, found.recording)
    assert isinstance(comparison, Sampled) and not len(found.impossible.values)
    return comparison.test(comparison.model)


def test_coincidences_of_classical_particles_are_rejected():
    U = haar(60)
    samples = classical_particles(U, 6, 3000)
    report = validate(Experiment(U, first(6, 60)), samples[samples.max(axis=1) == 1][:2000])
    assert (report.ok, report.slips, report.rules_out) == (False, ("distinguishable",), ("uniform",))
    assert report.p_value < 1e-9 and report.overlap_fit.interval[1] < 0.5
    means = {name: scores.mean() for name, scores in report.scores.items()}
    assert means["results"] == pytest.approx(means["distinguishable"], abs=0.15)
    assert len(report.scores["results"]) == 2000
    [ax] = plots.validation(report, count=7, ax=Figure().subplots()).axes
    assert [step.get_data().values.sum() for step in ax.patches] == pytest.approx([1, 1])
    assert len(ax.lines[0].get_xdata()) == 7 and "distinguishable" in ax.get_title()


def test_an_unrelated_circuit_is_rejected_without_a_slip():
    report = validate(Experiment(haar(49), first(7, 49)), Experiment(haar(49, 2), first(7, 49)).sample(900, seed=1))
    assert (report.ok, report.slips) == (False, ()) and report.p_value < 1e-9


@pytest.mark.parametrize(("photons", "modes"), [(6, 100), (12, 24), (12, 100)])
def test_500_events_reject_each_rival(photons, modes):
    U, light = haar(modes), first(photons, modes, overlap=0.9)
    experiment = Experiment(U, light)
    unrelated = Experiment(haar(modes, 2), light).sample(500, seed=1)
    for samples in (classical_particles(U, photons, 500), uniform_noise(photons, modes, 500), unrelated):
        assert p_value(experiment, samples) < 1e-5


def test_wrong_phases_are_seen_where_every_intensity_is_right():
    U, light = haar(60) / 2, first(6, 60, overlap=0.9)
    scrambled = np.abs(U) * np.exp(2j * np.pi * np.random.default_rng(0).random(U.shape))
    samples = Experiment(scrambled, light, postselect=6).sample(500, seed=1)
    assert p_value(Experiment(U, light), samples) < 1e-3


def test_right_events_pass_and_give_the_overlap_and_always_the_same_verdict():
    experiment = Experiment(haar(100), first(12, 100, overlap=0.9))
    samples = experiment.sample(500, seed=3)
    report = validate(experiment, samples)
    assert report.ok and report.rules_out == ("distinguishable", "identical", "uniform")
    low, high = report.overlap_fit.interval
    assert low < 0.9 < high < low + 0.06 and report.overlap_fit.p_value > 0.01
    assert p_value(experiment, samples[::-1]) == report.p_value


def test_false_alarms():
    experiment = Experiment(haar(30), first(7, 30, overlap=0.9))
    p_values = np.array([p_value(experiment, part) for part in np.split(experiment.sample(6000, seed=1), 60)])
    assert np.sum(p_values <= 0.01) <= 3 and 0.25 < np.mean(p_values <= 0.5) < 0.65


MIXED = [np.diag([0.95 - k / 100, 0.05 + k / 100]) for k in range(7)]
KINDS = {
    "emitters": ({"overlap": 0.95, "brightness": 0.8, "g2": 0.02}, {"efficiency": 0.8}),
    "noisy detectors": ({"overlap": 0.95}, {"pixels": 2, "dark_counts": 1e-3}),
    "mixed states": ({"states": MIXED}, {}),
    "hidden herald": ({"overlap": 0.95}, {"detectors": range(1, 30), "herald": {0: 1}}),
    "bins": ({"overlap": 0.95}, {"detectors": [(0, 1), (2, 3), *range(4, 30)]}),
    "heavy loss": ({"overlap": 0.95}, {"efficiency": 0.1, "threshold": True, "postselect": 6}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_light_and_detector(kind):
    light, detectors = KINDS[kind]
    classical = {name: value for name, value in light.items() if name != "states"} | {"overlap": 0}
    experiment, rival = (Experiment(haar(30), first(7, 30, **each), **detectors) for each in (light, classical))
    assert p_value(experiment, experiment.sample(500, seed=1)) > 0.01
    assert p_value(experiment, rival.sample(500, seed=1)) < 1e-3


def test_uneven_detectors_and_a_stray_event_among_many_outcomes():
    U, light = haar(30), first(7, 30, overlap=0.9)
    efficiency = np.where(np.arange(30) == 4, 0.1, 0.5)
    samples = Experiment(U, light, efficiency=efficiency, threshold=True, postselect=7).sample(500, seed=1)
    report = validate(Experiment(U, light, efficiency=0.5), samples)
    assert report.slips == ("efficiency",) and "at detector 4 to 1" in report.diagnosis
    report = validate(Experiment(U, light, efficiency=efficiency), np.vstack([samples, uniform_noise(8, 30, 1)]))
    assert not report.ok and "The other 500 are consistent" in report.diagnosis
    assert set(report.slips) == {"g2", "dark_counts"} and report.overlap_fit.p_value > 0.01


def test_the_scores_against_their_formulas():
    U, outcome = haar(5), (2, 0, 1, 0, 0)
    experiment, classical = (Experiment(U, Photons((1, 1, 1, 0, 0), overlap=x)) for x in (1, 0))
    by_pairs, by_permanents, _ = Scores(experiment._setup).of(np.array([outcome]))[0]
    M = U[[0, 0, 2], :3]

    def perm(matrix):
        return sum(matrix[range(3), columns].prod() for columns in itertools.permutations(range(3)))

    assert by_permanents == pytest.approx(np.log((abs(perm(M)) ** 2 / perm(abs(M) ** 2) + 0.1) / 1.1))

    def coincidences(experiment):
        counts, chances = experiment.distribution().outcomes, experiment.distribution().probabilities
        return counts.T @ (chances[:, None] * counts) - np.diag(chances @ counts)

    ratios = coincidences(experiment) / coincidences(classical) - 1
    assert by_pairs == pytest.approx(ratios[0, 0] + 2 * ratios[0, 2])


def test_a_wrong_overlap_beside_delays_is_diagnosed_from_samples():
    U, occupations = haar(24, 0), (1,) * 6 + (0,) * 18
    model = Experiment(U, Photons(occupations, overlap=0.95, delays=np.arange(6) * 0.05, bandwidth=1))
    samples = Experiment(U, Photons(occupations, overlap=0.5)).sample(1000, seed=1)
    assert validate(model, samples).diagnosis.startswith("DISAGREEMENT")
