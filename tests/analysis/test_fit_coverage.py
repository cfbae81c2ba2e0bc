"""Intervals against closed forms and brute force, and how often they and the verdict are right."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import chi2

from sfsun import Experiment, Photons, fit
from tests import references as ref
from tests.fits import counts, covers, exact_counts, triad_phases

U, THREE = ref.haar(4), (1, 1, 1, 0)


def clicks(**light):
    return Experiment(ref.haar(3), Photons((1, 1, 0), **light), efficiency=0.6, threshold=True)


@pytest.mark.parametrize("confidence", [0.68, 0.99])
def test_the_dip_has_the_binomial_interval(confidence):
    def deviance(visibility):
        return 2 * (100 * np.log(0.2 / (1 - visibility)) + 900 * np.log(1.8 / (1 + visibility)))

    ends = [brentq(lambda v: deviance(v) - chi2.ppf(confidence, 1), *side) for side in ((0.5, 0.8), (0.8, 0.99))]
    data, model = {(2, 0): 441, (1, 1): 100, (0, 2): 459}, Experiment(ref.SPLITTER, Photons((1, 1)))
    found = fit(model, data, ["visibility"], confidence=confidence)
    assert found.values["visibility"] == pytest.approx(0.8, abs=1e-5)
    assert found.intervals["visibility"] == pytest.approx(ends, abs=2e-4)
    assert fit(model, data, "overlap", confidence=confidence).intervals["overlap"] == pytest.approx(
        np.sqrt(ends), abs=2e-4
    )


def test_no_coincidence_gives_the_rule_of_three():
    found = fit(Experiment(ref.SPLITTER, Photons((1, 1), overlap=0.5)), {(2, 0): 490, (0, 2): 510}, ["visibility"])
    assert found.values["visibility"] == 1
    assert found.intervals["visibility"] == (pytest.approx(2 * 0.05 ** (1 / 1000) - 1, abs=1e-4), 1)


def test_each_end_is_where_the_other_value_fitted_again_reaches_the_quantile():
    data = counts(clicks(visibility=0.7, g2=0.08), 100_000)
    found = fit(clicks(), data, ["visibility", "g2"])

    def deviance(**light):
        distribution = clicks(**light).distribution()
        return -2 * sum(count * np.log(distribution[outcome]) for outcome, count in data.items())

    lowest = deviance(**found.values)
    for name, other in (("visibility", "g2"), ("g2", "visibility")):
        for end in found.intervals[name]:
            bounds = found.intervals[other]
            profile = minimize_scalar(lambda x: deviance(**{name: end, other: x}), bounds=bounds)  # noqa: B023
            assert profile.fun - lowest == pytest.approx(3.841, abs=0.05)


def test_one_overlap_is_covered_and_passes_at_the_stated_rates():
    truth, model = Experiment(U, Photons(THREE, overlap=0.9)).distribution(), Experiment(U, Photons(THREE))
    fits = [fit(model, counts(truth, 400, seed), ["overlap"], significance=0) for seed in range(100)]
    assert 0.9 <= np.mean([covers(each, "overlap", 0.9) for each in fits]) <= 0.99
    assert 0.04 <= np.mean([each.p_value < 0.1 for each in fits]) <= 0.17


@pytest.mark.parametrize("gram", [ref.random_gram(3), np.ones((3, 3))], ids=["inside", "identical"])
def test_the_gram_matrix_is_covered(gram):
    truth, model = Experiment(U, Photons(THREE, gram=gram)).distribution(), Experiment(U, Photons(THREE))
    fits = [fit(model, counts(truth, 5000, seed), ["gram"], significance=0) for seed in range(100, 110)]
    hits = [
        [*covers(f, "gram", abs(gram))[np.triu_indices(3, 1)], *covers(f, "triad_phases", triad_phases(gram))]
        for f in fits
    ]
    assert np.mean(hits) >= 0.87
    assert all(np.ptp([end[0, 1] for end in each.intervals["gram"]]) < 0.2 for each in fits)


def test_a_perfect_source_is_covered_at_both_its_bounds():
    truth = clicks().distribution()
    fits = [fit(clicks(), counts(truth, 20_000, seed), ["visibility", "g2"], significance=0) for seed in range(10)]
    assert np.mean([[covers(each, "visibility", 1), covers(each, "g2", 0)] for each in fits]) >= 0.9
    assert all(each.intervals["visibility"][0] > 0.85 and each.intervals["g2"][1] < 0.01 for each in fits)


def test_faint_light_and_very_many_shots():
    def faint(**keywords):
        return Experiment(ref.haar(3), Photons((1, 1, 0)), threshold=True, **keywords)

    data = exact_counts(faint(efficiency=1e-3, dark_counts=1e-6), 10**12)
    found = fit(faint(efficiency=0.5), data, ["efficiency", "dark_counts"])
    assert found.values == pytest.approx({"efficiency": 1e-3, "dark_counts": 1e-6}, rel=5e-3)
    assert covers(found, "dark_counts", 1e-6) and np.ptp(found.intervals["dark_counts"]) < 3e-7
