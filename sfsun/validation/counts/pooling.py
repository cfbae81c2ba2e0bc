"""Goodness of fit for counts, calibrated even where most outcomes are never seen.

Pearson's test needs some expected events in every cell, so outcomes are pooled, in ways fixed by the model alone:
finely by probability; coarsely by probability; coarsely by how much interference favours them. An exact binomial
test on each outcome catches what pooling would hide. Bonferroni's rule joins them into one p-value.
"""

import numpy as np

from sfsun.arguments import Array

TINY = 1e-300  # keeps a quotient or a logarithm finite, and changes no other number

_LEAST_EXPECTED = 8.0  # events in a cell, for Pearson's statistic to follow χ² out to its 1% tail
_COARSE_CELLS = 6  # few enough to see a slight, broad error
_SPIKE_SHARE = 0.1  # of the significance level, for the tests on single outcomes
_ROUNDED_ZERO = 1e-15  # a probability up to here may be exactly 0
_SUM_ROUNDING = 1e-9  # relative; a cell that expects exactly enough is not lost to rounding
_SAME_DIGITS = 9  # poolings whose p-values agree this far are one test


def normalised(chances: Array) -> Array:
    return chances.clip(0) / max(chances.sum(), TINY)


def p_value(counts: Array, expected: Array, favour: Array | None = None, reference: int | None = None) -> float | None:
    """None if the data are too few. With `reference`, `expected` is itself the frequencies of so many samples."""
    tests = _pooled_tests(counts, expected, favour, reference)
    pooled = min(tests) * len(tests) / (1 - _SPIKE_SHARE) if tests else 1.0
    spike = 1.0 if reference else _spike_test(counts, expected) / _SPIKE_SHARE
    if not tests and spike >= 1 and counts.sum() < 2 * _LEAST_EXPECTED:
        return None
    return float(min(pooled, spike, 1))


def _pooled_tests(counts: Array, expected: Array, favour: Array | None, reference: int | None) -> set[float]:
    """Pearson's p-value for each different pooling that has two cells or more."""
    from scipy.special import chdtrc

    shots = counts.sum()
    sizing, variance_factor = expected, 1.0
    if reference:  # pooling by both samples together keeps a two-sample test fair
        sizing = (counts + reference * expected) / (shots + reference)
        variance_factor = 1 + shots / reference

    by_probability = np.argsort(sizing, kind="stable")
    coarse = max(_LEAST_EXPECTED, shots / _COARSE_CELLS)
    poolings = [(by_probability, _LEAST_EXPECTED), (by_probability, coarse)]
    if favour is not None:
        poolings.append((np.argsort(favour, kind="stable"), coarse))

    tests = set()
    for order, least in poolings:
        sizes = shots * sizing[order]
        starts = _cell_starts(sizes, least)
        if len(starts) < 2:
            continue
        seen = np.add.reduceat(counts[order], starts)
        wanted = np.add.reduceat(shots * expected[order], starts)
        variance = variance_factor * np.add.reduceat(sizes, starts)
        statistic = ((seen - wanted) ** 2 / variance).sum()
        tests.add(float(f"{chdtrc(len(starts) - 1, statistic):.{_SAME_DIGITS}g}"))
    return tests


def _spike_test(counts: Array, expected: Array) -> float:
    """The smallest chance of an outcome coming as often as it did, times the number of outcomes that could have."""
    from scipy.special import betainc

    seen = counts > 0
    tails = betainc(counts[seen], counts.sum() - counts[seen] + 1, expected[seen].clip(_ROUNDED_ZERO, 1))
    possible = max(np.count_nonzero(expected > _ROUNDED_ZERO), 1)
    return float(tails.min() * possible)


def _cell_starts(expected: Array, least: float) -> list[int]:
    """Where each cell starts, so that every one expects at least `least` events. The last takes what is left over."""
    running, enough = np.cumsum(expected), least * (1 - _SUM_ROUNDING)
    starts, before = [0], 0.0
    while True:
        end = int(running.searchsorted(before + enough)) + 1
        if end >= len(running) or running[-1] - running[end - 1] < enough:
            return starts
        starts.append(end)
        before = running[end - 1]
