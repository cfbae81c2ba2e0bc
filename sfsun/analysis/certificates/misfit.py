"""A test of whether any state at all gives the results.

Half of the events show where the best state misses them. That residual f becomes a bet that no state can expect to
win, as it is taken against the largest mean that a state can give f. The other half judges it. That holds at any size,
and sees data that only a negative weight would fit. Where the outcomes are few, the test of `validate` sees smaller
errors, as it uses every event.
"""

import math
from collections.abc import Iterator

import numpy as np

from sfsun.analysis import goodness
from sfsun.analysis.certificates.effects import Effects
from sfsun.analysis.certificates.estimate import Estimate, estimate, least_squares
from sfsun.analysis.certificates.evidence import Events, Evidence
from sfsun.core.arguments import Array

_HEDGE = 0.05  # events; any more would show as a residual
_STAKES = 0.9 / 2.0 ** np.arange(6)  # the best is the share of the residual that is not noise, so all are tried
_MOST_PAIRED = 32  # detectors; more have too many pairs
_FLAT = 1e-10  # of the largest variance; a combination of moments below it is constant
_MOST_SLOPES = 1e6  # entries; the test of `validate` takes their singular values in one call
_MOST_EVENTS = 1e9  # beyond, that test would also see how far the estimate is from the very likeliest state
_SLICE = 2**10  # outcomes whose moments are held at a time


def moment_count(detectors: int, order: int = 2) -> int:
    if order == 1 or detectors > _MOST_PAIRED:
        return 1 + detectors
    return math.comb(detectors + 2, 2)


def p_value(effects: Effects, evidence: Evidence, likeliest: Estimate) -> float:
    """Of both tests, by Bonferroni's rule."""
    tests = [_by_betting(effects, evidence)]
    if isinstance(evidence, Events) and effects.matrix.size <= _MOST_SLOPES and evidence.events <= _MOST_EVENTS:
        slopes, scores = effects.matrix.T, [effects.outcomes.array]
        tests.append(goodness.p_value(evidence.counts, likeliest.chances, slopes=slopes, scores=scores))
    return min(len(tests) * min(tests), 1.0)


def _by_betting(effects: Effects, evidence: Evidence) -> float:
    """At most α with a chance of at most α, for any state and any number of events."""
    from scipy.special import logsumexp

    first, judge = evidence.split(0.5)
    gains = []
    for residual in _residuals(effects, first):
        residual = residual / max(-residual.min(), 1)
        highest_mean = -effects.blocks.lowest(effects.whitening @ (-residual @ effects.matrix))
        highest_mean = max(highest_mean, 0) + effects.rounding(residual)
        gains += [judge.log_gain(stake * (residual - highest_mean) / (1 + stake * highest_mean)) for stake in _STAKES]
    mean_gain = float(logsumexp(gains)) - math.log(len(gains))
    return math.exp(-max(mean_gain, 0))


def _residuals(effects: Effects, evidence: Evidence) -> Iterator[Array]:
    """Frequency over chance, minus 1; then its parts in the detectors' means and pairs, which show sooner."""
    fitted = estimate(effects, evidence, _HEDGE)
    yield (evidence.frequencies - fitted.chances) / fitted.variances
    detectors = effects.outcomes.counts.shape[1]
    for count in sorted({moment_count(detectors, 1), moment_count(detectors, 2)}):
        yield _moment_residual(effects, evidence, fitted.variances, count)


def _moment_residual(effects: Effects, evidence: Evidence, variances: Array, count: int) -> Array:
    """Of the state that fits the first `count` moments best."""
    products, model, seen = np.zeros((count, count)), np.zeros((count, effects.blocks.size)), np.zeros(count)
    frequencies = evidence.frequencies
    for some, moments in _moments(effects.outcomes.counts, count):
        products += moments.T @ (variances[some, None] * moments)
        model += moments.T @ effects.matrix[some]
        seen += moments.T @ frequencies[some]

    # Combinations of the moments that are uncorrelated and of unit size.
    values, vectors = np.linalg.eigh(products)
    varying = values > _FLAT * values[-1]
    basis = vectors[:, varying] / np.sqrt(values[varying])
    model, seen = basis.T @ model, basis.T @ seen

    state = least_squares(effects, -seen @ model, model.T @ model, barrier=_HEDGE / evidence.events)
    coefficients = basis @ (seen - model @ state)
    return np.concatenate([moments @ coefficients for _, moments in _moments(effects.outcomes.counts, count)])


def _moments(outcomes: Array, count: int) -> Iterator[tuple[slice, Array]]:
    """The first `count` of 1, the n_k and the n_k n_l, for some outcomes at a time."""
    left, right = (index[:count] for index in np.triu_indices(outcomes.shape[1] + 1))
    for first in range(0, len(outcomes), _SLICE):
        some = slice(first, first + _SLICE)
        factors = np.pad(outcomes[some].astype(float), ((0, 0), (1, 0)), constant_values=1)
        yield some, factors[:, left] * factors[:, right]
