"""The p-value's false-alarm rate, measured; and its tail, against exact sums."""

import itertools

import numpy as np
import pytest
from scipy import stats

from sfsun.analysis.goodness import Cells, p_value


def assert_calibrated(p_values):
    """No level is passed too often, and the test is not blunt either."""
    for level in (0.01, 0.1, 0.5):
        alarms = np.count_nonzero(np.array(p_values) <= level)
        assert stats.binom.sf(alarms - 1, len(p_values), level) > 1e-3
    assert np.mean(np.array(p_values) <= 0.5) > 0.3


@pytest.mark.parametrize(("cells", "events"), [(6, 20), (20, 60), (20, 10**15), (300, 100)])
def test_false_alarms_for_few_events_and_for_very_many(cells, events):
    random = np.random.default_rng(cells)
    chances = random.dirichlet(np.full(cells, 0.5))
    draws = random.multinomial(events, chances, 200)
    assert_calibrated([p_value(counts, chances, scores=[np.log(chances)]) for counts in draws])


def test_false_alarms_against_few_samples():
    random = np.random.default_rng(1)
    chances, scores = random.dirichlet(np.ones(400)), random.exponential(size=400) ** 2
    found = []
    for _ in range(100):
        first, second = random.multinomial([90, 30], chances)
        seen = first + second > 0
        cells = Cells.of_two_samples(first[seen], second[seen])
        found.append(cells.p_value([cells.means(scores[seen])]))
    assert_calibrated(found)


def test_the_allowance_for_fitted_parameters():
    random = np.random.default_rng(2)
    terms, allowed, naive = random.normal(size=(10, 20)), [], []
    for counts in random.multinomial(5000, np.full(20, 0.05), 150):
        parameters = np.zeros(10)
        for _ in range(5):  # Newton's method on a log-linear model
            chances = np.exp(parameters @ terms) / np.exp(parameters @ terms).sum()
            centred = terms - (terms @ chances)[:, None]
            parameters += np.linalg.solve((centred * chances) @ centred.T, centred @ counts / 5000)
        slopes = np.vstack([terms * chances, chances, 2 * terms[0] * chances])  # with a gauge, and a repeat
        allowed.append(p_value(counts, chances, jacobian=slopes))
        naive.append(p_value(counts, chances))
    assert_calibrated(allowed)
    assert np.mean(np.array(naive) <= 0.5) < 0.15
    assert p_value(counts, counts / 5000, jacobian=np.eye(20)) == 1


def test_the_bounds_hold_at_every_level():
    """Summed over all counts, drawn with and without putting back."""
    stock, scores, events = np.array([90, 50, 10]), np.array([0, 1, -3.0]), 40
    every = np.array([(a, b, events - a - b) for a, b in itertools.product(range(41), repeat=2) if a + b <= events])
    cells = Cells(every[0], stock / stock.sum())
    laws = stats.multinomial(events, cells.probabilities), stats.multivariate_hypergeom(stock, events)
    for statistic in (cells.means(scores), cells.pearson(scores, least=1)):
        bounds = np.exp([statistic.log_tail(counts @ statistic.features) for counts in every])
        assert bounds.min() < 1e-12
        for law, level in itertools.product(laws, 10.0 ** -np.arange(1, 13)):
            assert law.pmf(every)[bounds <= level].sum() <= level


@pytest.mark.parametrize("sigmas", [2, 3, 5, 7])
def test_a_coin_against_its_exact_tail(sigmas):
    heads = 500_000 + 500 * sigmas
    exact = 2 * stats.binom.sf(heads - 1, 10**6, 0.5)
    found = p_value(np.array([heads, 10**6 - heads]), np.ones(2))
    assert exact / 2 < found < 20 * exact
